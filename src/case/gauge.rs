//! The results that are read after each step, and `[event.NAME]`, which watches one.

use std::collections::HashMap;

use super::document::{Entry, Node};
use super::mesh_file::choose_among;
use super::reader::Table;
use super::{Case, Result, keys};
use crate::expr::Scope;
use crate::formats::text::{Keyword, keywords, printable};

const MOST_EVENTS: usize = 1000;

keywords!(Figure { Volume = "volume", Mean = "mean", Min = "min", Max = "max", Integral = "integral" });

/// One result of one unknown, with the number of its probe, side, region or line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gauge {
    Probe(usize),
    Inflow(usize),
    TotalInflow(usize),
    Region(usize, Figure),
    Line(usize, Figure),
    /// It is read only if an event watches it.
    Whole(Figure),
}

#[derive(Clone, Debug)]
pub struct Event {
    pub name: String,
    pub unknown: usize,
    pub gauge: Gauge,
    level: f64,
    /// 1 for `above`, and −1 for `below`.
    sign: f64,
    pub stops: bool,
}

impl Event {
    /// By how much a reading has passed the level. The event holds from zero up.
    pub fn excess(&self, reading: f64) -> f64 {
        self.sign * (reading - self.level)
    }
}

impl Case {
    /// Those of the readings.
    pub fn gauges(&self) -> Vec<Gauge> {
        let (sides, totals) = (0..self.boundary.names.len(), if self.time.is_some() { usize::MAX } else { 0 });
        let regions = (0..self.equation.named.len())
            .flat_map(|k| Figure::WORDS.iter().map(move |&(_, figure)| Gauge::Region(k, figure)));
        let lines =
            (0..self.output.lines.len()).flat_map(|k| [Figure::Min, Figure::Max].map(|figure| Gauge::Line(k, figure)));
        let flows = sides.clone().map(Gauge::Inflow).chain(sides.take(totals).map(Gauge::TotalInflow));
        (0..self.output.probes.len()).map(Gauge::Probe).chain(flows).chain(regions).chain(lines).collect()
    }

    /// Its keys in the summary.
    pub fn path(&self, gauge: Gauge) -> Vec<&str> {
        match gauge {
            Gauge::Probe(k) => vec!["probes", &self.output.probes[k].0],
            Gauge::Inflow(side) => vec!["inflow", &self.boundary.names[side]],
            Gauge::TotalInflow(side) => vec!["total_inflow", &self.boundary.names[side]],
            Gauge::Region(k, figure) => vec!["regions", &self.equation.named[k].name, figure.word()],
            Gauge::Line(k, figure) => vec!["lines", &self.output.lines[k].name, figure.word()],
            Gauge::Whole(Figure::Min) => vec!["u_min"],
            Gauge::Whole(Figure::Max) => vec!["u_max"],
            Gauge::Whole(figure) => vec![figure.word()],
        }
    }

    /// The same as one word, which has the name of its unknown if there are several.
    pub fn name_of(&self, gauge: Gauge) -> String {
        self.prefix() + &self.path(gauge).join(".")
    }

    pub(super) fn read_events(&self, root: &Table<'_>, scope: &Scope) -> Result<Vec<Event>> {
        let entries = root.open_table("event")?.entries;
        let Some(first) = entries.first() else { return Ok(Vec::new()) };
        if self.time.is_none() {
            return Err(first
                .origin
                .error("a steady case has no time at which anything happens", "add [time], or remove the event"));
        }
        if let Some(entry) = entries.get(MOST_EVENTS) {
            return Err(entry.origin.error(format!("the limit is {MOST_EVENTS} events"), "leave some out"));
        }
        let mut known = Vec::new();
        for case in self.of_unknowns() {
            let gauges =
                case.gauges().into_iter().chain([Figure::Min, Figure::Max, Figure::Integral].map(Gauge::Whole));
            known.extend(gauges.map(|gauge| (case.name_of(gauge), case.number, gauge)));
        }
        let mut by_name: HashMap<_, _> =
            known.iter().map(|(name, unknown, gauge)| (name.clone(), (*unknown, *gauge))).collect();
        // The summary has the results of the first unknown twice.
        for &(_, _, gauge) in known.iter().filter(|(_, unknown, _)| *unknown == 0) {
            let path = self.path(gauge).join(".");
            by_name.extend([format!("unknowns.{}.{path}", self.name()), path].map(|name| (name, (0, gauge))));
        }
        let event = |Entry { name, node, .. }: &Entry| {
            let table = Table::new(node, keys::EVENT)?;
            let watch = table.require("watch", "name a result, as in watch = \"probes.centre\"")?;
            let wanted = watch.text()?;
            let &(unknown, gauge) = by_name.get(wanted).ok_or_else(|| {
                let remedy = choose_among(wanted, known.iter().map(|(name, ..)| name.as_str()));
                watch.origin.error(format!("no result `{:.60}` is read after each step", printable(wanted)), remedy)
            })?;
            let (level, sign) = match (table.get("above"), table.get("below")) {
                (Some(level), None) => (level, 1.0),
                (None, Some(level)) => (level, -1.0),
                _ => return Err(table.origin.error("an event needs either `above` or `below`", "give one of the two")),
            };
            let stops = table.read("stop", Node::flag)?.unwrap_or(false);
            Ok(Event { name: name.clone(), unknown, gauge, level: level.number(scope)?, sign, stops })
        };
        entries.iter().map(event).collect()
    }
}
