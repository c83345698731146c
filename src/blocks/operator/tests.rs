//! The block operator against a matrix assembled cell by cell, from geometry alone.

use std::array;
use std::collections::HashMap;

use fastrand::Rng;
use sprs::{CsMat, TriMat};

use super::*;
use crate::blocks::mesh::tests::{sampled, uneven};
use crate::blocks::mesh::{Cell, Grid, Mark, Side};
use crate::case::tests::case;
use crate::parallel::{Lanes, vectorized};

/// A cell of the uniform mesh at some level, over the unit cube with two roots along x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spot<const D: usize>(pub u32, pub [u32; D]);

pub fn grid<const D: usize>() -> Grid<D> {
    Grid::new([0.0; D], [1.0; D], array::from_fn(|axis| 1 + u32::from(axis == 0)))
}

/// The cells of a gridded field along each axis. No level lines up with them.
const DATA: usize = 37;

/// The field: an oblique jump. It is sampled at the centres of cells, where a jump in a formula would be integrated.
fn contrast(x: usize, last: usize) -> f64 {
    if 10 * x + 6 * last > 7 * DATA { 50.0 } else { 1.0 }
}

fn field_file<const D: usize>() -> tempfile::NamedTempFile {
    let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({})}}", format!("{DATA},").repeat(D));
    let values = (0..DATA.pow(D as u32)).flat_map(|k| contrast(k % DATA, k / DATA.pow(D as u32 - 1)).to_le_bytes());
    let (file, start) = (tempfile::NamedTempFile::new().unwrap(), [1, 0, header.len() as u8, 0]);
    std::fs::write(&file, [&b"\x93NUMPY"[..], &start, header.as_bytes(), &values.collect::<Vec<_>>()].concat())
        .unwrap();
    file
}

/// The coefficients that `materials` writes down.
fn diffusion(point: &[f64], axis: usize) -> f64 {
    let (x, last) = (point[0], point[point.len() - 1]);
    (1.0 + x * last + 2.0 * axis as f64 * x) * contrast((x * DATA as f64) as usize, (last * DATA as f64) as usize)
}

fn velocity(point: &[f64], axis: usize) -> f64 {
    40.0 * (3.0 * point[0] + 2.0 * point[point.len() - 1] + axis as f64).cos()
}

/// A case with those coefficients, a value on the lower walls, and `more` keys of `[equation]`.
pub fn materials<const D: usize>(flow: bool, more: &str) -> Arc<Case> {
    let last = ["x", "y", "z"][D - 1];
    let list = |each: &dyn Fn(usize) -> String| (0..D).map(each).collect::<Vec<_>>().join(", ");
    let diffusion = list(&|axis| format!("'(1 + x*{last} + 2*{axis}*x) * contrast'"));
    let velocity = list(&|axis| format!("'{} * cos(3*x + 2*{last} + {axis})'", if flow { 40 } else { 0 }));
    let velocity = if flow { format!("velocity = [{velocity}]") } else { String::new() };
    let walls = list(&|axis| format!("{}min.value = 0", ["x", "y", "z"][axis]));
    let file = field_file::<D>();
    Arc::new(case(&format!(
        "field.contrast.file = '{}'\ndomain.upper = [{}]\nboundary = {{ {walls} }}\n[equation]\ndiffusion = [{diffusion}]\nreaction = '-x'\n{velocity}\n{more}",
        file.path().display(),
        list(&|_| "1".into())
    )))
}

impl<const D: usize> Spot<D> {
    fn count(self, axis: usize) -> u32 {
        grid::<D>().roots[axis] << (self.0 + 1)
    }

    pub fn width(self, axis: usize) -> f64 {
        1.0 / f64::from(self.count(axis))
    }

    pub fn volume(self) -> f64 {
        (0..D).map(|axis| self.width(axis)).product()
    }

    pub fn centre(self) -> [f64; D] {
        array::from_fn(|axis| (f64::from(self.1[axis]) + 0.5) * self.width(axis))
    }

    pub fn next(mut self, side: Side) -> Option<Self> {
        self.1[side.axis] =
            self.1[side.axis].checked_add_signed(side.sign() as i32).filter(|&at| at < self.count(side.axis))?;
        Some(self)
    }

    pub fn parent(self) -> Self {
        Self(self.0 - 1, self.1.map(|at| at / 2))
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        (0..1u32 << D).map(move |k| Self(self.0 + 1, array::from_fn(|axis| 2 * self.1[axis] + (k >> axis & 1))))
    }

