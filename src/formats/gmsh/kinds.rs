//! Gmsh's types of elements, and how each is split into simplices.
//!
//! A quadrangular face is split at the diagonal from its vertex of the least number, so both of its elements split it
//! alike. A solid is then the cones from its own least vertex to the faces that lack it (Dompierre et al., 1999).

use smallvec::SmallVec;

pub struct Kind {
    pub dimension: usize,
    pub corners: usize,
    /// At second order, the nodes that follow the corners halve these.
    pub edges: &'static [[usize; 2]],
    /// With normals that all point outwards. The nodes after those lie in the middles of the quadrangles among them.
    pub faces: &'static [&'static [usize]],
}

const POINT: Kind = Kind { dimension: 0, corners: 1, edges: &[], faces: &[] };
const LINE: Kind = Kind { dimension: 1, corners: 2, edges: &[[0, 1]], faces: &[] };
const TRIANGLE: Kind = Kind { dimension: 2, corners: 3, edges: &[[0, 1], [1, 2], [2, 0]], faces: &[&[0, 1, 2]] };
const QUADRANGLE: Kind =
    Kind { dimension: 2, corners: 4, edges: &[[0, 1], [1, 2], [2, 3], [3, 0]], faces: &[&[0, 1, 2, 3]] };
const TETRAHEDRON: Kind =
    Kind { dimension: 3, corners: 4, edges: &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]], faces: &[] };
const HEXAHEDRON: Kind = Kind {
    dimension: 3,
    corners: 8,
    edges: &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]],
    faces: &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]],
};
const PRISM: Kind = Kind {
    dimension: 3,
    corners: 6,
    edges: &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]],
    faces: &[&[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4], &[0, 2, 1], &[3, 4, 5]],
};
const PYRAMID: Kind = Kind {
    dimension: 3,
    corners: 5,
    edges: &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]],
    faces: &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
};

/// From type 1 on, with the number of nodes.
const TYPES: [(&Kind, usize); 19] = [
    (&LINE, 2),
    (&TRIANGLE, 3),
    (&QUADRANGLE, 4),
    (&TETRAHEDRON, 4),
    (&HEXAHEDRON, 8),
    (&PRISM, 6),
    (&PYRAMID, 5),
    (&LINE, 3),
    (&TRIANGLE, 6),
    (&QUADRANGLE, 9),
    (&TETRAHEDRON, 10),
    (&HEXAHEDRON, 27),
    (&PRISM, 18),
    (&PYRAMID, 14),
    (&POINT, 1),
    (&QUADRANGLE, 8),
    (&HEXAHEDRON, 20),
    (&PRISM, 15),
    (&PYRAMID, 13),
];

impl Kind {
    /// With the number of its nodes.
    pub fn of_type(number: i32) -> Option<(&'static Self, usize)> {
        TYPES.get(usize::try_from(number).ok()?.checked_sub(1)?).copied()
    }

    pub fn is_simplex(&self) -> bool {
        self.corners == self.dimension + 1
    }

    /// Those of the faces of an element with these `nodes`, without any that have collapsed.
    pub fn triangles(&self, nodes: &[u32]) -> SmallVec<[[u32; 3]; 12]> {
        let fan = |face: &'static [usize]| {
            let least = (0..face.len()).min_by_key(|&k| nodes[face[k]]).unwrap_or(0);
            (2..face.len()).map(move |k| [0, k - 1, k].map(|turn| nodes[face[(least + turn) % face.len()]]))
        };
        self.faces.iter().copied().flat_map(fan).filter(|[a, b, c]| a != b && b != c && c != a).collect()
    }
}
