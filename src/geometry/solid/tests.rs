use std::array::from_fn;
use std::f64::consts::PI;

use fastrand::Rng;

use super::triangle::Triangle;
use super::{Solid, exact};
use crate::formats::stl::tests::{binary, text};
use crate::fuzz::damage;
use crate::geometry::search::{Search, meet};
use crate::geometry::simplex::{Point, along, bounds, dot, length, minus};

type Triangles = Vec<[Point; 3]>;

/// Opposite faces have different diagonals, so boxes that touch share no triangle.
fn cuboid(corners: [Point; 2]) -> Triangles {
    let face = |axis: usize, side: usize| {
        let corner = |k: usize| {
            let [i, j] = [[0, 0], [1, 0], [1, 1], [0, 1]][(k + side) % 4];
            from_fn(|at| corners[[side, i, j][(at + 3 - axis) % 3]][at])
        };
        [[0, 1, 2].map(corner), [0, 2, 3].map(corner)]
    };
    (0..6).flat_map(|k| face(k / 2, k % 2)).collect()
}

fn cube(lower: f64, upper: f64) -> Triangles {
    cuboid([[lower; 3], [upper; 3]])
}

/// Its seam and its south pole are closed only up to rounding.
fn sphere(radius: f64, rings: usize) -> Triangles {
    let point = |i: usize, j: usize| {
        let [polar, azimuth] = [i, j].map(|k| PI * k as f64 / rings as f64);
        [polar.sin() * azimuth.cos(), polar.sin() * azimuth.sin(), polar.cos()].map(|x| radius * x)
    };
    let quad = |i, j| [point(i + 1, j), point(i, j + 1)].map(|third| [point(i, j), point(i + 1, j + 1), third]);
    (0..rings).flat_map(|i| (0..2 * rings).flat_map(move |j| quad(i, j))).collect()
}

fn load(solids: &[Triangles]) -> Solid {
    Solid::from_stl(solids.iter().map(|triangles| text(triangles)).collect::<String>().as_bytes(), 1.0).unwrap()
}

fn shares(solid: &Solid, from: Point, to: Point) -> Vec<f64> {
    let mut found = Vec::new();
    assert_eq!(solid.crossings(from, to, &mut found) ^ (found.len() % 2 == 1), solid.contains(to), "{from:?} {to:?}");
    assert!(found.iter().all(|(_, normal)| (length(*normal) - 1.0).abs() < 1e-14));
    found.iter().map(|crossing| crossing.0).collect()
}

