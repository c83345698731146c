use std::collections::BTreeSet;
use std::sync::Arc;

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Col, Mat, Side};
use fastrand::Rng;

use super::mesh::*;
use super::operator::*;
use super::solver::*;
use crate::case::tests::case;
use crate::geometry::simplex::{Point, Simplex, along, dot, length, minus};
use crate::geometry::tests::{BAR, STRIP};
use crate::geometry::{MacroMesh, split_slot};
use crate::settings::{Preconditioner, Settings, Smoother};
use crate::simplices::solver::prolongation::transfers;
use crate::simplices::solver::v_cycle::{Cycle, filtered};
use crate::sparse::{Inverse, Lu, Matrix};

/// Each fills [0, 2] × [0, 1], or [0, 2] × [0, 1]². The last of each dimension has its inner vertices moved at random.
fn parts(rng: &mut Rng) -> Vec<Arc<MacroMesh>> {
    let of_box = |blocks: &[u32]| MacroMesh::from_box(&[0.0; 3], &[2.0, 1.0, 1.0], blocks);
    let mut shaken = |mut macro_mesh: MacroMesh| {
        let dimension = macro_mesh.dimension;
        let is_inner = |at: &Point| (0..dimension).all(|k| 0.0 < at[k] && at[k] < [2.0, 1.0, 1.0][k]);
        for point in macro_mesh.points.iter_mut().filter(|at| is_inner(at)) {
            point[..dimension].iter_mut().for_each(|at| *at += 0.14 * (rng.f64() - 0.5));
        }
        macro_mesh
    };
    let [strip, bar] = [STRIP[2], BAR[2]].map(|bytes| MacroMesh::from_gmsh(bytes).unwrap());
    let all = [of_box(&[2, 1]), strip, shaken(of_box(&[6, 3])), of_box(&[2, 1, 1]), bar, shaken(of_box(&[4, 3, 3]))];
    all.map(Arc::new).to_vec()
}

fn remeshed(mesh: &Mesh, mut wish: impl FnMut(usize, u8) -> u8) -> Mesh {
    let wishes =
        (0..mesh.elements()).map(|element| (mesh.nodes[element], wish(element, mesh.node(element).generation)));
    Mesh::new(Tree::conforming(&mesh.macro_mesh, &mesh.tree.wished(wishes)), mesh.macro_mesh.clone())
}

fn roots(macro_mesh: &Arc<MacroMesh>) -> Mesh {
    Mesh::new(Tree::grown(macro_mesh, |_| false), macro_mesh.clone())
}

fn random_mesh(macro_mesh: &Arc<MacroMesh>, rng: &mut Rng, elements: usize) -> Mesh {
    let mut mesh = roots(macro_mesh);
    while mesh.elements() < elements {
        mesh = remeshed(&mesh, |_, generation| generation + if rng.u8(..8) == 0 { rng.u8(1..3) } else { 0 });
    }
    mesh
}

/// The faces that only one element has add up to the box's surface only if the mesh is conforming.
fn assert_conforming(mesh: &Mesh) {
    let slots = || mesh.faces.walls().map(|(_, slot)| split_slot(slot));
    let surface: f64 = slots().map(|(element, corner)| length(mesh.simplex(element).normals()[corner])).sum();
    let volume: f64 = (0..mesh.elements()).map(|element| mesh.simplex(element).volume()).sum();
    assert!((surface - [6.0, 10.0][mesh.dimension() - 2]).abs() < 1e-10 && (volume - 2.0).abs() < 1e-10, "{surface}");
    for (element, corner) in slots() {
        let (root, face) = split_slot(mesh.node(element).origin(corner).unwrap());
        let centroid = mesh.simplex(element).face_centroid(corner);
        assert!(mesh.macro_mesh.simplex(root).barycentric(centroid)[face].abs() < 1e-12);
    }
}