    pub fn children_on(self, side: Side) -> Vec<Self> {
        self.children().filter(|child| child.1[side.axis] as usize % 2 == side.end).collect()
    }

    /// Through a face of this cell: half of it in series with half of `other`, or with nothing at a wall.
    pub fn conductance(self, other: Option<Self>, axis: usize) -> f64 {
        let half = |cell: Self| cell.width(axis) / 2.0 / diffusion(&cell.centre(), axis);
        self.volume() / self.width(axis) / (half(self) + other.map_or(0.0, half))
    }

    fn outflow(self, side: Side) -> f64 {
        let mut face = self.centre();
        face[side.axis] += side.sign() * self.width(side.axis) / 2.0;
        side.sign() * velocity(&face, side.axis) * self.volume() / self.width(side.axis)
    }
}

pub fn spots<const D: usize>(forest: &Forest<D>, blocks: &[u32]) -> Vec<Spot<D>> {
    let places = blocks.iter().map(|&block| forest.place(block));
    places.flat_map(|place| Cell::all::<D>().map(move |cell| Spot(place.level, place.index(cell)))).collect()
}

/// A matrix over some cells, under construction.
pub struct Builder<const D: usize> {
    pub numbers: HashMap<Spot<D>, usize>,
    pub entries: TriMat<f64>,
}

/// A linear combination of cell values.
type Combination<const D: usize> = Vec<(Spot<D>, f64)>;

impl<const D: usize> Builder<D> {
    pub fn new(cells: &[Spot<D>]) -> Self {
        Self { numbers: cells.iter().copied().zip(0..).collect(), entries: TriMat::new((cells.len(), cells.len())) }
    }

    pub fn add(&mut self, row: Spot<D>, factor: f64, columns: &[(Spot<D>, f64)]) {
        for (column, weight) in columns {
            self.entries.add_triplet(self.numbers[&row], self.numbers[column], factor * weight);
        }
    }

    /// The coarse cell that `fine` meets on `side`, if that is an interface, and the difference δ across it.
    pub fn interface(&self, fine: Spot<D>, side: Side) -> Option<(Spot<D>, Combination<D>)> {
        let coarse = fine.next(side).map(Spot::parent).filter(|coarse| self.numbers.contains_key(coarse))?;
        let group = fine.parent().children_on(side);
        let total: f64 = group.iter().map(|cell| cell.conductance(Some(coarse), side.axis)).sum();
        let mean = group.iter().map(|&cell| (cell, cell.conductance(Some(coarse), side.axis) / total));
        Some((coarse, mean.chain([(coarse, -1.0)]).collect()))
    }
}

/// A as the sum of the fluxes out of each cell. `flow` says whether it is upwind, and whether conservative.
fn reference<const D: usize>(cells: &[Spot<D>], shift: f64, flow: Option<(bool, bool)>) -> CsMat<f64> {
    let mut matrix = Builder::new(cells);
    for &cell in cells {
        matrix.add(cell, (shift + cell.centre()[0]) * cell.volume(), &[(cell, 1.0)]);
        for side in Side::all::<D>() {
            let own = vec![(cell, 1.0)];
            let (other, difference, central) = match (cell.next(side), matrix.interface(cell, side)) {
                (None, _) if side.end == 0 => (None, own.clone(), vec![]),
                (None, _) => (None, vec![], own.clone()),
                (_, Some((coarse, difference))) => {
                    let central =
                        difference.iter().map(|&(cell, weight)| (cell, -weight / 3.0)).chain(own.clone()).collect();
                    (Some(coarse), difference, central)
                }
                (Some(next), None) if side.end == 1 && matrix.numbers.contains_key(&next) => {
                    (Some(next), vec![(cell, 1.0), (next, -1.0)], vec![(cell, 0.5), (next, 0.5)])
                }
                _ => continue,
            };
            let (outflow, (upwind, conservative)) =
                (flow.map_or(0.0, |_| cell.outflow(side)), flow.unwrap_or_default());
            let carried = match other {
                _ if upwind && outflow > 0.0 => own,
                Some(other) if upwind => vec![(other, 1.0)],
                _ => central,
            };
            for (row, sign) in [(cell, 1.0)].into_iter().chain(other.map(|other| (other, -1.0))) {
                matrix.add(row, sign * cell.conductance(other, side.axis), &difference);
                matrix.add(row, sign * outflow, &carried);
                matrix.add(row, if conservative { 0.0 } else { -sign * outflow }, &[(row, 1.0)]);
            }
        }
    }
    matrix.entries.to_csr()
}

