//! `saimc init`.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;

use super::Result;
use super::console::Console;
use crate::formats::text::closest;
use crate::simulation::Failure;

macro_rules! files {
    ($ending:literal; $($name:literal),+) => { &[$(($name, include_str!(concat!("../../cases/", $name, $ending)))),+] };
}

const EXAMPLES: &[(&str, &str)] = files![
    ".toml";
    "template",
    "diff",
    "convect",
    "aniso",
    "annulus",
    "bored-block",
    "buried-pipe",
    "cube-decay",
    "fibre-composite",
    "fisher-wave",
    "fuse",
    "gray-scott",
    "heat-sink",
    "l-shape",
    "nafems-t2",
    "nafems-t3",
    "nafems-t4",
    "ogata-banks",
    "porous-convection",
    "porous-medium",
    "rotated-tensor",
    "smith-hutton",
    "wall"
];

/// They go beside the example of the same name.
const DATA: &[(&str, &str)] = files![""; "bored-block.geo", "bored-block.msh", "heat-sink.py", "heat-sink.stl", "l-shape.geo", "l-shape.msh", "wall.csv"];

#[derive(Args)]
pub struct Options {
    /// The example to write; without one, they are listed
    example: Option<String>,
    /// The file, or a folder for it, or - for standard output [default: <EXAMPLE>.toml]
    path: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(options: &Options, console: &Console) -> Result<()> {
    let Some(wanted) = &options.example else {
        console.say("Write one of these with `saimc init NAME`:\n");
        for (name, text) in EXAMPLES {
            let title = text.lines().find_map(|line| line.strip_prefix("title = ")).unwrap_or("");
            console.say(&format!("  {name:<19}{}", title.trim_matches('"')));
        }
        return Ok(());
    };
    let (name, text) = find(wanted)?;
    let file = format!("{name}.toml");
    let data = DATA.iter().filter(|(file, _)| Path::new(file).with_extension("") == Path::new(name));
    let path = match &options.path {
        Some(path) if path == Path::new("-") => {
            if data.count() > 0 {
                console.alert("note", &format!("this case needs its data, which `saimc init {name}` writes beside it"));
            }
            return console.print(text);
        }
        Some(path) if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) => path.join(file),
        path => path.clone().unwrap_or(file.into()),
    };
    let folder = path.parent().unwrap_or(Path::new(""));
    fs::create_dir_all(folder).map_err(Failure::io("create the folder", folder))?;
    let is_wanted = |(path, text): &(PathBuf, &str)| !fs::read(path).is_ok_and(|there| there == text.as_bytes());
    let data = data.map(|&(file, text)| (folder.join(file), text)).filter(is_wanted);
    let files: Vec<_> = [(path.clone(), text)].into_iter().chain(data).collect();
    if let Some((path, _)) = files.iter().find(|(path, _)| !options.force && path.symlink_metadata().is_ok()) {
        let remedy = "give another path, or add --force to replace it".into();
        return Err(Failure::Usage { message: format!("{} exists already", path.display()), remedy });
    }
    for (path, text) in &files {
        let file = if options.force { File::create(path) } else { File::create_new(path) };
        file.and_then(|mut file| file.write_all(text.as_bytes())).map_err(Failure::io("write", path))?;
    }
    files[1..].iter().for_each(|(path, _)| console.say(&format!("Wrote {}.", path.display())));
    console.say(&format!("Wrote {0}. Run it with `saimc run {0}`.", path.display()));
    Ok(())
}

fn find(wanted: &str) -> Result<(&'static str, &'static str)> {
    let spelt = wanted.to_lowercase().replace('_', "-");
    let spelt = spelt.trim_end_matches(".toml");
    EXAMPLES.iter().copied().find(|&(name, _)| name == spelt).ok_or_else(|| Failure::Usage {
        message: format!("there is no example `{wanted}`"),
        remedy: closest(spelt, EXAMPLES.iter().map(|&(name, _)| name)).map_or(
            "`saimc init` lists them; for a case of your own, start with `saimc init template my-case.toml`".into(),
            |meant| format!("did you mean `{meant}`?"),
        ),
    })
}
