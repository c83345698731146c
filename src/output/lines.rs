//! `lines/NAME.csv` and its picture: the last state along each line of the case.

use super::chart::{Chart, Kind, draw_charts};
use super::history::BAND;
use super::logs::write_rows;
use super::names::LINES;
use super::{Folder, Result};
use crate::case::{Case, short};
use crate::discretisation::Marks;
use crate::simulation::Measures;
use crate::uncertainty::Uncertainty;

/// `measures` has one entry for each unknown, unless the run has left nothing to measure.
pub fn write_lines(
    folder: &Folder,
    case: &Case,
    measures: &[Measures],
    uncertainty: Option<&Uncertainty>,
) -> Result<()> {
    for (number, line) in case.output.lines.iter().enumerate().filter(|_| !measures.is_empty()) {
        Folder::create(&folder.path.join(LINES))?;
        let (distances, names) = (line.distances(), case.unknowns.all.iter().map(|unknown| &unknown.name));
        let values = measures.iter().map(|own| &own.lines[number]);
        let bounds: Vec<_> = uncertainty.iter().flat_map(|all| &all.lines).map(|own| &own[number]).collect();

        let places = ["distance", "x", "y", "z"][..=case.domain.dimension()].iter().map(|&name| name.to_owned());
        let header: Vec<_> = places
            .chain(names.clone().cloned())
            .chain(names.clone().take(bounds.len()).map(|name| format!("{BAND}{name}")))
            .collect();
        let row = |k: usize| {
            let numbers = [&distances[k]]
                .into_iter()
                .chain(&line.points[k])
                .chain(values.clone().chain(bounds.iter().copied()).map(|all| &all[k]));
            numbers.map(|&number| Some(number).filter(|number| !number.is_nan())).collect::<Vec<_>>()
        };
        folder.write(&format!("{LINES}{}.csv", line.name), |out| {
            write_rows(&mut *out, [header]).and_then(|()| write_rows(out, (0..distances.len()).map(row)))
        })?;

        let ends = [&line.points[0], &line.points[distances.len() - 1]];
        let [from, to] = ends.map(|end| end.iter().map(|&at| short(at)).collect::<Vec<_>>().join(", "));
        let (title, marks) =
            (format!("{}: [{from}] to [{to}]", line.name), Marks { gaps: line.gaps(), edges: Vec::new() });
        let chart = |(unknown, (name, values)): (usize, (&String, &Vec<f64>))| {
            let series = vec![(String::new(), distances.iter().copied().zip(values.iter().copied()).collect())];
            let bands = bounds.get(unknown).map(|&own| own.clone()).into_iter().collect();
            Chart::new(Kind::Lines, &title, ["distance", name], series).with_bands(bands).with_marks(marks.clone())
        };
        let charts: Vec<_> = names.zip(values).enumerate().map(chart).collect();
        if case.output.plots {
            draw_charts(folder, &format!("{LINES}{}.png", line.name), charts.len().min(2), &charts)?;
        }
    }
    Ok(())
}
