use super::*;

const TETRAHEDRON: [Corners; 4] = {
    let [o, x, y, z] = [[0.0; 3], [1.5, 0.0, 0.0], [0.0, 1.5, 0.0], [0.0, 0.0, 1.5]];
    [[o, y, x], [o, x, z], [o, z, y], [x, y, z]]
};

pub fn text(triangles: &[Corners]) -> String {
    let facet = |corners: &Corners| {
        let corners = corners.map(|[x, y, z]| format!("vertex {x:e} {y:e} {z:e}\n")).concat();
        format!("facet normal 0 0 0\nouter loop\n{corners}endloop\nendfacet\n")
    };
    format!("solid part\n{}endsolid part\n", triangles.iter().map(facet).collect::<String>())
}

pub fn binary(triangles: &[Corners]) -> Vec<u8> {
    let mut bytes = format!("{:80}", "solid in binary").into_bytes();
    bytes.extend((triangles.len() as u32).to_le_bytes());
    for corners in triangles {
        bytes.extend([f64::NAN; 3].iter().chain(corners.as_flattened()).flat_map(|&x| (x as f32).to_le_bytes()));
        bytes.extend([0, 0]);
    }
    bytes
}

fn counted(count: u32) -> Vec<u8> {
    let mut bytes = binary(&TETRAHEDRON);
    bytes[80..HEADER].copy_from_slice(&count.to_le_bytes());
    bytes
}

#[test]
fn every_dialect_gives_the_same_triangles() {
    let (plain, expected) = (text(&TETRAHEDRON), read(&binary(&TETRAHEDRON)).unwrap());
    assert_eq!((expected.points.len(), expected.triangles.len()), (4, 4));
    let texts = [
        plain.clone(),
        plain.to_uppercase().replace('\n', "\r\n"),
        plain.replace('\n', " "),
        format!("\u{feff}\n {plain}"),
        plain.replace("endsolid part\n", ""),
        plain.replace(" part", ""),
        plain.replace("part", "a facet of my solid Träger 2"),
        plain.replace("1.5e0", "0.15D+01"),
        plain.replace('.', ","),
        plain.replacen(" 0e0", " -0", 5),
        plain.replace("normal 0 0 0", "normal -1.#IND nan 1"),
        plain.replace(" normal 0 0 0", ""),
        text(&[&TETRAHEDRON[..], &[[[7.0; 3], [7.0; 3], [8.0; 3]]]].concat()),
    ];
    let wide = plain.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let tails = [&b"\r\n"[..], &[0; 100], &[0xff; 50], &b"Exported by a program. ".repeat(50)];
    let padded = tails.map(|tail| [&counted(4), tail].concat());
    let miscounted = [0, 1, 3, 5, u32::MAX].map(counted);
    for bytes in texts.map(String::into_bytes).into_iter().chain([wide]).chain(padded).chain(miscounted) {
        let content = read(&bytes).unwrap_or_else(|error| panic!("{error:?}: {}", String::from_utf8_lossy(&bytes)));
        assert_eq!((&content.points, &content.triangles), (&expected.points, &expected.triangles));
    }
}

#[test]
fn faults_are_named_with_their_place() {
    let (plain, mut infinite) = (text(&TETRAHEDRON), TETRAHEDRON);
    infinite[2][1][0] = f64::INFINITY;
    for (bytes, expected) in [
        (Vec::new(), "is empty"),
        ("solid\nendsolid\n".into(), "no triangles"),
        (binary(&[]), "no triangles"),
        ("ISO-10303-21;".into(), "no STL file"),
        (text(&infinite).into(), "line 19 has `inf` in place of a finite number"),
        (binary(&infinite), "triangle 3 has a corner that is not finite"),
        (plain[..plain.len() - 36].into(), "ends in the facet of line 23"),
        (plain.replacen("endloop", "vertex 1 1 1 endloop", 1).into(), "line 2 has 4 corners"),
        (plain.replacen("endfacet\n", "", 1).into(), "line 8 has `facet`"),
        (plain.replace("endsolid", "\0").into(), "line 30 is not text"),
        (counted(4)[..200].into(), "ends in triangle 3 of 4"),
        (counted(4)[..83].into(), "83 bytes are too few"),
    ] {
        let message = read(&bytes).unwrap_err().message;
        assert!(message.contains(expected), "{message}");
    }
}

/// Zeros that are never touched take no memory.
#[test]
fn too_many_triangles_are_refused() {
    let mut bytes = vec![0; HEADER + RECORD * (MAX_TRIANGLES + 1)];
    bytes[80..HEADER].copy_from_slice(&(MAX_TRIANGLES as u32 + 1).to_le_bytes());
    assert!(read(&bytes).unwrap_err().message.contains("more than 20 million triangles"));
}