pub fn times(matrix: &CsMat<f64>, x: &[f64]) -> Vec<f64> {
    matrix.outer_iterator().map(|row| row.iter().map(|(column, entry)| entry * x[column]).sum()).collect()
}

/// The exported matrix, for sprs's own arithmetic.
pub fn exported<const D: usize>(system: System<'_, D>) -> CsMat<f64> {
    let mut matrix = sprs::TriMat::new((system.forest.cells(), system.forest.cells()));
    system.to_sparse(1.0).triplets().for_each(|(row, column, value)| matrix.add_triplet(row, column, value));
    matrix.to_csr()
}

pub fn random(size: usize) -> Vec<f64> {
    let mut rng = Rng::with_seed(11);
    (0..size).map(|_| rng.f64() - 0.5).collect()
}

/// The largest difference, relative to the largest value.
pub fn distance(found: &[f64], expected: &[f64]) -> f64 {
    assert!(found.len() == expected.len() && found.iter().all(|value| value.is_finite()));
    Extent::of(found.iter().zip(expected).map(|(a, b)| a - b)).magnitude()
        / Extent::of(expected.iter().copied()).magnitude()
}

pub fn block_product<const D: usize>(system: &System<'_, D>, x: &[f64]) -> Vec<f64> {
    let (x, mut y) = (system.forest.unflatten(x), system.forest.field());
    vectorized!(|isa| system
        .products::<_, f64>(isa, 1.0, system.forest.leaves(), &x, |at, product| y[at.index] = product.tile()));
    system.forest.flatten(&y)
}

fn equals_the_reference<const D: usize>(deepest: u32) {
    let forest = uneven::<D>(grid(), deepest, 12);
    for flow in [None, Some((false, false)), Some((false, true)), Some((true, false)), Some((true, true))] {
        let (upwind, conservative) = flow.unwrap_or_default();
        let (advection, form) =
            (["central", "upwind"][usize::from(upwind)], ["advective", "conservative"][usize::from(conservative)]);
        let case = materials::<D>(flow.is_some(), &format!("advection = '{advection}'\nform = '{form}'"));
        let operator = Operator::alone(case, &forest, 0.0, &[]).unwrap();
        let (system, x) = (operator.system(&forest, 7.0), random(forest.cells()));
        let expected = times(&reference(&spots(&forest, forest.leaves()), 7.0, flow), &x);
        assert!(distance(&block_product(&system, &x), &expected) < 1e-13, "{D}D, {flow:?}");
        assert!(distance(&times(&exported(system), &x), &expected) < 1e-13, "{D}D, {flow:?}");
    }
}

#[test]
fn the_block_operator_equals_an_independent_matrix() {
    equals_the_reference::<1>(6);
    equals_the_reference::<2>(4);
    equals_the_reference::<3>(3);
}

#[test]
fn interpolated_interfaces_are_the_ghost_cells_of_the_paper() {
    let mut forest = Forest::<2>::uniform(grid(), 1);
    forest.clone().adapt(&[Mark::STAY, Mark::REFINE, Mark::STAY], &mut forest).unwrap();
    let operator = Operator::alone(Arc::new(case("mesh.interface = 'interpolated'")), &forest, 0.0, &[]).unwrap();
    let (matrix, numbers) =
        (exported(operator.system(&forest, 0.0)), Builder::new(&spots(&forest, forest.leaves())).numbers);
    let entry = |row, column| matrix.get(numbers[&row], numbers[&column]).copied().unwrap_or(0.0);
    // Cells are twice as high as wide, so an x face has T = 2. The bilinear weights are 9, 3, 3 and 1 sixteenths.
    let (fine, coarse) = (Spot(2, [7, 3]), Spot(1, [4, 1]));
    assert_eq!(entry(fine, coarse), -2.0 * 9.0 / 16.0);
    assert_eq!(entry(fine, Spot(1, [4, 2])), -2.0 * 3.0 / 16.0);
    assert_eq!(entry(fine, Spot(2, [6, 2])), -2.0 * 3.0 / 64.0);
    assert_eq!(entry(fine, Spot(2, [6, 5])), -2.0 / 64.0);
    assert!(Spot(1, [3, 1]).children().all(|child| entry(coarse, child) == -2.0 / 4.0));
}

