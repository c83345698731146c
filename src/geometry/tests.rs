use fastrand::Rng;

use super::simplex::{along, length};
use super::*;

pub const STRIP: [&[u8]; 4] = [
    include_bytes!("../../tests/meshes/strip-22.msh"),
    include_bytes!("../../tests/meshes/strip-22-binary.msh"),
    include_bytes!("../../tests/meshes/strip-41.msh"),
    include_bytes!("../../tests/meshes/strip-41-binary.msh"),
];
pub const BAR: [&[u8]; 4] = [
    include_bytes!("../../tests/meshes/bar-22.msh"),
    include_bytes!("../../tests/meshes/bar-22-binary.msh"),
    include_bytes!("../../tests/meshes/bar-41.msh"),
    include_bytes!("../../tests/meshes/bar-41-binary.msh"),
];

/// Version 2.2, from nodes and elements separated by commas. An element is its type and its nodes, counted from 1.
pub fn msh(nodes: &str, elements: &str) -> String {
    let list = |items: Vec<String>| {
        let lines: Vec<_> = items.iter().zip(1..).map(|(item, tag)| format!("{tag} {item}\n")).collect();
        format!("{}\n{}", lines.len(), lines.concat())
    };
    let nodes = list(nodes.split(',').map(str::to_owned).collect());
    let elements = list(elements.split(',').map(|element| element.trim().replacen(' ', " 0 ", 1)).collect());
    format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}$EndNodes\n$Elements\n{elements}$EndElements\n")
}

/// The name and the size of each group.
fn sizes(macro_mesh: &MacroMesh) -> Vec<(&str, f64)> {
    let volume = |&element: &u32| macro_mesh.simplex(element as usize).volume();
    let area = |&slot: &u32| length(macro_mesh.simplex(split_slot(slot).0).normals()[split_slot(slot).1]);
    let bodies = macro_mesh.bodies.iter().map(|group| (&*group.name, group.members.iter().map(volume).sum()));
    let walls = macro_mesh.walls.iter().map(|group| (&*group.name, group.members.iter().map(area).sum()));
    bodies.chain(walls).map(|(name, size): (_, f64)| (name, (1e9 * size).round() / 1e9)).collect()
}

#[test]
fn all_four_formats_of_gmsh_give_the_geometry_that_was_drawn() {
    for (files, outside) in [(STRIP, 6.0), (BAR, 10.0)] {
        for bytes in files {
            let macro_mesh = MacroMesh::from_gmsh(bytes).unwrap();
            let bodies = [("copper", 1.0), ("Steel, <mild>", 1.0), ("all", 2.0)];
            let walls = [("left", 1.0), ("right end", 1.0), ("joint", 0.0), ("outside", outside)];
            assert_eq!(sizes(&macro_mesh), [&bodies[..], &walls].concat());
            assert!(macro_mesh.walls.iter().map(|wall| wall.is_buried).eq([false, false, true, false]));
            let copper = &macro_mesh.bodies[0].members;
            assert!(copper.iter().all(|&element| macro_mesh.simplex(element as usize).centroid()[0] < 1.0));
        }
    }
}

