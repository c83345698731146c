//! Runs every command and every case in the README, the manual and `--help`.

#![cfg(unix)]

use std::f64::consts::PI;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::harness::{LOOPBACK, SAIMC};

/// What cannot run inside the tests, and what runs it instead.
const ELSEWHERE: [(&str, &str); 3] =
    [("cargo test", ".ci/run"), ("cargo install", ".ci/install"), ("cargo run --release --example", ".ci/install")];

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
                "text" if page.ends_with("tutorial.md") => {
                    for quoted in text.lines() {
                        let is_quoted = |line: &str| line.split_whitespace().eq(quoted.split_whitespace());
                        assert!(printed.lines().any(is_quoted), "`{quoted}` is not in:\n{printed}");
                    }
                }
                // The library's page is a documentation test.
                "rust" => assert!(page.ends_with("library.md")),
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
