//! Runs every command and every case in the README, the manual and `--help`.

#![cfg(unix)]

use std::f64::consts::PI;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::harness::{LOOPBACK, SAIMC, assert_near};

/// What cannot run inside the tests, and what runs it instead.
const ELSEWHERE: [(&str, &str); 4] = [
    ("cargo test", ".ci/run"),
    ("cargo install", ".ci/install"),
    ("cargo run --release --example", ".ci/install"),
    ("pip install", ".ci/install"),
];

/// They need the right to install packages, or hypre and a quiet machine.
const BENCHMARK: [&str; 2] = ["apt-get install", "cargo bench"];

/// Without MPI these are passed over. With it, `mpirun` stands in for Slurm.
const LAUNCHERS: [&str; 2] = ["mpirun", "srun"];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<PathBuf> {
    let docs = root().join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .chain([root().join("README.md")])
        .collect()
}

/// The language and the text of each fenced block.
fn blocks(page: &Path) -> Vec<(String, String)> {
    let text = fs::read_to_string(page).unwrap();
    let fenced = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    fenced.map(|(language, text)| (language.to_owned(), text.to_owned())).collect()
}

/// An empty folder, but for the checkout's cases.
fn workplace() -> TempDir {
    let folder = TempDir::new().unwrap();
    std::os::unix::fs::symlink(root().join("cases"), folder.path().join("cases")).unwrap();
    folder
}

