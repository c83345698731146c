//! As much of a state as a picture needs: the line, the plane, or three slices through the centre.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::parallel::Extent;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    pub step: u32,
    pub time: f64,
    pub cells: usize,
    pub finest: u32,
    pub min: f64,
    pub max: f64,
    pub planes: Vec<Plane>,
    /// Of the further unknowns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<Self>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plane {
    /// One in 1D.
    pub axes: Vec<usize>,
    /// Whether parents stand in for the finest blocks, or the smallest triangles are left out.
    pub coarsened: bool,
    /// The level of each, and its position along the axes.
    #[serde(with = "packed")]
    pub blocks: Vec<[u32; 3]>,
    /// On simplices, in place of blocks.
    #[serde(default, with = "packed", skip_serializing_if = "Vec::is_empty")]
    pub triangles: Vec<Triangle>,
    /// By triangle, or block by block with the first axis fastest;
    /// from 0 for the least u to all ones for the greatest.
    #[serde(with = "packed")]
    pub values: Vec<u16>,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Triangle {
    /// Along the plane's axes, from 0 at the domain's lower end to all ones at its upper.
    pub corners: [[u16; 2]; 3],
    pub level: u16,
}

impl Snapshot {
    pub fn value(&self, stored: u16) -> f64 {
        self.min + (self.max - self.min) * f64::from(stored) / f64::from(u16::MAX)
    }
}

/// From 0 for the least of `range` to all ones for the greatest.
pub fn quantised(value: f64, range: Extent) -> u16 {
    ((value - range.min) / range.span() * f64::from(u16::MAX) + 0.5) as u16
}

/// Plain numbers as Base64 of their bytes.
mod packed {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use bytemuck::Pod;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(items: &[impl Pod], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytemuck::cast_slice(items)))
    }

    pub fn deserialize<'de, R: Deserializer<'de>, T: Pod>(deserializer: R) -> Result<Vec<T>, R::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(R::Error::custom)?;
        Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
    }
}