fn assert_close(found: &[f64], expected: &[f64]) {
    let is_close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6);
    assert!(is_close && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

fn holds([lower, upper]: [Point; 2], point: Point) -> bool {
    (0..3).all(|axis| (lower[axis]..upper[axis]).contains(&point[axis]))
}

/// For a solid made of the unit cubes in 0..8. The segments join points of a lattice, so most meet edges or corners.
fn agrees_on_a_lattice(solid: &Solid, rng: &mut Rng, truth: impl Fn(Point) -> bool) {
    for _ in 0..200 {
        let from: Point = from_fn(|_| f64::from(rng.i32(-2..18)) / 2.0);
        let to: Point = from_fn(|axis| if rng.bool() { from[axis] } else { f64::from(rng.i32(-2..18)) / 2.0 });
        assert_eq!(solid.contains(from), truth(from), "{from:?}");
        let step = minus(to, from);
        let mut planes: Vec<_> = (0..27).map(|k| ((k / 3) as f64 - from[k % 3]) / step[k % 3]).collect();
        planes.retain(|share| (0.0..=1.0).contains(share));
        planes.extend([0.0, 1.0]);
        planes.sort_by(f64::total_cmp);
        planes.dedup();
        let mut states = vec![truth(from)];
        states.extend(planes.windows(2).map(|ends| truth(along(from, (ends[0] + ends[1]) / 2.0, step))));
        states.push(truth(to));
        let expected: Vec<_> = (0..planes.len()).filter(|&k| states[k] != states[k + 1]).map(|k| planes[k]).collect();
        assert_close(&shares(solid, from, to), &expected);
    }
}

#[test]
fn boxes_that_touch_or_overlap_are_their_union() {
    let mut rng = Rng::with_seed(1);
    for round in 0..300 {
        let random = |_| {
            let lower: Point = from_fn(|_| f64::from(2 * rng.u8(..4)));
            [lower, lower.map(|x| (x + f64::from(2 * rng.u8(1..4))).min(8.0))]
        };
        let boxes: Vec<_> = (0..1 + round % 6).map(random).collect();
        let mut bodies: Vec<_> = boxes.iter().map(|&corners| cuboid(corners)).collect();
        for body in &mut bodies {
            rng.shuffle(body);
            body.iter_mut().for_each(|corners| rng.shuffle(corners));
        }
        let truth = |point| boxes.iter().any(|&corners| holds(corners, point));
        agrees_on_a_lattice(&load(&bodies), &mut rng, truth);
        let is_nested = |a: &[Point; 2], b: &[Point; 2]| (0..3).all(|k| a[0][k] < b[0][k] && b[1][k] < a[1][k]);
        if !boxes.iter().any(|a| boxes.iter().any(|b| is_nested(a, b))) {
            agrees_on_a_lattice(&Solid::from_stl(&binary(&bodies.concat()), 1.0).unwrap(), &mut rng, truth);
        }
    }
}

#[test]
fn a_shell_within_another_of_its_solid_is_a_cavity() {
    let rng = &mut Rng::with_seed(2);
    let [outer, cavity, island] = [0.0, 1.0, 3.0].map(|lower| cube(lower, 8.0 - lower));
    let within = |lower: f64, point| holds([[lower; 3], [8.0 - lower; 3]], point);
    let hollow = [cavity.clone(), outer.clone()].concat();
    let is_wall = |point| within(0.0, point) && !within(1.0, point);
    agrees_on_a_lattice(&load(&[[&island[..], &hollow].concat()]), rng, |point| is_wall(point) || within(3.0, point));
    agrees_on_a_lattice(&load(&[hollow.clone(), cube(0.0, 4.0)]), rng, |point| {
        is_wall(point) || holds([[0.0; 3], [4.0; 3]], point)
    });
    agrees_on_a_lattice(&load(&[[&hollow[..], &cavity].concat()]), rng, |point| within(0.0, point));
    agrees_on_a_lattice(&load(&[outer, cavity]), rng, |point| within(0.0, point));
    // Each face is a `solid` of its own.
    let patches: Vec<_> = island.chunks(2).map(Vec::from).collect();
    agrees_on_a_lattice(&load(&patches), rng, |point| within(3.0, point));
}

#[test]
fn the_heat_sink_has_its_fins_and_a_bar_through_them_is_no_cavity() {
    let file = include_str!("../../../cases/heat-sink.stl");
    let solid = Solid::from_stl(file.as_bytes(), 0.5).unwrap();
    assert_eq!(solid.bounds(), [[0.0; 3], [20.0, 20.0, 15.0]]);
    let sides = [4.0, 12.0, 20.0, 28.0, 36.0].map(|centre| [(centre - 1.125) / 40.0, (centre + 1.125) / 40.0]);
    assert_close(&shares(&solid, [0.0, 10.0, 8.75], [20.0, 10.0, 8.75]), sides.as_flattened());
    assert_ne!(solid.digest(), Solid::from_stl(file.as_bytes(), 1.0).unwrap().digest());

    let bar = text(&cuboid([[4.0, 10.0, 10.0], [36.0, 11.0, 11.0]])).replace("solid part\nf", "f");
    let solid = Solid::from_stl(file.replace("endsolid heat-sink\n", &bar).as_bytes(), 1.0).unwrap();
    assert!((5..36).all(|x| solid.contains([f64::from(x), 10.5, 10.5])));
}

#[test]
fn a_gap_of_rounding_between_bodies_is_no_crossing() {
    let turn = |[x, y, z]: Point| [0.6 * x - 0.8 * y, 0.48 * x + 0.36 * y - 0.8 * z, 0.64 * x + 0.48 * y + 0.6 * z];
    let bodies = [cube(0.0, 1.0), cuboid([[1.0, 0.1, 0.1], [2.0, 0.9, 0.9]])].concat();
    let turned: Triangles = bodies.iter().map(|corners| corners.map(turn)).collect();
    let (solid, mut rng) = (Solid::from_stl(&binary(&turned), 1.0).unwrap(), Rng::with_seed(3));
    for _ in 0..500 {
        let [from, to] = [-1.0, 3.0].map(|x| turn([x, 0.2 + 0.6 * rng.f64(), 0.2 + 0.6 * rng.f64()]));
        assert_close(&shares(&solid, from, to), &[0.25, 0.75]);
    }
    let apart = load(&[cube(0.0, 1.0), cuboid([[1.001, 0.0, 0.0], [2.0, 1.0, 1.0]])]);
    assert_eq!(shares(&apart, [0.5; 3], [1.5, 0.5, 0.5]).len(), 2);
}

#[test]
fn a_hollow_sphere_is_crossed_at_its_radii() {
    let (triangles, mut rng) = ([sphere(1.0, 24), sphere(0.5, 24)].concat(), Rng::with_seed(4));
    let (solid, mut found) = (load(std::slice::from_ref(&triangles)), Vec::new());
    // Through every vertex and edge of the inner one, and so of the outer one.
    for target in
        sphere(0.5, 24).into_iter().flat_map(|[a, b, c]| [a, along(a, 0.5, minus(c, a)), along(b, 0.5, minus(c, b))])
    {
        assert!(!solid.crossings([0.0; 3], target.map(|x| 4.0 * x), &mut found));
        assert_close(&Vec::from_iter(found.iter().map(|crossing| crossing.0)), &[0.25, 0.5]);
        assert!(found.iter().all(|(_, normal)| dot(*normal, target).abs() > 0.49));
    }
    for _ in 0..300 {
        let [from, to]: [Point; 2] = from_fn(|_| from_fn(|_| 2.4 * rng.f64() - 1.2));
        let radius = length(from);
        assert!(
            solid.contains(from) == (0.5..1.0).contains(&radius)
                || (radius - 0.5).abs().min((radius - 1.0).abs()) < 0.01
        );
        let mut expected: Vec<_> = triangles.iter().filter_map(|&corners| by_cramer(corners, from, to)).collect();
        expected.sort_by(f64::total_cmp);
        assert_close(&shares(&solid, from, to), &expected);
    }
}

/// Solves from + share · (to − from) = a + u · (b − a) + v · (c − a).
fn by_cramer([a, b, c]: [Point; 3], from: Point, to: Point) -> Option<f64> {
    let determinant = |[p, q, r]: [Point; 3]| -> f64 {
        (0..3).map(|k| p[k] * (q[(k + 1) % 3] * r[(k + 2) % 3] - q[(k + 2) % 3] * r[(k + 1) % 3])).sum()
    };
    let columns = [minus(from, to), minus(b, a), minus(c, a)];
    let [share, u, v] =
        from_fn(|k| determinant(from_fn(|j| if j == k { minus(from, a) } else { columns[j] })) / determinant(columns));
    ((0.0..=1.0).contains(&share) && u >= 0.0 && v >= 0.0 && u + v <= 1.0).then_some(share)
}

#[test]
fn a_triangle_meets_a_box_if_clipping_leaves_any_of_it() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..20_000 {
        let [a, b, c, p, q]: [Point; 5] = from_fn(|_| from_fn(|_| f64::from(rng.u8(..5))));
        let (corners, mut polygon) = (bounds([p, q]), vec![a, b, c]);
        for (axis, side) in (0..6).map(|k| (k / 2, k % 2)) {
            let depth = |point: Point| (point[axis] - corners[side][axis]) * [1.0, -1.0][side] + 1e-9;
            let mut clipped = Vec::new();
            for (&a, &b) in polygon.iter().zip(polygon.iter().cycle().skip(1)) {
                clipped.extend((depth(a) >= 0.0).then_some(a));
                clipped.extend(
                    (depth(a) * depth(b) < 0.0).then(|| along(a, depth(a) / (depth(a) - depth(b)), minus(b, a))),
                );
            }
            polygon = clipped;
        }
        assert_eq!(Triangle([a, b, c]).meets(&corners), !polygon.is_empty(), "{a:?} {b:?} {c:?} {corners:?}");
    }
    let solid = load(&[sphere(1.0, 8)]);
    assert_eq!(solid.covers([[-0.5, -0.5, 0.0], [0.5, 0.5, 0.0]]), Some(true));
    assert_eq!(solid.covers([[0.6; 3], [2.0; 3]]), Some(false));
    assert_eq!(solid.covers([[f64::NEG_INFINITY; 3], [f64::INFINITY; 3]]), None);
}

