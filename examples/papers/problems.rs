//! The model problems of the two papers, as triplets.

use std::f64::consts::TAU;

use saimc::Complex64;

pub type Triplets<T> = Vec<(usize, usize, T)>;

/// The stencil of each point of a grid with `side` points along each of `D` axes: its centre, and by axis its
/// neighbours below and above.
fn grid<T: Copy, const D: usize>(side: usize, stencil: impl Fn([usize; D]) -> (T, [[T; 2]; D])) -> Triplets<T> {
    let mut triplets = Vec::new();
    for point in 0..side.pow(D as u32) {
        let at: [usize; D] = std::array::from_fn(|axis| point / side.pow(axis as u32) % side);
        let (centre, neighbours) = stencil(at);
        triplets.push((point, point, centre));
        for (axis, [below, above]) in neighbours.into_iter().enumerate() {
            let stride = side.pow(axis as u32);
            triplets.extend((at[axis] > 0).then(|| (point, point - stride, below)));
            triplets.extend((at[axis] + 1 < side).then(|| (point, point + stride, above)));
        }
    }
    triplets
}

/// −νx u_xx − νy u_yy + v · ∇u on the inner vertices of `cells`² squares, upwinded. `medium` gives ν and v.
pub fn square(cells: usize, medium: impl Fn(f64, f64) -> ([f64; 2], [f64; 2])) -> Triplets<f64> {
    let h = 1.0 / cells as f64;
    grid(cells - 1, |[i, j]| {
        let neighbours = [0, 1].map(|axis| {
            [1.0, -1.0].map(|sign: f64| {
                let [x, y] = [i, j].map(|k| (k + 1) as f64 * h);
                let between = if axis == 0 { medium(x - sign * h / 2.0, y) } else { medium(x, y - sign * h / 2.0) };
                -between.0[axis] / (h * h) - (sign * medium(x, y).1[axis]).max(0.0) / h
            })
        });
        (-neighbours.as_flattened().iter().sum::<f64>(), neighbours)
    })
}

/// Bilinear interpolation to each grid from the next, down to the one with a single unknown; with the shapes.
pub fn prolongations(cells: usize) -> Vec<((usize, usize), Triplets<f64>)> {
    let level = |cells: usize| {
        let (fine, coarse) = (cells - 1, cells / 2 - 1);
        let line = || (0..coarse).flat_map(|k| [(2 * k, k, 0.5), (2 * k + 1, k, 1.0), (2 * k + 2, k, 0.5)]);
        let plane = line().flat_map(|y| line().map(move |x| (y.0 * fine + x.0, y.1 * coarse + x.1, y.2 * x.2)));
        ((fine * fine, coarse * coarse), plane.collect())
    };
    (2..=cells.ilog2()).rev().map(|depth| level(1 << depth)).collect()
}

/// h² (−Δu − α · ∇u) − s u on `side`³ points, with α the same along each axis.
pub fn cube(side: usize, s: f64, alpha: f64) -> Triplets<f64> {
    let half = alpha / (2.0 * (side + 1) as f64);
    grid(side, |_| (6.0 - s, [[-1.0 + half, -1.0 - half]; 3]))
}

/// h² (−Δ − ω²) on `side`³ points, with a perfectly matched layer of one wavelength or a quarter of the side inside each face.
pub fn helmholtz(side: usize, wavelengths: f64) -> Triplets<Complex64> {
    let (h, omega) = (1.0 / (side + 1) as f64, TAU * wavelengths);
    let width = (1.0 / wavelengths).min(0.25);
    let stretch = |x: f64| {
        let depth = (1.0 - x.min(1.0 - x) / width).max(0.0);
        1.0 / Complex64::new(1.0, 20.0 / width * depth * depth / omega)
    };
    grid(side, |at: [usize; 3]| {
        let neighbours =
            at.map(|k| (k + 1) as f64 * h).map(|x| [-h, h].map(|step| -stretch(x) * stretch(x + step / 2.0)));
        (-neighbours.as_flattened().iter().sum::<Complex64>() - (omega * h).powi(2), neighbours)
    })
}