#[test]
fn any_wishes_are_met_by_a_conforming_mesh_and_coarsening_returns_to_the_part() {
    let mut rng = Rng::with_seed(1);
    for macro_mesh in parts(&mut rng) {
        let mut mesh = roots(&macro_mesh);
        for round in 0..10 {
            let share = 2 + mesh.elements() / 40;
            let wish = |element| match mesh.node(element).generation {
                generation if rng.usize(..share) == 0 => generation + rng.u8(1..=3),
                generation => generation.saturating_sub(round % 3),
            };
            let wishes: Vec<u8> = (0..mesh.elements()).map(wish).collect();
            let next = remeshed(&mesh, |element, _| wishes[element]);
            assert_conforming(&next);
            assert!(next.tree.is_conforming() && next.tree.pattern() == remeshed(&next, |_, own| own).tree.pattern());
            for element in (0..mesh.elements()).step_by(7).filter(|_| macro_mesh.head_start == 0) {
                let found = next.holding(mesh.simplex(element).centroid());
                assert!(!found.is_empty() && found.iter().all(|&other| next.node(other).generation >= wishes[element]));
            }
            mesh = next;
        }
        assert_eq!(remeshed(&mesh, |_, _| 0).elements(), macro_mesh.elements.len());
    }
}

#[test]
fn a_level_halves_every_edge_and_shapes_do_not_decay() {
    let flatness = |simplex: Simplex| {
        let [a, b] = simplex.longest_edge().map(|corner| simplex.points[corner]);
        length(minus(a, b)).powi(simplex.dimension as i32) / simplex.volume()
    };
    let worst = |mesh: &Mesh| (0..mesh.elements()).map(|element| flatness(mesh.simplex(element))).fold(0.0, f64::max);
    for macro_mesh in parts(&mut Rng::with_seed(2)) {
        let (coarse, dimension) = (roots(&macro_mesh), macro_mesh.dimension as u8);
        let fine = remeshed(&coarse, |_, _| dimension);
        let pairs = |own: &[u32]| own.iter().flat_map(|&a| own.iter().map(move |&b| (a, b))).collect::<Vec<_>>();
        let edges: BTreeSet<_> =
            (0..coarse.elements()).flat_map(|k| pairs(coarse.vertices(k))).filter(|(a, b)| a < b).collect();
        assert_eq!(fine.elements(), coarse.elements() << dimension);
        assert_eq!(fine.tree.points.len(), macro_mesh.points.len() + edges.len());

        let mut mesh = remeshed(&fine, |_, _| 2 * dimension);
        let bound = mesh.tree.nodes.iter().map(|node| flatness(mesh.tree.simplex(node))).fold(0.0, f64::max);
        mesh = coarse;
        for _ in 0..25 {
            mesh = remeshed(&mesh, |element, generation| generation + u8::from(mesh.vertices(element).contains(&1)));
        }
        assert!(worst(&mesh) <= 1.5 * bound && mesh.elements() < 4000, "{} {bound} {}", worst(&mesh), mesh.elements());
    }
}

#[test]
fn subdomains_are_equal_slices_across_the_long_axis() {
    let mut rng = Rng::with_seed(3);
    let points: Vec<Point> =
        (0..5000).map(|_| along([rng.f64(), rng.f64(), rng.f64()], 300.0 * rng.f64(), [0.6, 0.0, -0.8])).collect();
    let mut slices: Vec<Vec<f64>> = vec![Vec::new(); SUBDOMAINS];
    for (subdomain, &at) in subdomains::divide(&points).into_iter().zip(&points) {
        slices[subdomain as usize].push(dot(at, [0.6, 0.0, -0.8]));
    }
    let extents = slices.iter().map(|slice| crate::parallel::Extent::of(slice.iter().copied()));
    assert!(slices.iter().all(|slice| (104..=105).contains(&slice.len())));
    assert!(extents.map(|extent| extent.span()).sum::<f64>() < 302.0);
}