#[test]
fn determinants_have_the_sign_that_integers_give() {
    let mut rng = Rng::with_seed(6);
    for _ in 0..5000 {
        let [u, v]: [[i128; 3]; 2] = from_fn(|_| from_fn(|_| rng.i128(-1 << 40..1 << 40)));
        let w: [i128; 3] = from_fn(|k| u[k] + v[k] + rng.i128(0..2));
        let expected: i128 =
            (0..3).map(|k| w[k] * (u[(k + 1) % 3] * v[(k + 2) % 3] - u[(k + 2) % 3] * v[(k + 1) % 3])).sum();
        let [u, v, w] = [u, v, w].map(|end| [[0.0; 3], end.map(|x| x as f64)]);
        assert_eq!(exact::volume(u, v, w).partial_cmp(&0.0), Some(expected.cmp(&0)));
        // Four points in the plane x = y, whose differences are rounded.
        let [a, b, c, d] = from_fn(|_| [rng.f64().powi(9), rng.f64()]).map(|[x, z]| [x, x, z]);
        assert_eq!(exact::volume([a, b], [a, c], [a, d]), 0.0);
    }
}

#[test]
fn rounding_and_repeats_are_mended_and_holes_are_refused() {
    let (whole, mut rng) = (cube(0.0, 2.0), Rng::with_seed(7));
    let rough = whole.iter().map(|corners| corners.map(|corner| corner.map(|x| x + 1e-6 * rng.f64()))).collect();
    for triangles in [rough, [&whole[..], &whole[..1]].concat()] {
        assert_close(&shares(&load(&[triangles]), [-1.0, 1.0, 1.0], [3.0, 1.0, 1.0]), &[0.25, 0.75]);
    }
    let beside = cuboid([[-2.0, 0.0, 0.0], [0.0, 2.0, 2.0]]);
    let walled = [&whole[..], &beside[..2], &beside[4..]].concat();
    for (bytes, scale, expected) in [
        (binary(&whole[1..]), 1e-3, "3 edges are open, such as that from (0, 0, 0) to (0, 2, 2)"),
        (binary(&whole)[..84 + 500].into(), 1.0, "lacks 2 of the triangles"),
        (binary(&walled), 1.0, "where 3 triangles meet"),
        (binary(&[whole[0], whole[0]]), 1.0, "flat"),
        (binary(&whole), 0.0, "the scale is 0"),
        (binary(&whole), 1e300, "2.0e300 wide"),
    ] {
        let message = Solid::from_stl(&bytes, scale).unwrap_err().message;
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_tree_visits_every_box_that_meets_another() {
    let mut rng = Rng::with_seed(8);
    for count in 0..70 {
        let boxes: Vec<_> =
            (0..=count).map(|_| bounds([(); 2].map(|()| from_fn(|_| f64::from(rng.u8(..9)))))).collect();
        let mut visited = Vec::new();
        Search::of_boxes(count, |k| boxes[k]).visit(boxes[count], |k| visited.push(k));
        assert!(visited.is_sorted_by(|a, b| a < b));
        assert!((0..count).all(|k| visited.contains(&k) || !meet(&boxes[k], &boxes[count])));
    }
}

#[test]
fn damaged_files_never_panic() {
    let (triangles, mut rng) = ([cube(0.0, 3.0), cube(1.0, 2.0), cube(2.0, 4.0)].concat(), Rng::with_seed(9));
    let files = [text(&triangles).into_bytes(), binary(&triangles)];
    for round in 0..10_000 {
        let mut bytes = files[round % 2].clone();
        damage(&mut rng, &mut bytes, "0123456789e-. \n\0");
        if let Ok(solid) = Solid::from_stl(&bytes, 1.0) {
            shares(&solid, [-1.0; 3], [2.0; 3]);
            solid.covers([[0.5; 3], [1.0; 3]]);
        }
    }
}
