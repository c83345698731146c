//! A case as a flat list of keys and values, with no trace of how it was laid out or spelt, so that a resumed run
//! can tell what has changed.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::defaults::{Entries, Meshing, as_of_equation, without_defaults};
use super::document::{Node, Value};
use super::error::Origin;
use super::mesh::Mesh;
use crate::expr::{Expr, Scope};
use crate::formats::text::Keyword;
use crate::geometry::Solid;

/// The tables that state the problem.
const PROBLEM: [&str; 8] = ["domain", "cutout", "unknown", "equation", "region", "point", "boundary", "event"];

const SIMPLICES: &str = "the mesh of simplices";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// What a run cannot change on its way.
    fixed: Entries,
    /// How it is solved.
    settings: Entries,
    /// Older checkpoints have this default for the first levels even on a stretched domain, and their meshes can go on.
    #[serde(skip)]
    usual_min_level: Option<String>,
}

pub struct Change {
    pub key: String,
    /// `None` if the key was not set.
    pub before: Option<String>,
    pub now: Option<String>,
}

impl Fingerprint {
    pub(super) fn new(
        document: &Node,
        scope: &Scope,
        mesh: &Mesh,
        solids: &[(Origin, Arc<Solid>)],
        transient: bool,
    ) -> Self {
        let mut print =
            Self { usual_min_level: mesh.usual_min_level.map(|level| level.to_string()), ..Self::default() };
        for node in document.leaves() {
            let (key, mut text) = (node.origin.key.clone(), canonical(node));
            let table = key.split(['.', '[']).next().unwrap_or("");
            let entries = match table {
                "region" if key.ends_with("].name") => &mut print.settings,
                "event" if key.ends_with(".stop") => &mut print.settings,
                "time" if key == "time.start" => &mut print.fixed,
                _ if PROBLEM.contains(&table) && as_of_equation(&key) != "equation.exact" => &mut print.fixed,
                "time" | "adapt" | "solver" if key != "time.end" => &mut print.settings,
                "mesh" if key == "mesh.max_cells" => &mut print.settings,
                "output" if key.starts_with("output.probes.") || key.starts_with("output.lines.") => {
                    &mut print.settings
                }
                _ => continue,
            };
            let is_name = ["].group", "].name"].iter().any(|end| key.ends_with(end))
                || table == "event" && key.ends_with(".watch");
            if let (Value::Text(name), true) = (&node.value, is_name) {
                entries.insert(key, name.clone());
                continue;
            }
            for name in Expr::names(&text) {
                if let Some(value) = scope.constants.get(name) {
                    entries.insert(format!("constants.{name}"), format!("{value:?}"));
                } else if let Some(field) = scope.fields.get(name) {
                    entries.entry(format!("field.{name}")).or_insert_with(|| field.digest());
                } else if let Some(table) = scope.tables.get(name) {
                    entries.entry(format!("table.{name}")).or_insert_with(|| table.digest());
                }
            }
            // Keywords have many spellings; the names of constants, fields and unknowns have one.
            if !Expr::names(&text).iter().any(|&name| name != "u" && scope.defines(name)) {
                text = text.to_lowercase().replace('_', "-");
            }
            entries.insert(key, text);
        }
        if *scope.unknowns.all != ["u"] {
            print.fixed.insert("the list of unknowns".to_owned(), scope.unknowns.all.join(", "));
        }
        // A solid counts by its shape, and not by the name of its file.
        print.fixed.extend(solids.iter().map(|(origin, solid)| (origin.key.clone(), solid.digest())));
        let resolved = [
            ("mesh.blocks", format!("{:?}", mesh.blocks)),
            ("mesh.min_level", mesh.min_level.to_string()),
            ("mesh.initial_level", mesh.initial_level.to_string()),
            ("mesh.interface", mesh.interface.word().to_owned()),
            ("time", if transient { "transient" } else { "steady" }.to_owned()),
        ];
        print.fixed.extend(resolved.map(|(key, value)| (key.to_owned(), value)));
        print.fixed.extend(mesh.macro_mesh.as_ref().map(|macro_mesh| (SIMPLICES.to_owned(), macro_mesh.digest())));
        print.settings.insert("mesh.max_level".to_owned(), mesh.max_level.to_string());
        print
    }

    /// The changes to the problem, and those to how it is solved. To write a default or to leave it out is no change.
    pub fn changes_since(&self, earlier: &Self) -> [Vec<Change>; 2] {
        let meshing = Meshing {
            on_simplices: self.fixed.contains_key(SIMPLICES),
            transient: self.fixed["time"] == "transient",
            min_level: &self.fixed["mesh.min_level"],
        };
        [(&earlier.fixed, &self.fixed), (&earlier.settings, &self.settings)].map(|(before, now)| {
            let [old, new] = [before, now].map(|entries| without_defaults(entries, meshing));
            let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
            let was_usual = |key: &str| {
                matches!(key, "mesh.min_level" | "mesh.initial_level")
                    && before.get(key) == self.usual_min_level.as_ref()
            };
            let changed = keys
                .into_iter()
                .filter(|&key| old.get(key) != new.get(key) && before.get(key) != now.get(key) && !was_usual(key));
            changed
                .map(|key| Change { key: key.clone(), before: before.get(key).cloned(), now: now.get(key).cloned() })
                .collect()
        })
    }
}

fn canonical(node: &Node) -> String {
    match &node.value {
        Value::Number(value) => format!("{value:?}"),
        Value::Text(text) => Expr::canonical(text),
        Value::Flag(flag) => flag.to_string(),
        _ => String::new(),
    }
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [before, now] = [&self.before, &self.now].map(|value| value.as_deref().unwrap_or("not set"));
        write!(f, "{} was {before:.80} and is now {now:.80}", self.key)
    }
}
