//! VTK's unstructured grid, as named arrays.

use bytemuck::{Pod, cast_slice};

/// VTK's numbers for the shapes of cells.
#[derive(Clone, Copy)]
pub enum Shape {
    Line = 3,
    Triangle = 5,
    Polygon = 7,
    Quad = 9,
    Tetra = 10,
    Hexahedron = 12,
    Pyramid = 14,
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
        Self::with_offsets(points, &vec![shape as u8; offsets.len()], &offsets, connectivity)
    }

    /// The same for cells that each have their own shape and number of corners.
    pub fn mixed(points: Array, shapes: &[(Shape, u8)], connectivity: &[i64]) -> Self {
        let ends = shapes.iter().scan(0, |end, &(_, corners)| {
            *end += i64::from(corners);
            Some(*end)
        });
        let shapes: Vec<_> = shapes.iter().map(|&(shape, _)| shape as u8).collect();
        Self::with_offsets(points, &shapes, &ends.collect::<Vec<_>>(), connectivity)
    }

    fn with_offsets(points: Array, shapes: &[u8], offsets: &[i64], connectivity: &[i64]) -> Self {
        let indices = |name, all: &[i64]| match i32::try_from(connectivity.len()) {
            Ok(_) => Array::new(name, 1, &all.iter().map(|&index| index as i32).collect::<Vec<_>>()),
            Err(_) => Array::new(name, 1, all),
        };
        let cells =
            [indices("connectivity", connectivity), indices("offsets", offsets), Array::new("types", 1, shapes)];
        Self { points, cells, point_data: Vec::new(), cell_data: Vec::new() }
    }
}

pub struct Array {
    /// A name of ours or of an unknown, and so free of markup.
    pub name: String,
    /// VTK's name for the type of the numbers.
    pub kind: &'static str,
    pub components: usize,
    pub tuples: usize,
    pub bytes: Vec<u8>,
}

impl Array {
    pub fn new<T: Number>(name: &str, components: usize, numbers: &[T]) -> Self {
        let (tuples, bytes) = (numbers.len() / components, cast_slice(numbers).to_vec());
        Self { name: name.to_owned(), kind: T::KIND, components, tuples, bytes }
    }

    /// With the tuples at these places.
    pub fn gathered(&self, places: &[usize]) -> Self {
        let size = self.bytes.len() / self.tuples.max(1);
        let mut bytes = Vec::with_capacity(size * places.len());
        places.iter().for_each(|place| bytes.extend_from_slice(&self.bytes[size * place..][..size]));
        Self { name: self.name.clone(), tuples: places.len(), bytes, ..*self }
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
