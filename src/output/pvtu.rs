//! The `.pvtu` that joins the ranks' pieces of a frame.

use vtkio::model::{Attribute, UnstructuredGridPiece};

use super::appended::type_name;

/// All `sources` have the arrays of `piece`.
pub fn markup(piece: &UnstructuredGridPiece, sources: impl Iterator<Item = String>) -> String {
    let array = |name: &str, components: usize, buffer| {
        format!("<PDataArray type=\"{}\" Name=\"{name}\" NumberOfComponents=\"{components}\"/>\n", type_name(buffer))
    };
    let mut text = String::from("<?xml version=\"1.0\"?>\n<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\">\n");
    text += "<PUnstructuredGrid GhostLevel=\"0\">\n";
    let sections = [("PPointData", "", &piece.data.point), ("PCellData", " Vectors=\"flux\"", &piece.data.cell)];
    for (section, vectors, attributes) in sections {
        text += &format!("<{section} Scalars=\"u\"{vectors}>\n");
        for attribute in attributes {
            if let Attribute::DataArray(data) = attribute {
                text += &array(&data.name, data.num_comp(), &data.data);
            }
        }
        text += &format!("</{section}>\n");
    }
    text += &format!("<PPoints>\n{}</PPoints>\n", array("Points", 3, &piece.points));
    text.extend(sources.map(|source| format!("<Piece Source=\"{source}\"/>\n")));
    text + "</PUnstructuredGrid>\n</VTKFile>\n"
}