fn shell(folder: &Path, line: &str) -> String {
    let path = format!("{}:{}", Path::new(SAIMC).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    let line =
        line.replace("cargo run --release -- ", "saimc ").replace("srun --mpi=pmix --cpus-per-task=8", "mpirun -n 2");
    shell.args(["-c", &line]).env("PATH", path).env("HOME", folder).envs(LOOPBACK);
    let output = shell.current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_command_and_case_of_the_manual_runs() {
    let mut ran = 0;
    for page in pages() {
        let (folder, mut printed) = (workplace(), String::new());
        for (language, text) in blocks(&page) {
            match &*language {
                "sh" => {
                    for line in text.lines().filter(|line| !BENCHMARK.iter().any(|start| line.starts_with(start))) {
                        match ELSEWHERE.iter().find(|(start, _)| line.starts_with(start)) {
                            Some((start, script)) => {
                                assert!(fs::read_to_string(root().join(script)).unwrap().contains(start))
                            }
                            None if cfg!(not(feature = "mpi"))
                                && LAUNCHERS.iter().any(|name| line.starts_with(name)) => {}
                            None => printed = shell(folder.path(), line),
                        }
                    }
                }
                "csv" => fs::write(folder.path().join("k.csv"), text).unwrap(),
                // A first line such as `# bar.toml` names the file.
                "toml" => {
                    let name = text.lines().next().unwrap().strip_prefix("# ").unwrap_or("snippet.toml");
                    fs::write(folder.path().join(name), &text).unwrap();
                    shell(folder.path(), &format!("saimc run {name}"));
                }
                "text" if page.file_stem().unwrap().to_string_lossy().starts_with("tutorial") => {
                    for quoted in text.lines() {
                        let is_quoted = |line: &str| line.split_whitespace().eq(quoted.split_whitespace());
                        assert!(printed.lines().any(is_quoted), "`{quoted}` is not in:\n{printed}");
                    }
                }
                // The library's page is a documentation test.
                "rust" => assert!(page.ends_with("library.md")),
                // The Python package's tests run this one.
                "python" => assert!(page.ends_with("python.md")),
                _ => assert_eq!(language, "text", "{}", page.display()),
            }
            ran += 1;
        }
    }
    assert!(ran > 12);
}

#[test]
fn the_tutorial_arrives_at_the_exact_answer() {
    let decay = 45.0 / (7800.0 * 460.0) * 120.0 * (PI / 0.1).powi(2);
    let series: f64 = [1.0, -3.0, 5.0].map(|n: f64| 4.0 / (PI * n) * (-decay * n * n).exp()).iter().sum();
    let answer = format!("**{:.3} °C**", 200.0 - 180.0 * series * series);
    assert!(fs::read_to_string(root().join("docs/tutorial.md")).unwrap().contains(&answer), "{answer}");
}

/// A tutorial gives the `exact` answer in bold, with so many `decimals`, and the bound that it quotes last under a `heading` covers that.
#[track_caller]
fn assert_arrives(tutorial: &str, heading: &str, exact: f64, decimals: usize) {
    let text = fs::read_to_string(root().join(format!("docs/tutorial-{tutorial}.md"))).unwrap();
    assert!(text.replace(',', "").contains(&format!("**{:.decimals$} ", exact.abs())), "{exact}");
    let (value, bound) = text.lines().rev().find_map(|line| line.strip_prefix(heading)?.split_once(" ± ")).unwrap();
    assert_near(value.parse().unwrap(), exact, bound.parse().unwrap());
}

#[test]
fn the_wall_loses_what_its_resistance_lets_through() {
    let weather = fs::read_to_string(root().join("cases/wall.csv")).unwrap();
    let air = |row: &str| row.split(';').nth(2).unwrap().replace(',', ".").parse::<f64>().unwrap();
    let degree_seconds: f64 = weather.lines().skip(3).map(|row| 3600.0 * (20.0 - air(row))).sum();
    assert_arrives(
        "wall",
        "total inflow xmin: ",
        degree_seconds / (1.0 / 7.7 + 0.2 / 0.8 + 0.1 / 0.04 + 1.0 / 25.0),
        0,
    );
}

#[test]
fn the_well_draws_down_as_theis_has_it() {
    let drawdown = |radius: f64| {
        let u = radius * radius * 2e-4 / (4.0 * 5e-3 * 86_400.0);
        let terms = (1..20)
            .scan(-1.0, |term, n| Some(std::mem::replace(term, -*term * u / f64::from(n + 1)) * -u / f64::from(n)));
        0.02 / (4.0 * PI * 5e-3) * (terms.sum::<f64>() - 0.577_215_664_9 - u.ln())
    };
    assert_arrives("well", "probe near: ", drawdown(570.0) - drawdown(30.0), 4);
    assert!(
        fs::read_to_string(root().join("docs/tutorial-well.md"))
            .unwrap()
            .contains(&format!("**{:.4} m**", drawdown(30.0)))
    );
}

#[test]
fn the_water_freezes_as_neumann_has_it() {
    let root_of =
        |rising: &dyn Fn(f64) -> f64| (1..60).fold(0.5, |at, k| at - rising(at).signum() * 0.5f64.powi(k + 1));
    let (ice, water): (f64, f64) = (2.2 / 1.9e6, 0.6 / 4.2e6);
    let front = root_of(&|l| {
        let in_water =
            0.6 * 5.0 * (-l * l * ice / water).exp() / libm::erfc(l * (ice / water).sqrt()) / (PI * water).sqrt();
        3.06e8 * l * ice.sqrt() + in_water - 2.2 * 20.0 * (-l * l).exp() / libm::erf(l) / (PI * ice).sqrt()
    });
    let place = root_of(&|at| libm::erf(at) - 0.5 * libm::erf(front));
    assert_arrives("freezing", "event frozen: t = ", (0.01 / place).powi(2) / ice, 0);
}

#[test]
fn every_example_of_the_help_runs() {
    let folder = workplace();
    let overview = shell(folder.path(), "saimc --help");
    let commands =
        overview.split("Commands:\n").nth(1).unwrap().lines().map_while(|line| line.split_whitespace().next());
    for command in [""].into_iter().chain(commands.filter(|&command| command != "help")) {
        let help = shell(folder.path(), &format!("saimc {command} --help"));
        let examples: Vec<_> = help.lines().filter(|line| line.starts_with("  saimc ")).collect();
        assert!(!examples.is_empty(), "{command}");
        examples.iter().for_each(|line| drop(shell(folder.path(), line)));
    }
}

#[test]
fn the_manual_has_every_key_of_the_schema() {
    let (schema, manual) = (
        shell(root(), "saimc schema"),
        ["case", "solvers"].map(|page| fs::read_to_string(root().join(format!("docs/{page}.md"))).unwrap()).concat(),
    );
    let mut pending = vec![serde_json::from_str::<serde_json::Value>(&schema).unwrap()];
    while let Some(value) = pending.pop() {
        for key in value["properties"].as_object().into_iter().flat_map(|keys| keys.keys()) {
            assert!(
                [format!("`{key}`"), format!("{key} = "), format!("[{key}")].iter().any(|form| manual.contains(form)),
                "{key}"
            );
        }
        pending.extend(
            value
                .as_object()
                .into_iter()
                .flat_map(|parts| parts.values())
                .chain(value.as_array().into_iter().flatten())
                .cloned(),
        );
    }
}