#[test]
fn the_element_is_the_inverse_of_the_raviart_thomas_mass_matrix() {
    let mut rng = Rng::with_seed(4);
    for dimension in [2, 3, 2, 3, 2, 3] {
        let mut random = || -> Point { [0, 1, 2].map(|axis| if axis < dimension { rng.f64() - 0.5 } else { 0.0 }) };
        let (simplex, count) = (Simplex { dimension, points: [(); 4].map(|()| random()) }, dimension + 1);
        let stretch = random();
        let tensor = Tensor::IDENTITY.plus(20.0, &Tensor(stretch.map(|row| stretch.map(|column| row * column))));
        let inverse = Mat::from_fn(3, 3, |i, j| tensor.0[i][j]).partial_piv_lu().inverse();
        // The field with a unit flow out of face i, and none through the others.
        let basis = |i: usize, at: Point| {
            Col::from_fn(3, |k| (at[k] - simplex.points[i][k]) / dimension as f64 / simplex.volume())
        };
        let entry = |i, j| rule(&simplex).map(|at| basis(i, at).transpose() * &inverse * basis(j, at)).sum::<f64>();
        let masses = Mat::from_fn(count, count, |i, j| entry(i, j) * simplex.volume() / count as f64);
        let (u, traces) = (rng.f64(), [(); 4].map(|()| rng.f64()));
        let flows = masses.partial_piv_lu().solve(Col::from_fn(count, |i| u - traces[i]));
        let element = Element::new(&simplex, 1.0, &[tensor, tensor.inverse().unwrap()]);
        (0..count)
            .for_each(|i| assert!((element.outflow(i, u, &traces[..count]) - flows[i]).abs() < 1e-8 * flows.norm_l2()));
    }
}

#[test]
fn every_transfer_keeps_linear_functions() {
    let mut rng = Rng::with_seed(5);
    for (macro_mesh, on_faces) in parts(&mut rng).iter().flat_map(|part| [(part, true), (part, false)]) {
        let mesh = random_mesh(macro_mesh, &mut rng, 1500);
        let centroid = |face: usize| {
            mesh.faces.sides(face).map(|(k, corner)| mesh.simplex(k).face_centroid(corner)).next().unwrap()
        };
        let mut values: Vec<f64> =
            (0..mesh.faces.len()).map(|face| 1.0 + dot(centroid(face), [1.0, -2.0, 3.0])).collect();
        let transfers = transfers(&mesh, &vec![false; values.len()], on_faces);
        assert!(transfers.len() > 1);
        for transfer in transfers {
            // The function is in the range of the prolongation, so least squares leaves nothing of it.
            let identity = Matrix::from_triplets((values.len(), values.len()), (0..values.len()).map(|k| (k, k, 1.0)));
            let normal = identity.galerkin(&transfer.restriction, &transfer.prolongation);
            let (mut projected, mut coarse, mut left) =
                (vec![0.0; normal.rows()], vec![0.0; normal.rows()], values.clone());
            transfer.restriction.multiply(&values, &mut projected);
            Lu::new(&normal).unwrap().apply(&projected, &mut coarse);
            transfer.prolongation.defect(&values, &coarse, &mut left);
            assert!(left.iter().all(|left| left.abs() < 1e-11) && coarse.len() < values.len());
            values = coarse;
        }
    }
}

