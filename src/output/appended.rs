//! Encodes vtkio's model as a `.vtu` with raw appended data, zlib-compressed in blocks.
//!
//! vtkio's own encoder takes longer than a solve. This one compresses a block only if it differs from the
//! same block of the frame before, and stores computed values, which do not compress, as they are.

use std::io::{Error, Result, Write};

use bytemuck::cast_slice;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use vtkio::model::{Attribute, IOBuffer, UnstructuredGridPiece, VertexNumbers};

const BLOCK: usize = 1 << 18;

struct Array<'a> {
    section: &'static str,
    name: &'a str,
    kind: &'static str,
    components: usize,
    bytes: &'a [u8],
}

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
    pub fn write(&mut self, out: &mut impl Write, piece: &UnstructuredGridPiece) -> Result<()> {
        let VertexNumbers::XML { connectivity, offsets } = &piece.cells.cell_verts else {
            return Err(Error::other("cells in legacy form"));
        };
        let fits = offsets.last().is_none_or(|&last| last <= i32::MAX as u64);
        let indices = |all: &[u64]| match fits {
            true => IOBuffer::I32(all.iter().map(|&index| index as i32).collect()),
            false => IOBuffer::I64(all.iter().map(|&index| index as i64).collect()),
        };
        let types = IOBuffer::U8(piece.cells.types.iter().map(|&shape| shape as u8).collect());
        let topology = [("connectivity", indices(connectivity)), ("offsets", indices(offsets)), ("types", types)];

        let mut arrays = Vec::new();
        for (section, attributes) in [("PointData", &piece.data.point), ("CellData", &piece.data.cell)] {
            for attribute in attributes {
                let Attribute::DataArray(array) = attribute else {
                    return Err(Error::other("a field among the data"));
                };
                arrays.push(Array::new(section, &array.name, array.num_comp(), &array.data)?);
            }
        }
        arrays.push(Array::new("Points", "Points", 3, &piece.points)?);
        for (name, buffer) in &topology {
            arrays.push(Array::new("Cells", name, 1, buffer)?);
        }

        self.blocks.resize_with(arrays.len(), Vec::new);
        let encoded = arrays.iter().zip(&mut self.blocks).map(|(array, blocks)| array.encode(blocks));
        let encoded = encoded.collect::<Result<Vec<_>>>()?;
        let sizes = encoded
            .iter()
            .map(|(header, blocks)| 8 * header.len() + header[3..3 + blocks.len()].iter().sum::<u64>() as usize);
        write_markup(out, piece, &arrays, &sizes.collect::<Vec<_>>())?;
        // Last array first. meshio rewrites offsets while it searches for them, which is safe only in this order.
        for (header, blocks) in encoded.into_iter().rev() {
            out.write_all(cast_slice(&header))?;
            blocks.iter().try_for_each(|block| out.write_all(&block.compressed))?;
        }
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    }
}

pub fn type_name(buffer: &IOBuffer) -> &'static str {
    match buffer {
        IOBuffer::U8(_) => "UInt8",
        IOBuffer::I32(_) => "Int32",
        IOBuffer::I64(_) => "Int64",
        IOBuffer::F32(_) => "Float32",
        _ => "Float64",
    }
}

impl<'a> Array<'a> {
    fn new(section: &'static str, name: &'a str, components: usize, buffer: &'a IOBuffer) -> Result<Self> {
        let bytes = match buffer {
            IOBuffer::U8(values) => &values[..],
            IOBuffer::I32(values) => cast_slice(values),
            IOBuffer::I64(values) => cast_slice(values),
            IOBuffer::F32(values) => cast_slice(values),
            IOBuffer::F64(values) => cast_slice(values),
            _ => return Err(Error::other(format!("`{name}` has a type that is not written"))),
        };
        Ok(Self { section, name, kind: type_name(buffer), components, bytes })
    }

    /// Brings `blocks` up to date. Returns VTK's header, and the blocks that this array fills.
    fn encode<'b>(&self, blocks: &'b mut Vec<Block>) -> Result<(Vec<u64>, &'b [Block])> {
        let computed = self.section.ends_with("Data") && self.kind.starts_with("Float");
        // What lists the cells is the same from frame to frame, and so worth more effort than the points.
        let effort = Compression::new(if computed {
            0
        } else if self.section == "Points" {
            1
        } else {
            3
        });
        let count = self.bytes.len().div_ceil(BLOCK);
        blocks.resize_with(count.max(blocks.len()), Block::default);
        let mut header = [count, BLOCK, self.bytes.len() % BLOCK].map(|size| size as u64).to_vec();
        for (raw, block) in self.bytes.chunks(BLOCK).zip(&mut *blocks) {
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
}

fn write_markup(
    out: &mut impl Write,
    piece: &UnstructuredGridPiece,
    arrays: &[Array<'_>],
    sizes: &[usize],
) -> Result<()> {
    let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
    writeln!(out, "<?xml version=\"1.0\"?>")?;
    write!(out, "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" ")?;
    writeln!(out, "header_type=\"UInt64\" compressor=\"vtkZLibDataCompressor\">\n<UnstructuredGrid>")?;
    writeln!(out, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">", piece.num_points(), piece.cells.num_cells())?;
    let (mut offset, mut sizes) = (sizes.iter().sum::<usize>(), sizes.iter());
    for section in arrays.chunk_by(|a, b| a.section == b.section) {
        let Array { section: tag, name: first, .. } = section[0];
        let shown = if tag.ends_with("Data") { format!(" Scalars=\"{first}\"") } else { String::new() };
        writeln!(out, "<{tag}{shown}>")?;
        for (Array { name, kind, components, .. }, size) in section.iter().zip(&mut sizes) {
            offset -= size;
            let components =
                if *components > 1 { format!(" NumberOfComponents=\"{components}\"") } else { String::new() };
            writeln!(
                out,
                "<DataArray type=\"{kind}\" Name=\"{name}\"{components} format=\"appended\" offset=\"{offset}\"/>"
            )?;
        }
        writeln!(out, "</{tag}>")?;
    }
    write!(out, "</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_")
}