#[test]
fn a_plane_is_exact_under_either_interface_and_each_kind_of_wall() {
    let forest = uneven::<2>(grid(), 4, 13);
    for interface in ["conservative", "interpolated"] {
        let text = "equation = { diffusion = [3, 5], velocity = [2, -1], source = 0, advection = 'central' }
            boundary = { default.value = 'x + 2*y', xmax.flux = 3, ymin = [{ where = 'x < 0.5', flux = -10 }] }";
        let case = Arc::new(case(&format!("{text}\nmesh.interface = '{interface}'")));
        let operator = Operator::alone(case, &forest, 0.0, &[]).unwrap();
        let (u, mut rate) = (sampled(&forest, |[x, y]| x + 2.0 * y), forest.field());
        operator.rate(&forest, &u, &mut rate).unwrap();
        assert!(Extent::of(forest.flatten(&rate)).magnitude() < 1e-13, "{interface}");
        let inflow = operator.inflow(&forest, |cell| u.as_flattened()[cell]);
        assert!(distance(&inflow, &[-3.0 + 2.0, 3.0 - 4.0, -10.0 - 0.5, 10.0 + 2.5]) < 1e-13);
    }
}

#[test]
fn automatic_advection_leaves_no_negative_conductance() {
    let forest = Forest::<2>::uniform(grid(), 1);
    let least =
        |advection: &str| Operator::alone(materials::<2>(true, advection), &forest, 0.0, &[]).unwrap().extent.min;
    assert!(least("advection = 'central'") < -0.1 && least("") == 0.0);
}

fn the_tangent_is_the_difference_quotient<const D: usize>(deepest: u32) {
    let (forest, mut rng) = (uneven::<D>(grid(), deepest, 5), Rng::with_seed(8));
    let mut operator = Operator::alone(materials::<D>(true, "advection = 'limited'"), &forest, 0.0, &[]).unwrap();
    let [u, x] = [(); 2].map(|()| (0..forest.cells()).map(|_| rng.f64()).collect::<Vec<_>>());
    let mut deferred = |length: f64| {
        let moved: Vec<_> = u.iter().zip(&x).map(|(u, x)| u + length * x).collect();
        let mut rate = forest.field();
        operator.refresh(&forest, 0.0, &mut forest.unflatten(&moved)).unwrap();
        operator.add_deferred(&forest, &mut rate);
        forest.flatten(&rate)
    };
    let [ahead, behind, _] = [1e-8, -1e-8, 0.0].map(&mut deferred);
    let quotient: Vec<_> = behind.iter().zip(ahead).map(|(behind, ahead)| (behind - ahead) / 2e-8).collect();
    let mut product = forest.field();
    operator.add_tangent(&forest, 1.0, [&mut forest.unflatten(&x), &mut product], &mut Vec::new());
    let error =
        Extent::of(forest.flatten(&product).iter().zip(&quotient).map(|(product, quotient)| product - quotient));
    assert!(error.magnitude() < 1e-5 * Extent::of(quotient).magnitude(), "{error:?}");
}

#[test]
fn the_tangent_of_limited_advection_is_its_derivative() {
    the_tangent_is_the_difference_quotient::<1>(6);
    the_tangent_is_the_difference_quotient::<2>(4);
    the_tangent_is_the_difference_quotient::<3>(3);
}

/// How far from the difference quotient K alone is, and K with the tangent, at `u` in the direction `x`.
fn distances_from_the_derivative<const D: usize>(text: &str, forest: &Forest<D>, [u, x]: [Vec<f64>; 2]) -> [f64; 2] {
    let text = format!("domain.upper = {:?}\n{text}", [1; D]);
    let mut operator = Operator::alone(Arc::new(case(&text)), forest, 0.0, &forest.unflatten(&u)).unwrap();
    let [ahead, behind, _] = [1e-6, -1e-6, 0.0].map(|length| {
        let moved: Vec<_> = u.iter().zip(&x).map(|(u, x)| u + length * x).collect();
        let (mut moved, mut rate) = (forest.unflatten(&moved), forest.field());
        operator.refresh(forest, 0.0, &mut moved).unwrap();
        operator.rate(forest, &moved, &mut rate).unwrap();
        forest.flatten(&rate)
    });
    let quotient: Vec<_> = behind.iter().zip(ahead).map(|(behind, ahead)| (behind - ahead) / 2e-6).collect();
    let frozen = block_product(&operator.system(forest, 0.0), &x);
    let mut whole = forest.unflatten(&frozen);
    assert!(operator.may_differentiate() && operator.differentiate(forest, &forest.unflatten(&u)));
    operator.add_tangent(forest, 1.0, [&mut forest.unflatten(&x), &mut whole], &mut Vec::new());
    [frozen, forest.flatten(&whole)].map(|product| distance(&product, &quotient))
}

