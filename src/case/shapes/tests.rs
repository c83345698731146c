//! Sections against the volumes and areas of spheres, and the tree of shapes against trying each in turn.

use std::array::from_fn;
use std::f64::consts::PI;

use fastrand::Rng;

use super::*;
use crate::case::tests::case;
use crate::geometry::simplex::{Point, along, length, minus};

/// The volume that `shape` cuts out of the unit square or cube, the area of its wall, and the integral of its normal.
fn measured(shape: &str, dimension: usize, side: usize) -> (f64, f64, Point) {
    let case = case(&format!("domain.upper = {:?}\n[[cutout]]\nname = 'w'\n{shape}", vec![1; dimension]));
    let (shapes, width) = (&case.domain.cutouts, 1.0 / side as f64);
    let (mut volume, mut area, mut normal) = (0.0, 0.0, [0.0; 3]);
    for cell in 0..side.pow(dimension as u32) {
        let extent: Extent = from_fn(|axis| {
            let low = (cell / side.pow(axis as u32) % side) as f64 * width;
            if axis < dimension { Interval { low, high: low + width } } else { Interval::point(0.0) }
        });
        let section = Section::new(&shapes.near(&extent, 0.0), &extent);
        assert!((section.parts.iter().map(|part| part.share).sum::<f64>() - 1.0).abs() < 1e-12);
        let cut_out = section.parts.iter().filter(|part| shapes.is_cut_out(part.label));
        volume += cut_out.map(|part| part.share).sum::<f64>() * width.powi(dimension as i32);
        for wall in &section.walls {
            (area, normal) = (area + wall.area, along(normal, wall.area, wall.normal));
        }
    }
    (volume, area, normal)
}

#[test]
fn discs_and_balls_have_their_volume_and_a_closed_wall() {
    let mut rng = Rng::with_seed(1);
    for dimension in [2, 2, 2, 2, 3, 3] {
        let ([x, y, z], radius) = (from_fn(|_| 0.4 + 0.2 * rng.f64()), 0.2 + 0.15 * rng.f64());
        let depth = if dimension == 3 { format!("+ (z - {z})^2") } else { String::new() };
        let shape = format!("where = '(x - {x})^2 + (y - {y})^2 {depth} < {radius}^2'");
        let (volume, area, normal) = measured(&shape, dimension, 24);
        let whole = [2.0 * PI * radius, 4.0 * PI * radius * radius][dimension - 2];
        assert!((volume * dimension as f64 / (whole * radius) - 1.0).abs() < 2e-4, "{shape}: {volume}");
        assert!((area / whole - 1.0).abs() < 1e-3 && length(normal) < 1e-3 * whole, "{shape}: {area}, {normal:?}");
    }
}

#[test]
fn an_oblique_layer_far_thinner_than_a_cell_keeps_its_volume_and_both_its_walls() {
    let mut rng = Rng::with_seed(2);
    for dimension in [2, 2, 2, 3] {
        let slope = 0.8 * rng.f64() - 0.4;
        let (volume, area, _) =
            measured(&format!("where = 'abs(y - 0.51 - {slope} * (x - 0.5)) < 1e-6'"), dimension, 7);
        assert!((volume / 2e-6 - 1.0).abs() < 1e-4, "{slope}: {volume}");
        assert!((area / (2.0 * slope.hypot(1.0)) - 1.0).abs() < 1e-4, "{slope}: {area}");
    }
}

#[test]
fn a_box_is_exact_and_so_is_what_lies_outside_it() {
    let shape = "box = [[0.11, 0.23, 0.3], [0.61, 0.48, 0.7]]";
    for (invert, expected) in [(false, 0.05), (true, 0.95)] {
        let (volume, area, _) = measured(&format!("{shape}\ninvert = {invert}"), 3, 7);
        assert!((volume - expected).abs() < 1e-12 && (area - 0.85).abs() < 1e-12, "{volume}, {area}");
    }
}

#[test]
fn a_line_through_many_discs_has_the_label_of_the_last_that_holds_each_point() {
    let mut rng = Rng::with_seed(3);
    let discs: Vec<(Point, f64)> = (0..200).map(|_| ([rng.f64(), rng.f64(), 0.0], 0.05 * rng.f64())).collect();
    let region = |([x, y, _], radius): &(Point, f64)| {
        format!("[[region]]\nwhere = 'hypot(x - {x}, y - {y}) < {radius}'\nsource = 1\n")
    };
    let case = case(&discs.iter().map(region).collect::<String>());
    let (shapes, mut crossed) = (&case.equation.source.shapes, 0);
    for _ in 0..100 {
        let [from, to]: [Point; 2] = from_fn(|_| [rng.f64(), rng.f64(), 0.0]);
        let line = shapes.near(&shapes.domain, 0.0).trace(from, to);
        for share in (0..50).map(|_| rng.f64()) {
            let last = discs.iter().rposition(|&(centre, radius)| length(minus(line.point(share), centre)) < radius);
            assert_eq!(line.label_at(share), last.map_or(0, |number| number as u32 + 1));
        }
        crossed += line.crossings.len();
        // The work for a point does not grow with the number of discs.
        assert!(shapes.candidates(&from.map(Interval::point)).len() <= 6);
    }
    assert!(crossed > 300, "{crossed}");
}
