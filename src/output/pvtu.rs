//! The `.pvtu` that joins the ranks' pieces of a frame.

use super::grid::{Array, Grid};

/// All `sources` have the arrays of `piece`.
pub fn markup(piece: &Grid, sources: impl Iterator<Item = String>) -> String {
    let array = |Array { name, kind, components, .. }: &Array| {
        format!("<PDataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\"/>\n")
    };
    let mut text = String::from("<?xml version=\"1.0\"?>\n<VTKFile type=\"PUnstructuredGrid\" version=\"1.0\">\n");
    text += "<PUnstructuredGrid GhostLevel=\"0\">\n";
    for (section, arrays) in [("PPointData", &piece.point_data), ("PCellData", &piece.cell_data)] {
        let vectors = arrays.iter().find(|array| array.components == 3);
        let vectors = vectors.map_or(String::new(), |array| format!(" Vectors=\"{}\"", array.name));
        text += &format!("<{section} Scalars=\"{}\"{vectors}>\n", arrays[0].name);
        text.extend(arrays.iter().map(array));
        text += &format!("</{section}>\n");
    }
    text += &format!("<PPoints>\n{}</PPoints>\n", array(&piece.points));
    text.extend(sources.map(|source| format!("<Piece Source=\"{source}\"/>\n")));
    text + "</PUnstructuredGrid>\n</VTKFile>\n"
}