/// With a full tensor that jumps, every kind of wall, and a mesh refined at random.
fn operator(dimension: usize, elements: usize) -> (Operator, Vec<f64>) {
    let (upper, tensor) =
        [("2, 1", "[[2, 1], [1, 3]]"), ("2, 1, 1", "[[2, 1, 0.5], [1, 3, 0], [0.5, 0, 1]]")][dimension - 2];
    let case = Arc::new(case(&format!(
        "domain.upper = [{upper}]\nmesh.elements = 'simplex'\nregion = [{{ box = [[{}], [{}]], diffusion = 30 }}]
        equation = {{ diffusion = {tensor}, reaction = '-x', source = 'sin(3*x) + y', capacity = '1 + y', initial = 'x * y' }}
        boundary = {{ xmin.value = 'y', xmax = {{ transfer = 2, ambient = 1 }}, ymin.flux = 'x' }}",
        vec!["0"; dimension].join(","),
        vec!["0.7"; dimension].join(",")
    )));
    let mesh = random_mesh(case.mesh.macro_mesh.as_ref().unwrap(), &mut Rng::with_seed(6), elements);
    let mut state = vec![0.0; mesh.unknowns()];
    fill_initial(&case, &mesh, &mut state).unwrap();
    (Operator::new(case, mesh, 0.0, &mut state).unwrap(), state)
}

fn dense(size: usize, mut apply: impl FnMut(&mut [f64], &mut [f64])) -> Mat<f64> {
    let mut matrix = Mat::zeros(size, size);
    for j in 0..size {
        apply(&mut (0..size).map(|i| f64::from(i == j)).collect::<Vec<_>>(), matrix.col_as_slice_mut(j));
    }
    matrix
}

fn solve(condensed: Condensed<'_>, state: &[f64], settings: Settings) -> (Vec<f64>, crate::sparse::Solved) {
    let (operator, mut rate, mut change) = (condensed.operator, state.to_vec(), vec![0.0; state.len()]);
    operator.rate(state, &mut rate);
    let (goal, mut given) = (Goal { tolerance: settings.tolerance, traces: None }, operator.case.solver.clone());
    given.linear = settings;
    let mut solver = Solver::new(given);
    solver.assemble(condensed).unwrap();
    let solved = solver.solve(condensed, condensed.rhs(&rate), &mut change[operator.mesh.elements()..], goal);
    condensed.recover(&rate, &mut change);
    (change, solved)
}

#[test]
fn each_element_s_flows_balance_to_the_solver_s_tolerance() {
    for (dimension, shift, tolerance) in [(2, 0.0, 1e-6), (2, 40.0, 1e-12), (3, 0.0, 1e-12), (3, 40.0, 1e-6)] {
        let (operator, state) = operator(dimension, 3000);
        let (mesh, condensed, mut rate) = (&operator.mesh, Condensed { operator: &operator, shift }, state.clone());
        let (change, solved) = solve(condensed, &state, Settings { tolerance, ..Settings::default() });
        operator.rate(&state, &mut rate);
        let first = condensed.rhs(&rate).iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        assert!(solved.succeeded() && solved.iterations < 70, "{solved:?}");
        for (element, bulk) in operator.bulk.iter().enumerate() {
            // What leaves this element is what its neighbours say that they receive.
            let flow = |element, corner| operator.outflow(element, corner, |index| state[index] + change[index]);
            let received = mesh.faces_of(element).iter().enumerate().map(|(corner, &face)| {
                let beyond = mesh.faces.sides(face as usize).find(|side| side.0 != element);
                beyond.map_or(flow(element, corner), |(other, corner)| -flow(other, corner))
            });
            let made = bulk.load + bulk.gain * (state[element] + change[element]) - shift * bulk.mass * change[element];
            assert!((made - received.sum::<f64>()).abs() <= 2.0 * tolerance * first);
        }
    }
}

