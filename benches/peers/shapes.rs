//! What shapes cost: many small ones, and one of many triangles.

use std::f64::consts::{PI, TAU};
use std::fs;

use crate::programs::{Json, Result, saimc, scratch, uniform, written};
use crate::table::{Table, medians};

const PLATE: &str =
    "boundary = { xmin.value = 1, xmax.value = 0 }\noutput = { vtk = false, plots = false, report = false }\n";

/// The sphere has twice this many meridians as it has bands, and so a million triangles.
const BANDS: u32 = 501;

/// Their centres follow a sequence of low discrepancy, so they do not overlap.
fn discs(count: u32) -> Result<String> {
    let disc = |k: u32| {
        let [x, y] = [0.754_877_666_2, 0.569_840_291].map(|step| 0.01 + 0.98 * (f64::from(k) * step).fract());
        format!("[[region]]\nwhere = 'hypot(x - {x}, y - {y}) < 0.005'\ndiffusion = 10\n")
    };
    written(&format!("discs-{count}"), &(PLATE.to_owned() + &(0..count).map(disc).collect::<String>()))
}

/// A binary STL file of a sphere in the unit cube.
fn sphere() -> Vec<u8> {
    let corner = |band: u32, meridian: u32| {
        let (polar, turn) =
            (f64::from(band) / f64::from(BANDS), f64::from(meridian % (2 * BANDS)) / f64::from(2 * BANDS));
        let ring = if band.is_multiple_of(BANDS) { 0.0 } else { (PI * polar).sin() };
        [ring * (TAU * turn).cos(), ring * (TAU * turn).sin(), (PI * polar).cos()].map(|at| (0.5 + 0.25 * at) as f32)
    };
    let mut triangles = Vec::new();
    for (band, meridian) in (0..BANDS).flat_map(|band| (0..2 * BANDS).map(move |meridian| (band, meridian))) {
        let [a, b, c, d] = [(0, 0), (1, 0), (1, 1), (0, 1)].map(|(down, on)| corner(band + down, meridian + on));
        triangles.extend([(b != c).then_some([a, b, c]), (a != d).then_some([a, c, d])].into_iter().flatten());
    }
    let mut bytes = [&[0; 80][..], &(triangles.len() as u32).to_le_bytes()].concat();
    for triangle in triangles {
        bytes
            .extend([0; 12].into_iter().chain(triangle.into_iter().flatten().flat_map(f32::to_le_bytes)).chain([0; 2]));
    }
    bytes
}

pub fn shapes(table: &mut Table) -> Result<()> {
    let cases = [discs(0)?, discs(300)?, discs(3000)?];
    let [none, few, many] = medians(15, || {
        let wall = |case: &str| saimc("run", case, 1, &uniform(256)).map(|run| run.number("wall_s"));
        Ok([wall(&cases[0])?, wall(&cases[1])?, wall(&cases[2])?])
    })?;
    let from = |ours: f64, other: f64| format!("{:.0} against {:.0} ms", 1e3 * ours, 1e3 * other);
    table.row("300 discs at 256²: wall time, against none", (few / none, "×"), &from(few, none));
    table.row("3,000 discs at 256²: wall time, against 300", (many / few, "×"), &from(many, few));

    fs::write(scratch("sphere.stl"), sphere())?;
    let text = format!("{PLATE}domain.upper = [1, 1, 1]\n[[cutout]]\nname = 'sphere'\nstl = 'sphere.stl'\n");
    let case = written("sphere", &text)?;
    let [set_up, solve] = medians(3, || {
        let run: Json = saimc("run", &case, 1, "--set mesh={blocks=[3,3,3],min_level=4,max_level=4}")?;
        Ok([run.number("wall_s") - run.seconds(0), run.seconds(0)])
    })?;
    table.row("a million triangles in 96³: set-up over solve", (set_up / solve, "×"), &from(set_up, solve));
    Ok(())
}
