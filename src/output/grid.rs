//! VTK's unstructured grid, as named arrays.

use bytemuck::{Pod, cast_slice};

/// VTK's numbers for the shapes of cells.
#[derive(Clone, Copy)]
pub enum Shape {
    Line = 3,
    Triangle = 5,
    Quad = 9,
    Tetra = 10,
    Hexahedron = 12,
}

pub struct Grid {
    pub points: Array,
    /// The connectivity, the offsets and the shapes.
    pub cells: [Array; 3],
    pub point_data: Vec<Array>,
    pub cell_data: Vec<Array>,
}

impl Grid {
    /// A grid of cells of one shape, whose `connectivity` lists the `corners` points of each in turn.
    pub fn new(points: Array, shape: Shape, corners: usize, connectivity: &[i64]) -> Self {
        let offsets: Vec<_> = (1..=connectivity.len() / corners).map(|cell| (cell * corners) as i64).collect();
        let indices = |name, all: &[i64]| match i32::try_from(connectivity.len()) {
            Ok(_) => Array::new(name, 1, &all.iter().map(|&index| index as i32).collect::<Vec<_>>()),
            Err(_) => Array::new(name, 1, all),
        };
        let shapes = Array::new("types", 1, &vec![shape as u8; offsets.len()]);
        let cells = [indices("connectivity", connectivity), indices("offsets", &offsets), shapes];
        Self { points, cells, point_data: Vec::new(), cell_data: Vec::new() }
    }
}

pub struct Array {
    pub name: &'static str,
    /// VTK's name for the type of the numbers.
    pub kind: &'static str,
    pub components: usize,
    pub tuples: usize,
    pub bytes: Vec<u8>,
}

impl Array {
    pub fn new<T: Number>(name: &'static str, components: usize, numbers: &[T]) -> Self {
        let (tuples, bytes) = (numbers.len() / components, cast_slice(numbers).to_vec());
        Self { name, kind: T::KIND, components, tuples, bytes }
    }
}

pub trait Number: Pod {
    const KIND: &str;
}

macro_rules! numbers {
    ($($type:ty: $kind:literal),+) => {$(
        impl Number for $type {
            const KIND: &str = $kind;
        }
    )+};
}

numbers!(u8: "UInt8", i32: "Int32", i64: "Int64", f32: "Float32", f64: "Float64");