fn newton_s_matrix_is_the_difference_quotient<const D: usize>(level: u32, more: &str) {
    let (forest, mut rng) = (Forest::<D>::uniform(grid(), level), Rng::with_seed(9));
    let state = [(); 2].map(|()| (0..forest.cells()).map(|_| rng.f64()).collect::<Vec<_>>());
    let text = format!("equation.diffusion = '(1 + x) * exp(2*u)'\n{more}");
    let [frozen, whole] = distances_from_the_derivative(&text, &forest, state);
    assert!(frozen > 0.1 && whole < 1e-6, "{D}D");
}

#[test]
fn the_tangent_of_a_diffusion_completes_the_derivative() {
    newton_s_matrix_is_the_difference_quotient::<1>(3, "");
    newton_s_matrix_is_the_difference_quotient::<2>(3, "");
    newton_s_matrix_is_the_difference_quotient::<2>(3, "equation.velocity = ['3 * y', -2]");
    newton_s_matrix_is_the_difference_quotient::<3>(2, "");
}

/// The tangent takes δ at a face in place of its vertices, and a secant in place of a drive's slope.
fn newton_s_matrix_is_of_second_order<const D: usize>(level: u32, text: &str) {
    let [coarse, fine] = [level, level + 1].map(|level| {
        let forest = Forest::<D>::uniform(grid(), level);
        let u = sampled(&forest, |at| (2.0 * at[0] + 3.0 * at[D - 1] + at[1]).sin());
        let x = sampled(&forest, |at| at.iter().map(|at| (std::f64::consts::PI * at).sin().powi(4)).product());
        distances_from_the_derivative(text, &forest, [u, x].map(|field| forest.flatten(&field)))
    });
    assert!(fine[0] > 0.1 && fine[1] < 0.01 && fine[1] < coarse[1] / 3.0, "{text}: {coarse:?} {fine:?}");
}

#[test]
fn the_tangent_under_a_tensor_or_a_drive_tends_to_the_derivative() {
    let (k, cross) = ("'(1 + x) * exp(2*u)'", "'0.6 * exp(2*u)'");
    newton_s_matrix_is_of_second_order::<2>(4, &format!("equation.diffusion = [[{k}, {cross}], [{cross}, {k}]]"));
    newton_s_matrix_is_of_second_order::<2>(4, &format!("equation = {{ diffusion = {k}, drive = [1, '-2 * u'] }}"));
    let tensor = format!("equation.diffusion = [[{k}, 0, {cross}], [0, {k}, 0], [{cross}, 0, {k}]]");
    newton_s_matrix_is_of_second_order::<3>(3, &tensor);
}

#[test]
fn rows_under_a_lent_flow_are_kept_until_that_changes() {
    let cases = Arc::new(case(
        "unknown.p.capacity = 0\ntime = { end = 1, step = 1 }
        unknown.c = { velocity.flux_of = 'p', diffusion = '1e-3 + exp(-((x - 0.3 - t)^2 + (y - 0.4)^2) / 0.01^2)' }",
    ));
    let (forest, cases) = (Forest::<2>::uniform(grid(), 6), cases.split());
    let fresh = |number: usize, time: f64| Operator::alone(cases[number].clone(), &forest, time, &[]).unwrap();
    let carried = |operator: &mut Operator<2>, time: f64, push: f64| {
        let pressure = sampled(&forest, |[x, y]| x * y + push * (0.1 - (x - 0.7).hypot(y - 0.6)).max(0.0));
        let fluxes = Arc::new(fresh(0, time).fluxes(&forest, &pressure));
        operator.receive(&Shared { fluxes: Some(fluxes), ..Shared::default() });
        operator.refresh(&forest, time, &mut forest.field()).unwrap();
        operator.system(&forest, 1.0).to_sparse(1.0)
    };
    let mut kept = fresh(1, 0.0);
    carried(&mut kept, 0.0, 0.0);
    for (time, push) in [(0.1, 0.0), (0.1, 1.0), (0.2, 2.0)] {
        let before = kept.revision;
        assert!(carried(&mut kept, time, push) == carried(&mut fresh(1, time), time, push), "{time} {push}");
        assert!(3 * kept.changed_since(&forest, before).unwrap().len() < forest.leaves().len(), "{time} {push}");
    }
}
