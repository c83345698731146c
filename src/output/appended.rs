//! Encodes a grid as a `.vtu` with raw appended data, zlib-compressed in blocks.
//!
//! Compressing all of a frame takes longer than a solve. So a block is compressed only if it differs from the
//! same block of the frame before, and computed values, which do not compress, are stored as they are.

use std::io::{Result, Write};
use std::slice;

use bytemuck::cast_slice;
use flate2::Compression;
use flate2::write::ZlibEncoder;

use super::grid::{Array, Grid};

/// Bytes in a block. This is eight times zlib's window, so cutting an array into blocks costs little compression.
const BLOCK: usize = 1 << 18;

#[derive(Default)]
struct Block {
    raw: Vec<u8>,
    compressed: Vec<u8>,
}

#[derive(Default)]
pub struct Encoder {
    /// For each array of the frame before, its blocks.
    blocks: Vec<Vec<Block>>,
}

impl Encoder {
    pub fn write(&mut self, out: &mut impl Write, grid: &Grid) -> Result<()> {
        let arrays = sections(grid).into_iter().flat_map(|(tag, arrays)| arrays.iter().map(move |array| (tag, array)));
        self.blocks.resize_with(arrays.clone().count(), Vec::new);
        let encoded = arrays.zip(&mut self.blocks).map(|((section, array), blocks)| encode(section, array, blocks));
        let encoded = encoded.collect::<Result<Vec<_>>>()?;
        let sizes = encoded.iter().map(|(header, _)| 8 * header.len() + header[3..].iter().sum::<u64>() as usize);
        write_markup(out, grid, &sizes.collect::<Vec<_>>())?;
        // Last array first. meshio rewrites offsets while it searches for them, which is safe only in this order.
        for (header, blocks) in encoded.into_iter().rev() {
            out.write_all(cast_slice(&header))?;
            blocks.iter().try_for_each(|block| out.write_all(&block.compressed))?;
        }
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    }
}

fn sections(grid: &Grid) -> [(&'static str, &[Array]); 4] {
    [
        ("PointData", &grid.point_data),
        ("CellData", &grid.cell_data),
        ("Points", slice::from_ref(&grid.points)),
        ("Cells", &grid.cells),
    ]
}

/// Brings `blocks` up to date. Returns VTK's header, and the blocks that the array fills.
fn encode<'a>(section: &str, array: &Array, blocks: &'a mut Vec<Block>) -> Result<(Vec<u64>, &'a [Block])> {
    let (bytes, computed) = (&array.bytes, section.ends_with("Data") && array.kind.starts_with("Float"));
    // What lists the cells is the same from frame to frame, and so worth more effort than the points.
    let effort = match section {
        _ if computed => Compression::none(),
        "Points" => Compression::fast(),
        _ => Compression::new(3),
    };
    let count = bytes.len().div_ceil(BLOCK);
    blocks.resize_with(count.max(blocks.len()), Block::default);
    let mut header = [count, BLOCK, bytes.len() % BLOCK].map(|size| size as u64).to_vec();
    for (raw, block) in bytes.chunks(BLOCK).zip(&mut *blocks) {
        if block.raw != raw {
            block.compressed.clear();
            let mut encoder = ZlibEncoder::new(&mut block.compressed, effort);
            encoder.write_all(raw)?;
            encoder.finish()?;
            block.raw.clear();
            block.raw.extend_from_slice(if computed { &[] } else { raw });
        }
        header.push(block.compressed.len() as u64);
    }
    Ok((header, &blocks[..count]))
}

fn write_markup(out: &mut impl Write, grid: &Grid, sizes: &[usize]) -> Result<()> {
    let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
    writeln!(out, "<?xml version=\"1.0\"?>")?;
    write!(out, "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" ")?;
    writeln!(out, "header_type=\"UInt64\" compressor=\"vtkZLibDataCompressor\">\n<UnstructuredGrid>")?;
    writeln!(out, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">", grid.points.tuples, grid.cells[2].tuples)?;
    let (mut offset, mut sizes) = (sizes.iter().sum::<usize>(), sizes.iter());
    for (tag, section) in sections(grid) {
        let shown = if tag.ends_with("Data") { format!(" Scalars=\"{}\"", section[0].name) } else { String::new() };
        writeln!(out, "<{tag}{shown}>")?;
        for (Array { name, kind, components, .. }, size) in section.iter().zip(&mut sizes) {
            offset -= size;
            let components =
                if *components > 1 { format!(" NumberOfComponents=\"{components}\"") } else { String::new() };
            write!(out, "<DataArray type=\"{kind}\" Name=\"{name}\"{components} ")?;
            writeln!(out, "format=\"appended\" offset=\"{offset}\"/>")?;
        }
        writeln!(out, "</{tag}>")?;
    }
    write!(out, "</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_")
}
