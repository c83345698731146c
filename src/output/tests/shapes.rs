//! Frames and pictures of cases with cutouts and regions.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::sync::Arc;

use crate::case::tests::case;
use crate::discretisation::{Overlay, Pixel};
use crate::geometry::simplex::Simplex;
use crate::output::clipped::Clipped;
use crate::parallel::Ranks;
use crate::simulation::{Cells, Frame};
use crate::uncertainty::Run;

const LINEAR: &str = "boundary.default.value = 'x + 2*y'\nsolver.tolerance = 1e-11\noutput.uncertainty = false";
const CUBE: &str = "domain.upper = [1, 1, 1]\nmesh = { min_level = 3, max_level = 3 }";
const SQUARE: &str = "mesh = { min_level = 4, max_level = 4 }";

fn solved(ranks: &Ranks, text: &str) -> Frame {
    let mut case = case(text);
    case.ranks = ranks.clone();
    let mut run = Run::new(Arc::new(case)).unwrap();
    while run.step().unwrap().is_some() {}
    run.simulation.frame().unwrap()
}

/// With the values at its points.
fn clipped(frame: &Frame) -> (Clipped, Vec<f64>) {
    let Cells::Blocks(leaves) = &frame.cells else { unreachable!() };
    let clipping = frame.clipping.as_ref().unwrap();
    let cells = Clipped::new(leaves, clipping);
    let values = cells.values(&frame.vertices, &clipping.values);
    (cells, values)
}

/// The sum over fans of simplices, none of which may be inside out.
fn size(cells: &Clipped, dimension: usize) -> f64 {
    let (mut corners, mut sum) = (cells.connectivity.iter().map(|&point| point as u32), 0.0);
    for &(_, count) in &cells.shapes {
        let own: Vec<_> = corners.by_ref().take(count.into()).collect();
        let last = own.len() - 1;
        let simplices = match (dimension, count) {
            (2, _) => (2..=last).map(|k| [0, k - 1, k, 0]).collect(),
            (_, 8) => vec![[0, 1, 3, 4]; 6],
            _ => (2..last).map(|k| [0, k - 1, k, last]).collect::<Vec<_>>(),
        };
        for simplex in simplices {
            let volume = Simplex::of(dimension, simplex.map(|k| own[k]), &cells.points).signed_volume();
            assert!(volume > -1e-12, "{volume}");
            sum += volume;
        }
    }
    sum
}

#[test]
fn shards_fill_what_is_open_and_carry_a_linear_solution() {
    for (mesh, shape, exact, tolerance) in [
        (SQUARE, "where = 'hypot(x - 0.5, y - 0.5) < 0.25'", 1.0 - PI / 16.0, 2e-4),
        (SQUARE, "box = [[0.25, 0.31], [0.77, 0.5]]", 1.0 - 0.52 * 0.19, 1e-6),
        (SQUARE, "where = 'x < y'", 0.5, 1e-6),
        (SQUARE, "where = 'abs(x - 0.4 - y / 5) < 0.002'", 0.996, 1e-6),
        (CUBE, "where = 'hypot(x - 0.5, y - 0.5, z - 0.5) > 0.4'", 0.064 * 4.0 / 3.0 * PI, 3e-3),
        (CUBE, "box = [[0.21, 0.25, 0.33], [0.71, 0.65, 0.8]]", 1.0 - 0.5 * 0.4 * 0.47, 1e-5),
        (CUBE, "where = 'abs(x - 0.4 - y / 5 - z / 7) < 0.004'", 0.992, 1e-5),
    ] {
        let text = format!("{mesh}\n{LINEAR}\n[[cutout]]\nname = 'wall'\n{shape}");
        let (cells, values) = clipped(&solved(&Ranks::default(), &text));
        let found = size(&cells, if mesh == CUBE { 3 } else { 2 });
        assert!((found - exact).abs() < tolerance, "{shape}: {found} for {exact}");
        let errors = cells.points.iter().zip(&values).map(|([x, y, _], u)| (u - x - 2.0 * y).abs());
        let worst = errors.fold(0.0, f64::max);
        assert!(worst < 0.05, "{shape}: {worst}");
    }
}

#[test]
fn ranks_give_their_points_the_values_that_one_does() {
    let text = "mesh = { min_level = 2, max_level = 5 }\nadapt = { criterion = 'none', keep = 'x < 0.3' }
        solver.tolerance = 1e-11\nboundary = { xmin.value = 0, hole = { transfer = 3, ambient = 'y' } }
        cutout = [{ name = 'hole', where = 'hypot(x - 0.45, y - 0.5) < 0.3' }]";
    let [alone, together] = [1, 3].map(|size| {
        let pieces = Ranks::in_threads(size, |ranks| clipped(&solved(ranks, text)));
        let mut sums = BTreeMap::new();
        for (point, value) in pieces.iter().flat_map(|(piece, values)| piece.points.iter().zip(values)) {
            *sums.entry(point.map(f64::to_bits)).or_insert(0.0) += value;
        }
        sums
    });
    assert!(alone.keys().eq(together.keys()));
    assert!(alone.values().zip(together.values()).all(|(a, b)| (a - b).abs() < 1e-7));
}

#[test]
fn the_last_region_gives_the_material_on_both_kinds_of_mesh() {
    for elements in ["", "elements = 'simplex', "] {
        let text = format!(
            "mesh = {{ {elements}min_level = 3, max_level = 3 }}\n{LINEAR}
            region = [{{ box = [[0, 0], [0.5, 1]], source = 1 }}, {{ where = 'y > 0.75', diffusion = 2 }}]"
        );
        let frame = solved(&Ranks::default(), &text);
        for (cell, &material) in frame.materials.as_ref().unwrap().iter().enumerate() {
            let ([x, y, _], ..) = frame.cells.describe(cell);
            assert_eq!(material, if y > 0.75 { 2 } else { u32::from(x < 0.5) });
        }
        assert!(frame.clipping.is_none());
    }
}

#[test]
fn an_overlay_has_the_area_and_the_outline_of_its_shapes() {
    let shapes = "boundary.xmin.value = 0\ncutout = [{ name = 'a', where = 'abs(x - 0.3) < 0.1' }]
        region = [{ where = 'x < 0.5', diffusion = 2 }]";
    let line = case(&format!("domain.upper = [1]\n{shapes}"));
    let marks = Overlay::new(&line).unwrap().marks(0.0);
    let found = [marks.gaps.as_flattened(), &marks.edges].concat();
    assert_eq!(found.iter().map(|at| (1e6 * at).round()).collect::<Vec<_>>(), [2e5, 4e5, 5e5]);

    let plane = case(&shapes.replace("abs(x - 0.3)", "hypot(x - 0.3, y - 0.5)"));
    let pixels = Overlay::new(&plane).unwrap().pixels([0, 1], [320, 320], 1.0, 0.0);
    let sum = |of: fn(&Pixel) -> f32| f64::from(pixels.iter().map(of).sum::<f32>());
    assert!((sum(|pixel| pixel.cut_out) / (PI * 32.0 * 32.0) - 1.0).abs() < 2e-3);
    assert!((sum(|pixel| pixel.wall) / (PI * 64.0) - 1.0).abs() < 0.1);
    assert!((sum(|pixel| pixel.edge) - 320.0).abs() < 1.0);
    assert!(Overlay::new(&case("boundary.xmin.value = 0")).is_none());
}
