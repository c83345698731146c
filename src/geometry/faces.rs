//! Which elements share each face.

/// Stands for a corner, an element or a face that is not there.
pub const NONE: u32 = u32::MAX;

/// A slot is a face as one element sees it: 4 · element + the corner opposite.
#[derive(Clone)]
pub struct Faces {
    /// By slot. Faces are numbered as the elements first meet them.
    pub of: Vec<u32>,
    /// By face, its slots; the second is `NONE` on a wall.
    pub slots: Vec<[u32; 2]>,
}

/// The vertices of the face opposite `corner`, in ascending order.
#[inline]
pub fn face_key(vertices: [u32; 4], corner: usize) -> [u32; 3] {
    let [a, b, c] = [1, 2, 3].map(|k| vertices[(corner + k) % 4]);
    let (low, high) = (a.min(b), a.max(b));
    [low.min(c), low.max(high.min(c)), high.max(c)]
}

impl Faces {
    /// A face that has been met once waits in a list at its lowest vertex, and leaves it when it is met again.
    pub fn new(dimension: usize, vertices: usize, elements: impl ExactSizeIterator<Item = [u32; 4]>) -> Self {
        let expected = elements.len() * (dimension + 2) / 2;
        let mut faces = Self { of: Vec::with_capacity(4 * elements.len()), slots: Vec::with_capacity(expected) };
        // By face: its other two vertices, and the next in its list.
        let (mut heads, mut waiting) = (vec![NONE; vertices], Vec::<[u32; 3]>::with_capacity(expected));
        for element in elements {
            for corner in 0..=dimension {
                let (slot, [lowest, second, third]) = (faces.of.len() as u32, face_key(element, corner));
                let (head, mut before) = (&mut heads[lowest as usize], NONE);
                let mut face = *head;
                while face != NONE && waiting[face as usize][..2] != [second, third] {
                    (before, face) = (face, waiting[face as usize][2]);
                }
                if face == NONE {
                    face = faces.slots.len() as u32;
                    faces.slots.push([slot, NONE]);
                    waiting.push([second, third, std::mem::replace(head, face)]);
                } else {
                    faces.slots[face as usize][1] = slot;
                    let next = waiting[face as usize][2];
                    *(if before == NONE { head } else { &mut waiting[before as usize][2] }) = next;
                }
                faces.of.push(face);
            }
            faces.of.extend((dimension == 2).then_some(NONE));
        }
        faces
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// The one or two slots of a face, each as its element and its corner.
    #[inline]
    pub fn sides(&self, face: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.slots[face].into_iter().filter(|&slot| slot != NONE).map(split_slot)
    }

    /// Each face on a wall, with its slot.
    pub fn walls(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..).zip(&self.slots).filter(|(_, slots)| slots[1] == NONE).map(|(face, slots)| (face, slots[0]))
    }
}

/// The element and the corner.
#[inline]
pub fn split_slot(slot: u32) -> (usize, usize) {
    (slot as usize / 4, slot as usize % 4)
}
