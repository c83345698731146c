//! The output folder. A file appears under its name only when it is whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::Result;
use crate::linear::Equation;
use crate::simulation::Failure;
use crate::sparse::market;

/// What a run writes at the top of the folder.
const OF_A_RUN: [&str; 11] = [
    "solution.pvd",
    "summary.json",
    "steps.csv",
    "readings.csv",
    "readings.png",
    "solution.png",
    "history.png",
    "timing.png",
    "A.mtx",
    "b.mtx",
    "x.mtx",
];

#[derive(Clone, Debug)]
pub struct Folder {
    pub path: PathBuf,
}

impl Folder {
    pub fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(Failure::io("create the folder", path))?;
        Ok(Self { path: path.to_owned() })
    }

    pub fn frame_name(number: usize) -> String {
        format!("frames/frame_{number:05}.vtu")
    }

    /// Removes what an earlier run wrote, and nothing else.
    pub fn clear_run(&self) -> Result<()> {
        let is_frame = |path: &PathBuf| {
            let name = path.file_name().and_then(|name| name.to_str()).unwrap_or("");
            name.strip_prefix("frame_")
                .and_then(|name| name.strip_suffix(".vtu"))
                .is_some_and(|number| number.parse::<u64>().is_ok())
        };
        let frames = fs::read_dir(self.path.join("frames")).into_iter().flatten().flatten().map(|entry| entry.path());
        for path in OF_A_RUN.iter().map(|name| self.path.join(name)).chain(frames.filter(is_frame)) {
            match fs::remove_file(&path) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                    return Err(Failure::io("replace", &path)(cause));
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn write(&self, name: &str, content: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<()> {
        let (path, partial) = (self.path.join(name), self.path.join(format!("{name}.partial")));
        let written = File::create(&partial).and_then(|file| {
            let mut out = BufWriter::new(file);
            content(&mut out)?;
            out.flush()?;
            fs::rename(&partial, &path)
        });
        written.inspect_err(|_| drop(fs::remove_file(&partial))).map_err(Failure::io("write", &path))
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, |out| {
            serde_json::to_writer_pretty(&mut *out, value)?;
            writeln!(out)
        })
    }

    /// Writes `A.mtx` and `b.mtx`, with the unknowns in the order of a frame's cells.
    pub fn export<const D: usize>(&self, equation: &Equation<'_, D>) -> Result<()> {
        self.write("A.mtx", |out| market::write_matrix(out, &equation.system.to_sparse()))?;
        self.export_vector("b.mtx", &equation.system.forest.flatten(equation.rhs))
    }

    pub fn export_vector(&self, name: &str, vector: &[f64]) -> Result<()> {
        self.write(name, |out| market::write_vector(out, vector))
    }
}
