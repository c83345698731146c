//! The options that commands share.

use std::ffi::OsStr;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::thread::available_parallelism;

use clap::builder::{PossibleValue, TypedValueParser};
use clap::{Args, ValueHint};
use serde::Serialize;

use super::Result;
use super::console::Console;
use crate::case::{Case, Draft};
use crate::formats::text::Keyword;
use crate::output::Folder;
use crate::output::chart::{Chart, draw_charts};
use crate::parallel::memory::SHARED_BY;
use crate::parallel::{Ranks, Simd};
use crate::simulation::Failure;

/// What every command on a case takes.
#[derive(Args)]
pub struct Input {
    /// The case file, in TOML
    #[arg(value_hint = ValueHint::FilePath)]
    case: PathBuf,
    /// Override a key of the case with a TOML value, or else a string; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    pub manner: Manner,
}

/// What every command that writes results of a case takes.
#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    pub input: Input,
    /// The folder for the results [default: output/<case name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
}

/// What every command that computes takes.
#[derive(Args)]
pub struct Manner {
    /// The number of threads [default: one for each core, shared out among the ranks of an MPI run]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The vector instructions: avx512, avx2, neon or plain [default: the widest that the processor has]
    #[arg(long, value_name = "NAME", value_parser = lanes)]
    lanes: Option<Simd>,
    /// Print the results as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Print no tables and no progress
    #[arg(long)]
    quiet: bool,
}

/// Reads any spelling of a keyword, and lists the words in the help and the completions.
#[derive(Clone)]
pub struct Words<K>(PhantomData<K>);

pub fn keyword<K>() -> Words<K> {
    Words(PhantomData)
}

impl<K: Keyword + Send + Sync> TypedValueParser for Words<K> {
    type Value = K;

    fn parse_ref(&self, command: &clap::Command, argument: Option<&clap::Arg>, text: &OsStr) -> Result<K, clap::Error> {
        K::from_word.parse_ref(command, argument, text)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue>>> {
        Some(Box::new(K::words().into_iter().map(PossibleValue::new)))
    }
}

fn lanes(name: &str) -> Result<Simd, String> {
    let available = Simd::available();
    let names: Vec<_> = available.iter().map(|simd| simd.name()).collect();
    let position = names.iter().position(|known| known.eq_ignore_ascii_case(name));
    position.map(|k| available[k]).ok_or(format!("this processor has {}", names.join(", ")))
}

impl Manner {
    /// Does `work` on the chosen threads and lanes.
    pub fn install(&self, ranks: &Ranks, work: impl FnOnce(&Console) -> Result<()> + Send) -> Result<()> {
        let mut threads = self.threads.map_or(0, usize::from);
        if !ranks.is_alone() {
            let [on_machine, on_cores] = ranks.neighbours();
            SHARED_BY.get_or_init(|| on_machine);
            if threads == 0 && std::env::var_os("RAYON_NUM_THREADS").is_none() {
                threads = (available_parallelism().map_or(1, usize::from) / on_cores).max(1);
            }
        }
        self.lanes.inspect(|simd| simd.choose());
        let threads = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let threads = ranks.agree(threads.map_err(|cause| Failure::Usage {
            message: format!("cannot start threads: {cause}"),
            remedy: "lower --threads".into(),
        }))?;
        let console = Console::new(self.json, self.quiet).of(ranks);
        // Inside the pool, a sweep starts on the calling thread and waits for nobody to wake.
        threads.install(|| work(&console)).inspect_err(|_| console.end_progress())
    }
}

impl Input {
    pub fn with_case(&self, ranks: &Ranks, work: impl FnOnce(Case, &Console) -> Result<()> + Send) -> Result<()> {
        let loaded = Draft::load(&self.case).map_err(Failure::io("read the case", &self.case));
        let mut case =
            ranks.agree(loaded.and_then(|draft| Ok(Case::new(&Draft { overrides: self.set.clone(), ..draft? })?)))?;
        if ranks.alike(&format!("{}{:?}", case.text, case.overrides)) < ranks.size() {
            let message = format!("{}: the ranks have read different cases", self.case.display());
            return Err(Failure::Usage { message, remedy: "give all ranks the same file and arguments".into() });
        }
        case.ranks = ranks.clone();
        self.manner.install(ranks, |console| work(case, console))
    }
}

impl Common {
    pub fn folder(&self) -> PathBuf {
        self.out.clone().unwrap_or_else(|| Path::new("output").join(self.input.case.file_stem().unwrap_or_default()))
    }

    /// Writes a study's results as `name.json` and its charts as `name.png`, in so many `columns`.
    pub fn publish(
        &self,
        console: &Console,
        name: &str,
        results: &impl Serialize,
        columns: usize,
        charts: &[Chart],
    ) -> Result<()> {
        let folder = Folder::create(&self.folder())?;
        folder.write_json(&format!("{name}.json"), results)?;
        draw_charts(&folder, &format!("{name}.png"), columns, charts)?;
        console.say(&format!("\nWrote {name}.json and {name}.png to {}.", folder.path.display()));
        console.results(results)
    }
}
