//! STL files, as text or in binary. Normals and the order of corners are often wrong, so neither is read.

use crate::formats::text::{Result, TextError, decode, number, printable};

/// Triangles in a file, at most. Reading as many takes about 2 GB besides the file.
pub const MAX_TRIANGLES: usize = 20_000_000;
/// Bytes before the first triangle of a binary file: 80 of free text, and the count.
const HEADER: usize = 84;
/// Bytes of a triangle: a normal and three corners in single precision, and two spare.
const RECORD: usize = 50;
const EXPORT_AGAIN: &str = "export the part again as STL, in text or in binary";

/// The triangles that have three different corners, in the order of the file. Equal corners are one point.
#[derive(Debug, Default, PartialEq)]
pub struct Content {
    pub points: Vec<[f64; 3]>,
    /// The vertices of each are in ascending order.
    pub triangles: Vec<[u32; 3]>,
    /// For each triangle, a number that tells its `solid` from the others.
    pub solids: Vec<u32>,
    /// By how many triangles a binary file falls short of its count. Either the count is wrong or the file is cut.
    pub missing: usize,
}

pub fn read(bytes: &[u8]) -> Result<Content> {
    // The header of a binary file may begin with `solid` too, so the length decides first.
    let binary = bytes
        .split_first_chunk::<HEADER>()
        .map(|(&[.., a, b, c, d], body)| (u32::from_le_bytes([a, b, c, d]) as usize, body));
    let content = match binary {
        Some((count, body)) if count.checked_mul(RECORD) == Some(body.len()) => read_binary(count, body),
        _ => match (decode(bytes), binary) {
            (Ok(text), _) => read_text(&text),
            (Err(error), _) if begins_as_text(bytes) => Err(error),
            (Err(_), Some((count, body))) => read_binary(count, body),
            (Err(_), None) => Err(TextError::new(
                format!("the file is not text, and its {} bytes are too few for a binary STL file", bytes.len()),
                EXPORT_AGAIN,
            )),
        },
    }?;
    if content.triangles.is_empty() {
        return Err(TextError::new("the file has no triangles", "select a body before you export it as STL"));
    }
    Ok(content)
}

/// Whether a corner is named where a binary file would have its first numbers.
fn begins_as_text(bytes: &[u8]) -> bool {
    bytes.get(HEADER..).unwrap_or(bytes).windows(6).take(10 * RECORD).any(|word| word.eq_ignore_ascii_case(b"vertex"))
}

fn too_many() -> TextError {
    TextError::new(
        format!("the file has more than {} million triangles, which is the limit", MAX_TRIANGLES / 1_000_000),
        "export it with a coarser tolerance; triangles much smaller than a cell add nothing",
    )
}

type Corners = [[f64; 3]; 3];

fn is_proper([a, b, c]: &Corners) -> bool {
    a != b && b != c && c != a
}

#[inline]
fn corners(record: &[u8; RECORD]) -> Corners {
    let numbers = record.as_chunks().0;
    let corner = |k: usize| std::array::from_fn(|axis| f64::from(f32::from_le_bytes(numbers[3 * k + axis])));
    [corner(1), corner(2), corner(3)]
}

fn read_binary(count: usize, body: &[u8]) -> Result<Content> {
    let (mut records, rest) = body.as_chunks::<RECORD>();
    if count > records.len() && !rest.is_empty() {
        return Err(TextError::new(
            format!("the file ends in triangle {} of {count}: it is cut short, or no STL file", records.len() + 1),
            format!("copy it again, or {EXPORT_AGAIN}"),
        ));
    }
    if count < records.len() && !goes_on(records, count) {
        records = &records[..count];
    }
    if records.len() > MAX_TRIANGLES {
        return Err(too_many());
    }
    let mut builder = Builder::new(records.len());
    for (k, corners) in records.iter().map(corners).enumerate() {
        if !corners.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(TextError::new(format!("triangle {} has a corner that is not finite", k + 1), EXPORT_AGAIN));
        }
        builder.add(corners, 0);
    }
    Ok(Content { missing: count.saturating_sub(records.len()), ..builder.content })
}

/// Whether triangles follow the first `count`. A triangle is not text, and shares its corners with others.
fn goes_on(records: &[[u8; RECORD]], count: usize) -> bool {
    let all = || records.iter().map(corners).enumerate();
    all().skip(count).find(|(_, next)| is_proper(next)).is_some_and(|(at, next)| {
        !records[at].iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
            && next.iter().all(|corner| all().any(|(k, other)| k != at && other.contains(corner)))
    })
}

