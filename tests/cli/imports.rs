//! The rules of docs/architecture.md: what each folder may import, and that no files import one another in a ring.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each folder of `src/`, with those that it may import besides `parallel` and `formats`.
const ALLOWED: [(&str, &str); 17] = [
    ("cli", "output study uncertainty simulation discretisation case sparse krylov settings"),
    ("api", "output uncertainty simulation discretisation case sparse krylov settings"),
    ("output", "uncertainty simulation discretisation case settings"),
    ("study", "uncertainty simulation discretisation case settings"),
    ("uncertainty", "simulation discretisation case"),
    ("simulation", "discretisation case expr geometry krylov settings"),
    ("blocks", "discretisation case expr geometry sparse krylov settings"),
    ("simplices", "discretisation case expr geometry sparse krylov settings"),
    ("discretisation", "case expr geometry sparse krylov settings"),
    ("case", "expr geometry settings"),
    ("expr", "geometry"),
    ("geometry", ""),
    ("sparse", "krylov settings"),
    ("krylov", "settings"),
    ("settings", ""),
    ("formats", ""),
    ("parallel", ""),
];

/// The one file outside the engines that may name them.
const PICKS_AN_ENGINE: &str = "simulation::engine";

/// The code of each module but the tests, by its path from the crate's root.
struct Sources(BTreeMap<String, String>);

impl Sources {
    fn of_the_crate() -> Self {
        let (mut sources, mut open) =
            (BTreeMap::new(), vec![(Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), vec![])]);
        while let Some((path, module)) = open.pop() {
            for entry in fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()) {
                let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
                let own = [module.clone(), Vec::from_iter((name != "mod").then(|| name.clone()))].concat();
                match entry.extension() {
                    _ if ["tests", "reference", "fuzz", "lib", "main"].contains(&&*name) => {}
                    None => open.push((entry, own)),
                    Some(kind) if kind == "rs" => {
                        drop(sources.insert(own.join("::"), fs::read_to_string(entry).unwrap()))
                    }
                    Some(_) => {}
                }
            }
        }
        Self(sources)
    }

    /// Every path that a module names from `crate`, `super` or a child, and whether it only passes that on.
    fn paths(&self, module: &str) -> Vec<(String, bool)> {
        let code: Vec<_> = self.0[module].lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        let code = code.join("\n");
        let is_name = |c: char| c.is_alphanumeric() || c == '_';
        let mut found = Vec::new();
        for (at, _) in code.match_indices("::") {
            let before = code[..at].trim_end_matches(is_name);
            let start = match &code[before.len()..at] {
                _ if before.ends_with([':', '$']) => continue,
                "crate" => String::new(),
                "super" => module.rsplit_once("::").map_or(String::new(), |(parent, _)| parent.to_owned()),
                child if self.0.contains_key(&join(module, child)) => join(module, child),
                _ => continue,
            };
            let is_export = ["pub use ", "pub(crate) use "].iter().any(|words| before.ends_with(words));
            expand(&start, &mut &code[at + 2..], &mut |path| found.push((path, is_export)));
        }
        found
    }

    /// The module that defines what `path` names.
    fn home(&self, path: &str) -> String {
        let mut module = path;
        while !self.0.contains_key(module) {
            module = module.rsplit_once("::").unwrap_or_else(|| panic!("{path} is in no module")).0;
        }
        let name = path[module.len()..].split("::").nth(1);
        let passed_on = self.paths(module).into_iter().find(|(from, _)| from.rsplit("::").next() == name);
        passed_on.map_or(module.to_owned(), |(from, _)| self.home(&from))
    }

    fn breaches(&self) -> Vec<String> {
        let folder = |path: &str| path.split("::").next().unwrap().to_owned();
        let mut found = Vec::new();
        for (module, (path, _)) in
            self.0.keys().flat_map(|own| self.paths(own).into_iter().map(move |path| (own, path)))
        {
            let (from, to) = (folder(module), folder(&path));
            let allowed = ALLOWED.iter().find(|row| row.0 == from).expect("every folder has a row").1;
            let is_basic = from != "parallel" && ["parallel", "formats"].contains(&&*to);
            let is_pick = module == PICKS_AN_ENGINE && ["blocks", "simplices"].contains(&&*to);
            if !(from == to || is_basic || is_pick || allowed.split(' ').any(|other| other == to)) {
                found.push(format!("{module} imports {path}"));
            }
        }
        found
    }

    /// The imports that lie on a ring.
    fn rings(&self) -> Vec<String> {
        let imports = |module: &String| -> BTreeSet<String> {
            let used = self.paths(module).into_iter().filter(|(_, is_export)| !is_export);
            used.map(|(path, _)| self.home(&path)).filter(|home| home != module).collect()
        };
        let graph: BTreeMap<_, _> = self.0.keys().map(|module| (module, imports(module))).collect();
        let reaches = |from: &String, to: &String| {
            let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
            while let Some(module) = open.pop() {
                open.extend(graph[module].iter().filter(|&next| seen.insert(next)));
            }
            seen.contains(to)
        };
        let edges = graph.iter().flat_map(|(&from, all)| all.iter().map(move |to| (from, to)));
        edges.filter(|(from, to)| reaches(to, from)).map(|(from, to)| format!("{from} imports {to}")).collect()
    }
}

fn join(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}::{name}") }
}

/// Reads a path or a tree of them, such as `a::{b, c::d}`, off the front of `text`.
fn expand(prefix: &str, text: &mut &str, found: &mut dyn FnMut(String)) {
    *text = text.trim_start();
    if let Some(rest) = text.strip_prefix('{') {
        *text = rest;
        while !text.trim_start().starts_with('}') {
            expand(prefix, text, found);
            *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        *text = &text.trim_start()[1..];
        return;
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    let path = match name {
        "" | "self" => prefix.to_owned(),
        "super" => prefix.rsplit_once("::").map_or("", |(parent, _)| parent).to_owned(),
        _ => join(prefix, name),
    };
    *text = rest.strip_prefix("::").unwrap_or(rest);
    if rest.starts_with("::") { expand(&path, text, found) } else { found(path) }
}

#[test]
fn each_folder_imports_only_what_it_may() {
    let breaches = Sources::of_the_crate().breaches();
    assert!(breaches.is_empty(), "{breaches:#?}");
}

#[test]
fn no_files_import_one_another() {
    let rings = Sources::of_the_crate().rings();
    assert!(rings.is_empty(), "{rings:#?}");
}

#[test]
fn a_breach_and_a_ring_are_found() {
    let files = [
        ("sparse", "pub use lu::Lu;"),
        ("sparse::lu", "use super::matrix::Matrix;"),
        ("sparse::matrix", "use super::{Lu};"),
        ("case", "fn read() { crate::sparse::Lu::new(); }"),
    ];
    let sources = Sources(files.map(|(module, code)| (module.to_owned(), code.to_owned())).into());
    assert_eq!(sources.breaches(), ["case imports sparse::Lu::new"]);
    assert_eq!(sources.rings(), ["sparse::lu imports sparse::matrix", "sparse::matrix imports sparse::lu"]);
}