#[test]
fn the_cycle_is_symmetric_and_cg_finds_its_condition_number() {
    use Preconditioner::{Multigrid, VertexMultigrid};
    for (dimension, preconditioner, smoother) in [
        (2, Multigrid, Smoother::Jacobi),
        (3, Multigrid, Smoother::Spai1),
        (2, VertexMultigrid, Smoother::Spai),
        (2, VertexMultigrid, Smoother::GaussSeidel),
        (3, VertexMultigrid, Smoother::GaussSeidel),
    ] {
        let (operator, state) = operator(dimension, 150);
        let (mesh, condensed) = (&operator.mesh, Condensed { operator: &operator, shift: 0.0 });
        let settings = Settings { preconditioner, smoother, damping: 0.5, tolerance: 1e-13, ..Settings::default() };
        let (matrix, transfers) =
            (Arc::new(condensed.matrix(1.0)), transfers(mesh, &operator.is_fixed, preconditioner == Multigrid));
        let (ranks, subdomains) = (&operator.case.ranks, &mesh.face_subdomains);
        let mut cycle = Cycle::new(matrix.clone(), &Share::new(subdomains, ranks), &transfers, ranks, &settings, 0.0);
        let (inverse, matrix) =
            (dense(matrix.rows(), |b, x| cycle.apply(b, x)), dense(matrix.rows(), |x, y| matrix.multiply(x, y)));
        assert!((&inverse - inverse.transpose()).norm_max() < 1e-12 * inverse.norm_max());
        assert!(matrix == matrix.transpose());
        let factor = matrix.llt(Side::Lower).unwrap();
        let values = (factor.L().transpose() * inverse * factor.L()).self_adjoint_eigenvalues(Side::Lower).unwrap();
        let (condition, estimate) =
            (values[values.len() - 1] / values[0], solve(condensed, &state, settings).1.condition);
        assert!((0.95..1.0 + 1e-9).contains(&(estimate / condition)), "{estimate} for {condition}");
    }
}

#[test]
fn the_filter_keeps_row_sums_symmetry_and_all_couplings_between_roots() {
    let (operator, _) = operator(3, 2000);
    let transfers = transfers(&operator.mesh, &operator.is_fixed, true);
    let fine = Condensed { operator: &operator, shift: 0.0 }.matrix(1.0);
    let (whole, roots) =
        (fine.galerkin(&transfers[0].restriction, &transfers[0].prolongation), transfers[0].roots.as_ref().unwrap());
    let thin = filtered(&whole, roots, 0.05);
    let has = |row: usize, column: usize| thin.row(row).any(|entry| entry.0 as usize == column);
    assert!(thin.nonzeros() < whole.nonzeros() && thin.triplets().all(|(row, column, _)| has(column, row)));
    for row in 0..whole.rows() {
        let sum = |matrix: &Matrix<f64>| matrix.row(row).map(|entry| entry.1).sum::<f64>();
        assert!((sum(&whole) - sum(&thin)).abs() < 1e-13 * whole.diagonal(row));
    }
    for (row, column, value) in whole.triplets().filter(|&(row, column, _)| !has(row, column)) {
        assert!(value.abs() < 0.05 * whole.diagonal(row).max(whole.diagonal(column)));
        assert!(roots[row].iter().any(|root| roots[column].contains(root)));
    }
}

#[test]
fn a_remesh_keeps_the_content_and_a_constant() {
    let mut rng = Rng::with_seed(7);
    for (dimension, constant) in [(2, None), (3, None), (2, Some(0.3))] {
        let (old, mut state) = operator(dimension, 500);
        constant.inspect(|&value| state.fill(value));
        let mut old = old;
        old.walls.clear();
        let wish = |_, generation: u8| if rng.u8(..9) == 0 { generation + 2 } else { generation.saturating_sub(3) };
        let mesh = remeshed(&old.mesh, wish);
        let mut carried = vec![0.0; mesh.unknowns()];
        old.interpolate(&state, &mesh, &mut carried);
        let mut new = Operator::new(old.case.clone(), mesh, 0.0, &mut carried).unwrap();
        new.inherit(&old, &state, &mut carried);
        let content =
            |operator: &Operator, u: &[f64]| operator.bulk.iter().zip(u).map(|(bulk, u)| bulk.mass * u).sum::<f64>();
        assert!((content(&new, &carried) / content(&old, &state) - 1.0).abs() < 1e-14);
        assert!(constant.is_none_or(|value| carried[..new.mesh.elements()].iter().all(|&u| u == value)));
    }
}