#[test]
fn text_may_come_from_any_editor() {
    for bytes in [STRIP[0], STRIP[2]] {
        let text = str::from_utf8(bytes).unwrap().replace("copper", "Kühler");
        let wide = [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
        let latin = text.chars().map(|c| c as u8).collect();
        let commented = format!("\u{feff}$Comments\n$Nodes\n$EndComments\n\n{}\n", text.replace('\n', " \r\n"));
        let expected = MacroMesh::from_gmsh(text.as_bytes()).unwrap().digest();
        for bytes in [wide, latin, commented.into_bytes(), text.trim_end().replace('\n', "\r").into_bytes()] {
            assert_eq!(MacroMesh::from_gmsh(&bytes).unwrap().digest(), expected);
        }
    }
}

#[test]
fn a_binary_file_may_come_from_a_big_endian_machine() {
    let ints = |values: &[i32]| values.iter().flat_map(|value| value.to_be_bytes()).collect::<Vec<_>>();
    let node = |tag: i32, point: [f64; 3]| [ints(&[tag]), point.map(f64::to_be_bytes).concat()].concat();
    let bytes = [
        &b"$MeshFormat\n2.2 1 8\n"[..],
        &ints(&[1]),
        b"\n$EndMeshFormat\n$Nodes\n3\n",
        &[node(7, [0.0, 0.0, 2.0]), node(900, [3.0, 0.0, 2.0]), node(2, [0.0, 5.0, 2.0])].concat(),
        b"\n$EndNodes\n$Elements\n1\n",
        &ints(&[2, 1, 2, 1, -4, 1, 2, 900, 7]),
        b"\n$EndElements\n",
    ];
    assert_eq!(sizes(&MacroMesh::from_gmsh(&bytes.concat()).unwrap()), [("4", 7.5)]);
}

#[test]
fn an_unfit_mesh_is_refused_with_its_fault() {
    let (square, solid) = ("0 0 0, 1 0 0, 1 1 0, 0 1 0", "0 0 0, 1 0 0, 0 1 0, 0 0 1, 0 0 -1");
    let good = msh(square, "2 1 2 3, 2 1 3 4");
    let table = [
        (msh(&format!("{square}, 0.5 0.5 0"), "2 1 2 3, 2 1 5 4, 2 5 3 4"), "meet without sharing a face"),
        (msh(&format!("{square}, 0 0 0, 1 1 0"), "2 1 2 3, 2 5 6 4"), "meet without sharing a face at (0.5, 0.5)"),
        (msh(&format!("{square}, 0.6 0.1 0, 0.9 0.1 0, 0.9 0.4 0"), "2 1 2 3, 2 5 6 7"), "not conforming"),
        (msh(&format!("{square}, -1 3 0"), "2 1 2 3, 2 1 3 4, 2 1 3 5"), "not conforming"),
        (msh(&format!("{solid}, 0.5 0.5 0"), "4 1 2 3 4, 4 1 2 6 5, 4 1 6 3 5"), "not conforming"),
        (msh(square, "2 1 2 3, 2 1 2 4"), "not conforming"),
        (
            msh(&format!("{square}, 0.3 0.3 0"), "2 1 2 3, 2 1 5 3"),
            "element 2 at (0.43333334, 0.43333334) is degenerate",
        ),
        (msh(square, "2 1 2 2"), "no area"),
        (msh(square, "4 1 2 3 4"), "no volume"),
        (msh(square, "21 1 2 3 4 1 2 3 4 1 2"), "order"),
        (msh(square, "1 1 2"), "no surface elements"),
        (msh(solid, "2 1 2 4, 2 1 2 3"), "does not lie in a plane"),
        (msh(square, "2 1 2 9"), "line 13, in $Elements: element 1 has node 9"),
        (msh("0 0 0, nan 0 0, 0 1 0", "2 1 2 3"), "node 2 has a coordinate"),
        (good.replace("2.2", "3"), "version 3 of"),
        (good.replace("$Nodes\n4", "$Nodes\n4000000000000"), "too short to hold them"),
        (good.replace("\n2  1 0 0", "\n1  1 0 0"), "listed twice"),
        (good.replace("\n2  1 0 0", "\n2  1,0 0 0"), "`1,0` stands where a number should"),
        (good.replace("$EndElements\n", ""), "cut short"),
        ("Point(1) = {0, 0, 0};".to_owned(), "no Gmsh mesh"),
    ];
    assert!(MacroMesh::from_gmsh(good.as_bytes()).is_ok());
    for (text, said) in table {
        let fault = MacroMesh::from_gmsh(text.as_bytes()).unwrap_err();
        assert!(fault.message.contains(said), "{text}: {fault:?}");
    }
}

#[test]
fn a_damaged_file_is_refused_or_read_and_takes_memory_in_proportion() {
    let (mut rng, mut read) = (Rng::with_seed(3), 0);
    for round in 0..6000 {
        let mut bytes = [STRIP, BAR][round % 2][round / 2 % 4].to_vec();
        match round % 5 {
            0 => bytes.truncate(rng.usize(..bytes.len())),
            1 => *rng.choice(&mut bytes).unwrap() = rng.choice([0, 1, 4, 0x7f, 0xff]).unwrap(),
            _ => crate::fuzz::damage(&mut rng, &mut bytes, "0123456789 -e.$\n\""),
        }
        let taken = allocation_counter::measure(|| read += usize::from(MacroMesh::from_gmsh(&bytes).is_ok())).bytes_max;
        assert!(taken < 2000 + 16 * bytes.len() as u64, "{taken} bytes for {}", bytes.len());
    }
    assert!((100..3000).contains(&read), "{read}");
}

#[test]
fn a_damaged_file_of_other_elements_is_refused_or_read() {
    let files: [&[u8]; 5] = [
        include_bytes!("../../tests/meshes/mixed.msh"),
        include_bytes!("../../tests/meshes/mixed-40.msh"),
        include_bytes!("../../tests/meshes/mixed-parts.msh"),
        include_bytes!("../../tests/meshes/ring.msh"),
        include_bytes!("../../tests/meshes/ring-all.msh"),
    ];
    let (mut rng, mut read) = (Rng::with_seed(4), 0);
    for round in 0..10_000 {
        let mut bytes = files[round % 5].to_vec();
        match round % 3 {
            0 => *rng.choice(&mut bytes).unwrap() = rng.choice(*b"0123456789\0\x01\xff").unwrap(),
            _ => crate::fuzz::damage(&mut rng, &mut bytes, "0123456789 -e.$\n\""),
        }
        read += usize::from(MacroMesh::from_gmsh(&bytes).is_ok());
    }
    assert!((200..8000).contains(&read), "{read}");
}

#[test]
fn the_search_finds_the_elements_that_a_scan_finds() {
    let mut rng = Rng::with_seed(5);
    let boxes = [
        MacroMesh::from_box(&[0.0; 2], &[2.0, 1.0], &[9, 5]),
        MacroMesh::from_box(&[0.0; 3], &[2.0, 1.0, 1.0], &[3, 2, 5]),
    ];
    for macro_mesh in boxes.into_iter().chain([STRIP[0], BAR[0]].map(|bytes| MacroMesh::from_gmsh(bytes).unwrap())) {
        let all = || 0..macro_mesh.elements.len();
        assert!((all().map(|element| macro_mesh.simplex(element).volume()).sum::<f64>() - 2.0).abs() < 1e-13);
        assert!(flaws::check(&macro_mesh, &|_| 0).is_ok());
        for _ in 0..300 {
            let vertex = *rng.choice(&macro_mesh.points).unwrap();
            let offset = [0, 1, 2].map(|axis| if axis < macro_mesh.dimension { rng.f64() - 0.5 } else { 0.0 });
            let point = along(vertex, f64::from(rng.bool()), offset);
            let mut found: Vec<_> = macro_mesh.holding(point).map(|(element, _)| element).collect();
            found.sort_unstable();
            assert_eq!(found, all().filter(|&k| macro_mesh.simplex(k).depth(point) >= -SLACK).collect::<Vec<_>>());
            let is_inside = point.iter().zip([2.0, 1.0, 1.0]).all(|(at, end)| (-1e-12..end + 1e-12).contains(at));
            assert_eq!(found.is_empty(), !is_inside);
        }
    }
}
