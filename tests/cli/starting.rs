//! What a new user meets first: `init`, `check`, and the terminal.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::harness::{Json, SAIMC, assert_near};

fn saimc_in(folder: &Path, arguments: &[&str]) -> (Option<i32>, String) {
    let output = Command::new(SAIMC).args(arguments).current_dir(folder).output().unwrap();
    (
        output.status.code(),
        String::from_utf8(if output.status.success() { output.stdout } else { output.stderr }).unwrap(),
    )
}

fn check(case: &str) -> Json {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("case.toml"), case).unwrap();
    let (code, text) = saimc_in(folder.path(), &["check", "case.toml", "--json"]);
    assert!(code == Some(0) && folder.path().read_dir().unwrap().count() == 1, "{text}");
    Json(serde_json::from_str(&text).unwrap())
}

#[test]
fn init_writes_every_case_of_the_gallery_and_none_draws_a_warning() {
    let folder = TempDir::new().unwrap();
    let listing = saimc_in(folder.path(), &["init"]).1;
    for file in
        Path::new(env!("CARGO_MANIFEST_DIR")).join("cases").read_dir().unwrap().map(|entry| entry.unwrap().path())
    {
        let (name, empty) = (file.file_stem().unwrap().to_str().unwrap(), TempDir::new().unwrap());
        assert!(listing.contains(name) && saimc_in(empty.path(), &["init", name]).0 == Some(0), "{name}");
        assert!(fs::read(empty.path().join(file.file_name().unwrap())).unwrap() == fs::read(&file).unwrap(), "{name}");
        let (code, text) = saimc_in(empty.path(), &["check", &format!("{name}.toml")]);
        assert!(code == Some(0) && text.ends_with("The case is valid.\n"), "{text}");
    }
    fs::write(folder.path().join("l-shape.msh"), "mine").unwrap();
    assert!(saimc_in(folder.path(), &["init", "l-shape"]).1.contains("l-shape.msh exists already"));
    assert!(folder.path().read_dir().unwrap().count() == 1 && saimc_in(folder.path(), &["init", "diff"]).0 == Some(0));
    for (arguments, said) in [(["init", "diff"], "--force"), (["init", "difff"], "did you mean `diff`")] {
        let (code, text) = saimc_in(folder.path(), &arguments);
        assert!(code == Some(2) && text.contains(said), "{text}");
    }
}

#[test]
fn check_says_what_the_run_would_be() {
    let outlook = check(
        "equation = { velocity = [8, 0], diffusion = 0.01 }\nboundary = { xmin.value = 1, xmax = 'outflow' }
        mesh = { min_level = 3, max_level = 5 }\ntime = { end = 1, step = 0.1 }\noutput.every = 3",
    );
    for (key, value) in [
        ("cells", 256.0),
        ("most_cells", 4096.0),
        ("steps", 10.0),
        ("frames", 5.0),
        ("peclet", 50.0),
        ("finest_peclet", 12.5),
    ] {
        assert_near(outlook.at(key), value, 1e-12);
    }
}

#[test]
fn check_warns_of_what_looks_unwise_and_of_nothing_else() {
    let table = [
        ("constants = { a = 1, b = 'a', c = 2 }\nequation.source = 'b'", Some("constants.c: nothing uses")),
        ("region = [{ box = [[1, 0], [2, 1]], source = 1 }]", Some("region[0]: this region holds no point")),
        ("region = [{ where = 'x > 0.6 && x < 0.4', source = 1 }]", Some("region[0]")),
        ("region = [{ where = 'hypot(x - 0.3, y - 0.3) < 1e-5', source = 1 }]", None),
        ("region = [{ where = 'x < t - 0.5', source = 1 }]", None),
        ("boundary.ymin = [{ where = 'y > 0.5', value = 1 }]", Some("boundary.ymin[0]: this patch")),
        (
            "boundary.ymin = [{ where = 'x < 0.6', value = 1 }, { where = 'x < 0.5', value = 2 }]",
            Some("boundary.ymin[1]"),
        ),
        ("boundary.ymin = ['outflow', { value = 2 }]", Some("boundary.ymin[1]")),
        ("boundary.default = [{ where = 'y > 0.99 || abs(x - 0.3) < 1e-6', value = 1 }]", None),
        ("equation.velocity = [1, 0]\nboundary.xmin.value = 1", Some("insulated wall xmax")),
        ("equation.velocity = ['sin(pi*x)', 0]", None),
        ("equation = { velocity = [99, 0], advection = 'central' }\nboundary.default = 'periodic'", Some("Péclet")),
    ];
    for (case, expected) in table {
        let outlook = check(&format!("mesh.max_level = 2\ntime = {{ end = 1, step = 1 }}\n{case}"));
        let warnings = outlook.0["warnings"].as_array().unwrap();
        let found = warnings.iter().all(|warning| warning.as_str().unwrap().contains(expected.unwrap_or("")));
        assert!(found && warnings.len() == usize::from(expected.is_some()), "{case}: {warnings:?}");
    }
}

#[test]
fn a_closed_pipe_stops_nothing_and_no_color_is_respected() {
    let folder = TempDir::new().unwrap();
    for arguments in [
        "init diff",
        "init",
        "schema",
        "completions zsh",
        "--help",
        "check diff.toml",
        "run diff.toml",
        "run diff.toml --json",
    ] {
        let closed = || Stdio::from(std::io::pipe().unwrap().1);
        let status = Command::new(SAIMC)
            .args(arguments.split(' '))
            .current_dir(folder.path())
            .stdout(closed())
            .stderr(closed())
            .status();
        assert!(status.unwrap().success(), "{arguments}");
    }
    assert!(folder.path().join("output/diff/summary.json").is_file());
    let is_coloured = |no_color: &str| {
        Command::new(SAIMC)
            .arg("--help")
            .env("CLICOLOR_FORCE", "1")
            .env("NO_COLOR", no_color)
            .output()
            .unwrap()
            .stdout
            .contains(&0x1b)
    };
    assert_eq!(["", "1"].map(is_coloured), [true, false]);
}
