//! What can be read off a simulation's state.

use serde::Serialize;

use super::balance::Budget;
use super::time_loop::Simulation;
use super::unknown::Unknown;
use crate::case::CaseError;
use crate::discretisation::{Frame, Result, Runs, Snapshot};
use crate::parallel::{Extent, Merge, sweep};

/// By dimension, the axes of the planes of a snapshot.
const PLANES: [&[&[usize]]; 3] = [&[&[0]], &[&[0, 1]], &[&[0, 1], &[0, 2], &[1, 2]]];

#[derive(Clone, Debug)]
pub struct Measures {
    pub u_min: f64,
    pub u_max: f64,
    /// One for each gauge of the case.
    pub readings: Vec<f64>,
    /// u along each line.
    pub lines: Vec<Vec<f64>>,
    pub integral: f64,
    pub initial_integral: f64,
    /// Of the domain without its cutouts.
    pub volume: f64,
    pub balance: Balance,
    /// The volume means l1 and l2, and the maximum.
    pub error: Option<[f64; 3]>,
}

/// stored = inflow + sources + defect: over the whole run, or in a steady case as rates.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Balance {
    pub stored: f64,
    pub inflow: f64,
    pub sources: f64,
    pub defect: f64,
}

impl Simulation {
    /// Brings the operators back to the state, from wherever a failed step or a remesh left them.
    pub fn settle(&mut self) -> Result<()> {
        let (sampled, has_tried) = (self.sampled(), self.next.solves > 0);
        if has_tried {
            self.system().settle(sampled)?;
        }
        self.unknowns.iter_mut().try_for_each(|Unknown { engine, u, .. }| engine.rewind(sampled, u, has_tried))
    }

    /// Of each unknown.
    pub fn measures(&mut self) -> Result<Vec<Measures>> {
        let time = self.settle().map(|()| [self.elapsed(), self.sampled()])?;
        self.unknowns.iter_mut().map(|unknown| unknown.measures(time)).collect()
    }

    /// Of the unknown with this number alone.
    pub fn frame_of(&mut self, number: usize) -> Result<Frame> {
        self.settle()?;
        self.unknowns[number].frame(self.steps_taken(), self.clock.is_some().then(|| self.elapsed()))
    }

    pub fn frame(&mut self) -> Result<Frame> {
        let (first, time) = (self.frame_of(0)?, self.clock.is_some().then(|| self.elapsed()));
        let others = self.unknowns[1..].iter().map(|unknown| unknown.frame(first.step, time));
        Ok(Frame { others: others.collect::<Result<_>>()?, ..first })
    }

    /// With as many levels as `most_blocks` in a plane of each unknown allow.
    pub fn snapshot(&mut self, most_blocks: usize) -> Snapshot {
        let (step, time) = (self.steps_taken(), self.time());
        let mut all = self.unknowns.iter_mut().map(|unknown| unknown.snapshot(step, time, most_blocks));
        let first = all.next().expect("a case has an unknown");
        Snapshot { others: all.collect(), ..first }
    }
}

impl Unknown {
    /// The points lie in the domain.
    pub fn values_at(&mut self, points: &[&[f64]]) -> Vec<f64> {
        self.engine.values_at(&mut self.u, points)
    }

    /// By side.
    pub fn inflow(&self) -> &[f64] {
        &self.inflow
    }

    /// The centre of a cell that has this value.
    pub fn locate(&self, value: f64) -> Option<Vec<f64>> {
        self.engine.layout().locate(&self.u, |own| own == value)
    }

    /// The root mean square of how far the mean of u over a cell is from its value at the centre.
    pub fn bend(&self) -> f64 {
        self.engine.bend(&self.u)
    }

    /// Of u on the walls.
    pub fn wall_range(&self) -> Extent {
        self.engine.wall_range(&self.u)
    }

    /// ∫ |flux| over the domain's diameter, which is about what would flow through a section of it.
    pub fn flow_within(&self) -> f64 {
        let (flux, layout, domain) = (self.engine.frame(&self.u).flux, self.engine.layout(), &self.case.domain);
        let (cells, mut volumes) = (layout.cells(), vec![0.0; flux.len()]);
        cells
            .numbers
            .iter()
            .zip(volumes.chunks_mut(cells.width))
            .for_each(|(&run, own)| layout.geometry.volumes(run, own));
        let of_cell = |(volume, [x, y, z]): (&f64, &[f64; 3])| x.hypot(*y).hypot(*z) * volume;
        let diameter = (0..domain.dimension()).map(|axis| domain.length(axis)).fold(0.0, f64::hypot);
        layout.ranks.sum(volumes.iter().zip(&flux).map(of_cell).sum()) / diameter
    }

    /// Σ capacity · volume.
    pub fn capacity(&self) -> f64 {
        self.engine.layout().sum(|_, mass| mass)
    }

    pub fn range(&self) -> Extent {
        self.engine.layout().cells().extent(&self.u)
    }

    pub fn range_beyond_cores(&self, time: f64) -> Extent {
        self.engine.layout().range_beyond_cores(&self.u, &self.case, time).unwrap_or_else(|| self.range())
    }

    /// Of a vector on its mesh, as step-size control sees that.
    pub(super) fn extent_of(&self, vector: &[f64], time: f64) -> Extent {
        let layout = self.engine.layout();
        layout.range_beyond_cores(vector, &self.case, time).unwrap_or_else(|| layout.extent(vector))
    }

