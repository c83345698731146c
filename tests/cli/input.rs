//! Input as people save it, and input beyond the limits.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::harness::{Run, launch, limited};

const CASE: &str = "title = \"Wärme 20 °C\"\n[field.'ç']\nfile = \"Maße.csv\"\n[equation]\ndiffusion = \"ç\"\nsource = 1
[boundary]\ndefault = { value = 0 }\n[mesh]\nmax_level = 3\n[solver]\npreconditioner = \"sai-mc\"\n[output]\nplots = false\nprobes = { \"Süd\" = [0.3, 0.2] }\n";

fn run_files(case: &[u8], data: &[u8]) -> Run {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("Fall ü.toml"), case).unwrap();
    fs::write(folder.path().join("Maße.csv"), data).unwrap();
    launch("run", folder.path().join("Fall ü.toml").to_str().unwrap(), &[])
}

#[test]
fn every_way_of_saving_a_case_and_its_data_gives_the_same_result() {
    let result = |run: Run| (run.errors(), run.json("summary.json").0["title"].clone(), run.text("readings.csv"));
    let expected = result(run_files(CASE.as_bytes(), b"1.5,20,3\n0.25,5,600\n"));
    let (case, data) = (
        CASE.replace('\n', "\r\n").replace("sai-mc", "SAI_MC"),
        "Durchlässigkeit;;\r\nk1;k2;k3\r\n1,5;2D1;3\r\n;;\r\n0,25;5;6,0E+02\r\n",
    );
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.chars().map(|c| c as u8).collect(),
    ];
    for encode in encodings {
        assert_eq!(result(run_files(&encode(&case), &encode(data))), expected);
    }
    run_files(CASE.as_bytes(), b"k\n1,2\n\n3,\n").assert_fails(2, "Maße.csv: line 4, value 2: the cell is empty");
}

#[cfg(target_os = "linux")]
#[test]
fn input_past_a_limit_is_refused_by_name_under_a_memory_cap() {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();
    let sparse = |name: &str, size: u64| fs::File::create(Path::new(&path(name))).unwrap().set_len(size).unwrap();
    sparse("huge.csv", 5_000_000_000);
    sparse("large.csv", 200_000_000);
    let chain: String = (0..30_000).map(|k| format!("c{k} = 'c{} + 1'\n", (k + 1) % 30_000)).collect();
    let table = [
        ("# remark\n".repeat(500_000), "limit of 4 MB"),
        (format!("equation.source = '{}1'", "x + ".repeat(30_000)), "limit is 100000"),
        (format!("equation.source = '{}1'", "-(".repeat(5000)), "nests more than 200"),
        (format!("equation.source = {}", "[".repeat(100_000)), "recurs"),
        (format!("[constants]\n{chain}"), "circle"),
        ("mesh.max_level = 25".into(), "from 1 to 24"),
        ("mesh.min_level = 11".into(), "ulimit -v"),
        ("mesh.max_level = 14\nadapt.keep = 1".into(), "ulimit -v"),
        ("time = { end = 1, step = 1e-9 }".into(), "limit is 100000000"),
        ("field.k.file = 'huge.csv'".into(), "limit is 4.0 GB"),
        ("field.k.file = 'large.csv'".into(), "ulimit -v"),
    ];
    for (case, named) in table {
        fs::write(path("case.toml"), case).unwrap();
        limited("-v 500000", "run", &path("case.toml"), &["--threads", "2"]).assert_fails(2, named);
    }
    limited("-v 500000", "run", "/dev/zero", &[]).assert_fails(2, "limit of 4 MB");
}

#[test]
fn a_user_s_text_stays_text() {
    let sets = ["title=</script><b>&\u{1b}[31m/*DATA*/", "output.plots=false"];
    let folder = TempDir::new().unwrap();
    let case = folder.path().join("case.toml");
    fs::write(&case, "mesh.max_level = 1\n[output.probes]\n'=1+1' = [0, 0]\n\"a,\\\"\\n</script>\" = [1, 1]").unwrap();
    let run = launch("run", case.to_str().unwrap(), &sets);
    let header = csv::Reader::from_path(run.file("readings.csv")).unwrap().headers().unwrap().clone();
    assert_eq!([&header[2], &header[3]], ["probes.=1+1", "probes.a,\"\n</script>"]);
    let page = run.text("report.html");
    assert!(page.matches("</script>").count() == 2 && !page.contains("<b>&") && !run.output.stdout.contains(&0x1b));
}
