//! Finds the tables that an accepted state reads beyond their points. Guesses and iterates may read them anywhere.

use super::time_loop::Simulation;
use super::unknown::Unknown;
use crate::case::{Overreach, Watched};
use crate::discretisation::{Code, Result, Warning};
use crate::expr::{Beyond, Points};
use crate::parallel::{Merge, sweep};

impl Simulation {
    /// Notes each table the first time, and fails if one asks for that.
    pub(super) fn check_tables(&mut self) -> Result<()> {
        let (case, time) = (self.case.clone(), self.sampled());
        loop {
            let watched = |number: usize| !self.passed.contains_key(&case.tables[number].name);
            if !(0..case.tables.len()).any(watched) {
                return Ok(());
            }
            let mut found = Vec::new();
            for unknown in &self.unknowns {
                found.extend(unknown.overreach(time, &watched)?);
            }
            let beyond = |&(number, argument): &Overreach| (argument - case.tables[number].table.span().middle()).abs();
            let order = |a: &Overreach, b: &Overreach| a.0.cmp(&b.0).then(beyond(b).total_cmp(&beyond(a)));
            let own = found.into_iter().min_by(order).map(|(number, argument)| [number as f64, argument]);
            let all = case
                .ranks
                .joined(Vec::from_iter(own))
                .into_iter()
                .map(|[number, argument]| (number as usize, argument));
            let Some((number, argument)) = all.min_by(order) else { return Ok(()) };
            let (table, when) = (&case.tables[number], self.clock.is_some().then(|| self.time()));
            if table.table.beyond == Beyond::Error {
                return Err(table.passed(argument, when).into());
            }
            self.passed.insert(table.name.clone(), (argument, when));
        }
    }

    pub fn warnings_of_tables(&self) -> Vec<Warning> {
        let passed = self.case.tables.iter().filter_map(|table| Some((table, self.passed.get(&table.name)?)));
        passed.map(|(table, &(argument, when))| Code::Table.saying(table.passed(argument, when).to_string())).collect()
    }
}

impl Unknown {
    /// In this rank's cells, and on its walls.
    fn overreach(&self, time: f64, watched: Watched<'_>) -> Result<Vec<Overreach>> {
        let (case, layout, u) = (&*self.case, self.engine.layout(), &*self.u);
        let (found, range) = (case.overreach_of_data(time, watched), self.range_shown().merge(self.wall_range()));
        if !case.may_overreach(time, range.into(), &|input| layout.inputs.range(input), watched) {
            return Ok(found);
        }
        let cells = layout.cells_inside();
        let inside = sweep(cells.numbers, (), |runs, ()| {
            let places = runs.iter().enumerate().flat_map(|(k, &run)| cells.entries(run).zip(k * cells.stride..));
            let (indices, places): (Vec<_>, Vec<_>) = places.filter(|&(index, _)| cells.counts(index)).unzip();
            let points = Points {
                u: indices.iter().map(|&index| u[index]).collect(),
                ..layout.geometry.centres(runs).select(&places)
            };
            case.overreach_at((&points, None, time), (layout.inputs, &indices), watched)
        });
        let mut faces = self.engine.on_walls(&self.u).to_vec();
        faces.sort_by_key(|face| face.wall);
        let on_walls = faces.chunk_by(|a, b| a.wall == b.wall).map(|faces| {
            let (mut points, indices) = (Points::default(), faces.iter().map(|face| face.cell).collect::<Vec<_>>());
            for face in faces {
                points.push(&face.point[..case.domain.dimension()]);
                points.u.push(face.value);
                points.roots.extend(layout.geometry.root(face.cell));
            }
            case.overreach_at((&points, Some(faces[0].wall), time), (layout.inputs, &indices), watched)
        });
        Ok(layout.ranks.agree(on_walls.fold(inside, Merge::merge))?.merge(found))
    }
}