fn read_text(text: &str) -> Result<Content> {
    let mut words = text
        .lines()
        .zip(1usize..)
        .flat_map(|(text, line)| text.split_whitespace().map(move |word| (word, line)))
        .peekable();
    let is = |word: &str, keyword: &str| word.eq_ignore_ascii_case(keyword);
    // The name may follow without a space.
    let begins = |word: &str, keyword: &str| word.get(..keyword.len()).is_some_and(|start| is(start, keyword));
    match words.peek() {
        None => return Err(TextError::new("the file is empty", EXPORT_AGAIN)),
        Some((word, _)) if begins(word, "solid") || is(word, "facet") => {}
        Some(_) => return Err(TextError::new("this is no STL file: it does not begin with `solid`", EXPORT_AGAIN)),
    }
    let (mut builder, mut solid, mut count, mut named_line) = (Builder::new(0), 0u32, 0, 0);
    // The line on which the unfinished facet began, and its corners so far.
    let (mut facet, mut corners) = (None, Vec::new());
    let cut_short = |line: usize| {
        TextError::new(
            format!("the file ends in the facet of line {line}"),
            format!("copy it again, or {EXPORT_AGAIN}"),
        )
    };
    while let Some((word, line)) = words.next() {
        let is_name =
            line == named_line && !(is(word, "facet") && words.peek().is_some_and(|next| is(next.0, "normal")));
        match facet {
            None if begins(word, "solid") || begins(word, "endsolid") => {
                (solid, named_line) = (solid.wrapping_add(1), line)
            }
            None if is_name => {}
            None if is(word, "facet") => {
                (facet, named_line) = (Some(line), 0);
                // A normal may be anything, such as `-1.#IND`, or be absent.
                for _ in 0..4 {
                    words.next_if(|(word, _)| !["outer", "vertex", "endfacet"].iter().any(|keyword| is(word, keyword)));
                }
            }
            Some(start) if is(word, "vertex") => {
                let mut corner = [0.0; 3];
                for coordinate in &mut corner {
                    let (word, line) =
                        words.next().filter(|_| words.peek().is_some()).ok_or_else(|| cut_short(start))?;
                    *coordinate = number(word)
                        .or_else(|| number(&word.replace(',', ".")))
                        .ok_or_else(|| unexpected(word, line, "a finite number"))?;
                }
                corners.push(corner);
            }
            Some(_) if ["outer", "loop", "endloop"].iter().any(|keyword| is(word, keyword)) => {}
            Some(start) if is(word, "endfacet") => {
                let three = corners[..].try_into().map_err(|_| {
                    TextError::new(
                        format!("the facet of line {start} has {} corners, not 3", corners.len()),
                        EXPORT_AGAIN,
                    )
                })?;
                (facet, count) = (None, count + 1);
                if count > MAX_TRIANGLES {
                    return Err(too_many());
                }
                builder.add(three, solid);
                corners.clear();
            }
            Some(start) if words.peek().is_none() => return Err(cut_short(start)),
            Some(_) => return Err(unexpected(word, line, "`vertex`, `endloop` or `endfacet`")),
            None => return Err(unexpected(word, line, "`facet` or `endsolid`")),
        }
    }
    facet.map_or(Ok(builder.content), |start| Err(cut_short(start)))
}

fn unexpected(word: &str, line: usize, expected: &str) -> TextError {
    let word = printable(&word.chars().take(40).collect::<String>());
    TextError::new(format!("line {line} has `{word}` in place of {expected}"), format!("correct it, or {EXPORT_AGAIN}"))
}

/// Numbers the points as they come, through an open hash table that is at most half full.
/// A `HashMap` would hold each point a second time, in eight times the space of a slot.
struct Builder {
    content: Content,
    /// One more than the number of a point, or zero.
    slots: Vec<u32>,
}

impl Builder {
    /// A closed surface has half as many points as triangles.
    fn new(triangles: usize) -> Self {
        Self { content: Content::default(), slots: vec![0; (triangles + 8).next_power_of_two()] }
    }

    fn add(&mut self, corners: Corners, solid: u32) {
        if is_proper(&corners) {
            // Adding zero turns -0 into 0.
            let mut vertices = corners.map(|corner| self.vertex(corner.map(|x| x + 0.0)));
            vertices.sort_unstable();
            self.content.triangles.push(vertices);
            self.content.solids.push(solid);
        }
    }

    #[inline]
    fn vertex(&mut self, point: [f64; 3]) -> u32 {
        if 2 * self.content.points.len() >= self.slots.len() {
            self.slots = vec![0; 2 * self.slots.len()];
            for (&point, number) in self.content.points.iter().zip(1..) {
                let slot = self.slot(point);
                self.slots[slot] = number;
            }
        }
        let slot = self.slot(point);
        if self.slots[slot] == 0 {
            self.content.points.push(point);
            self.slots[slot] = self.content.points.len() as u32;
        }
        self.slots[slot] - 1
    }

    /// The one that holds the point, or the free one that would.
    #[inline]
    fn slot(&self, point: [f64; 3]) -> usize {
        // Fibonacci hashing. Round numbers differ only in their high bits, which the fold brings down.
        let mix = |hash: u64, bits: u64| (hash.rotate_left(32) ^ bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut slot = (point.iter().map(|x| x.to_bits()).fold(0, mix) >> (64 - self.slots.len().ilog2())) as usize;
        while self.slots[slot] != 0 && self.content.points[self.slots[slot] as usize - 1] != point {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }
}

#[cfg(test)]
pub mod tests;