    fn measures(&mut self, [time, sampled]: [f64; 2]) -> Result<Measures> {
        let (totals, readings) = (self.totals()?, self.read(&self.case.gauges(), sampled)?);
        let lines = (0..self.case.output.lines.len()).map(|number| self.along_line(number)).collect();
        Ok(Measures { readings, lines, error: self.errors(time)?.map(|errors| self.norms(&errors)), ..totals })
    }

    /// The measures of the whole domain, without the error against an exact solution. The simulation must have settled.
    pub fn totals(&mut self) -> Result<Measures> {
        let (integral, range) = (self.integral()?, self.range_shown());
        let Budget { stored, inflow, sources, .. } = self.budget;
        let stored = match &self.stages.storage {
            Some(storage) => storage.total(&self.engine.layout()) - storage.initial,
            None if self.case.is_steady() => 0.0,
            None if self.case.equation.capacity.changes() => stored,
            None => integral - self.initial_integral,
        };
        Ok(Measures {
            u_min: range.min,
            u_max: range.max,
            readings: Vec::new(),
            lines: Vec::new(),
            integral,
            initial_integral: self.initial_integral,
            volume: self.engine.layout().volume(),
            balance: Balance { stored, inflow, sources, defect: stored - inflow - sources },
            error: None,
        })
    }

    fn frame(&self, step: u32, time: Option<f64>) -> Result<Frame> {
        let (cells, mut u) = (self.engine.layout().cells(), Vec::new());
        u.reserve_exact(cells.numbers.len() * cells.width);
        cells.all().for_each(|entries| u.extend_from_slice(&self.u[entries]));
        let mut frame = Frame {
            step,
            time,
            name: self.case.unknowns.are_named.then(|| self.case.name().to_owned()),
            is_piece: !cells.ranks.is_alone(),
            u,
            error: self.errors(time.unwrap_or(0.0))?,
            ..self.engine.frame(&self.u)
        };
        if self.case.has_regions() || self.case.domain.has_cutouts() {
            self.engine.add_shapes(&self.u, self.range_shown().merge(self.wall_range()), &mut frame);
        }
        Ok(Frame { time: time.map(|time| self.case.time_after(time)), ..frame })
    }

    /// Without the values that are continued to a centre within a cutout, unless there are no others.
    pub(super) fn range_shown(&self) -> Extent {
        let inside = self.engine.layout().cells_inside().extent(&self.u);
        if inside.min <= inside.max { inside } else { self.range() }
    }

    fn snapshot(&mut self, step: u32, time: f64, most_blocks: usize) -> Snapshot {
        let (range, planes) = (self.range_shown(), PLANES[self.case.domain.dimension() - 1]);
        Snapshot {
            step,
            time,
            others: Vec::new(),
            cells: self.engine.cells(),
            finest: self.engine.finest_level(),
            min: range.min,
            max: range.max,
            planes: planes.iter().map(|axes| self.engine.plane(&mut self.u, range, axes, most_blocks)).collect(),
        }
    }

    /// u minus the exact solution, if there is one, in this rank's cells. It is zero in those that stand for no point of the domain,
    /// and in the cores of point sources.
    fn errors(&self, time: f64) -> Result<Option<Vec<f64>>> {
        let Some(exact) = &self.case.equation.exact else { return Ok(None) };
        let (layout, u) = (self.engine.layout(), &*self.u);
        let cells = layout.cells_inside();
        let counted = layout.beyond_cores(&cells, &self.case, time);
        let cells = Runs { counted: counted.as_deref().unwrap_or(cells.counted), ..cells };
        let errors = sweep(cells.numbers, (), |runs, ()| {
            let places = runs.iter().enumerate().flat_map(|(k, &run)| cells.entries(run).zip(k * cells.stride..));
            let mut centres = layout.geometry.centres(runs);
            let counted = places.clone().filter(|&(index, _)| cells.counts(index));
            if centres.len() > counted.clone().count() {
                centres = centres.select(&counted.map(|(_, at)| at).collect::<Vec<_>>());
            }
            let mut exact = exact.evaluate(&centres, time)?.into_iter();
            let error =
                |(index, _)| cells.counts(index).then(|| exact.next()).flatten().map_or(0.0, |exact| u[index] - exact);
            Ok::<Vec<_>, CaseError>(places.map(error).collect())
        });
        Ok(Some(cells.ranks.agree(errors)?))
    }

    /// The volume means l1 and l2, and the maximum.
    fn norms(&self, errors: &[f64]) -> [f64; 3] {
        let (layout, inside) = (self.engine.layout(), self.engine.layout().cells_inside());
        let max = layout.ranks.fold(errors.iter().fold(f64::MIN_POSITIVE, |max, error| error.abs().max(max)), f64::max);
        let ([mut l1, mut l2, mut volume], mut volumes) = ([0.0; 3], vec![0.0; layout.width]);
        for (&run, errors) in layout.numbers.iter().zip(errors.chunks(layout.width)) {
            layout.geometry.volumes(run, &mut volumes[..errors.len()]);
            for (_, (weight, error)) in
                layout.entries(run).zip(volumes.iter().zip(errors)).filter(|(index, _)| inside.counts(*index))
            {
                // Relative to the largest, so that no square leaves the range.
                (l1, l2) = (l1 + weight * error.abs() / max, l2 + weight * (error / max).powi(2));
                volume += weight;
            }
        }
        let [l1, l2, volume] = layout.ranks.sums([l1, l2, volume]);
        let volume = volume.max(f64::MIN_POSITIVE);
        [max * l1 / volume, max * (l2 / volume).sqrt(), if l1 > 0.0 { max } else { 0.0 }]
    }
}
