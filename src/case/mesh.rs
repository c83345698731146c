//! `[mesh]` and `[adapt]`: how finely the domain is resolved.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::Result;
use super::budget::CellBudget;
use super::choices::{Criterion, DEEPEST_LEVEL, Elements, InterfaceScheme, MOST_ROOTS};
use super::document::Node;
use super::domain::Domain;
use super::error::Origin;
use super::formula::{Allowed, Formula};
use super::reader::Table;
use crate::expr::Scope;
use crate::geometry::MacroMesh;
use crate::geometry::simplex::{length, minus};

/// The default `max_level` of a mesh from a file gives at most this many elements.
const ELEMENTS_BY_DEFAULT: f64 = 5e5;

/// The default `min_level` gives at most this many cells, so that a stretched domain does not spend its budget evenly.
const COARSEST_CELLS: f64 = 65_536.0;

/// The ratios of two sides at which a cell is nearly enough a square for multigrid to keep its rate.
const NEARLY_SQUARE: RangeInclusive<f64> = 0.8..=1.25;

/// A cell's width must be this share of its distance from the origin, which leaves three digits to place it.
const NARROWEST: f64 = 1e-13;

/// The fewest root blocks whose cells are nearly square.
fn natural_blocks(domain: &Domain) -> Vec<u32> {
    let lengths: Vec<f64> = (0..domain.dimension()).map(|axis| domain.length(axis)).collect();
    let shortest = lengths.iter().copied().fold(f64::INFINITY, f64::min);
    let most = f64::from(MOST_ROOTS).powf(1.0 / (lengths.len().max(2) - 1) as f64).min(1024.0);
    let wanted = |across: f64| lengths.iter().map(move |length| (across * length / shortest).min(most));
    let nearly_square = |&across: &f64| wanted(across).all(|blocks| NEARLY_SQUARE.contains(&(blocks / blocks.round())));
    wanted([1.0].into_iter().find(nearly_square).unwrap_or(2.0)).map(|blocks| blocks.round() as u32).collect()
}

#[derive(Clone, Debug)]
pub struct Mesh {
    pub blocks: Vec<u32>,
    /// What simplices start from: the file's mesh, or the blocks cut up. `None` on blocks.
    pub macro_mesh: Option<Arc<MacroMesh>>,
    pub min_level: u32,
    pub initial_level: u32,
    /// The default `min_level` of a domain that is not stretched, if this one is and so has a lower.
    pub usual_min_level: Option<u32>,
    /// Where `keep` holds. Without a budget, also the finest anywhere.
    pub max_level: u32,
    /// The finest level whose cells double precision can tell apart.
    pub resolvable_level: u32,
    /// Whether the case sets no level.
    pub is_free: bool,
    /// For a companion of a run, in levels: from −2 to 2.
    pub finer_than_run: i32,
    /// `None` if the case sets `max_level`, and no `max_cells`.
    pub budget: Option<CellBudget>,
    pub interface: InterfaceScheme,
    /// The keys to blame if the first mesh, or a later one, is too large.
    pub initial_origin: Origin,
    pub max_origin: Origin,
}

impl Mesh {
    pub(super) fn read(
        root: &Table<'_>,
        scope: &Scope,
        domain: &Domain,
        adapt: &Adapt,
        transient: bool,
    ) -> Result<Self> {
        const LEVELS: [&str; 3] = ["min_level", "initial_level", "max_level"];
        let table = root.table("mesh")?;
        let counts = |node: &Node| node.by_axis(domain.dimension(), |node| node.integer(scope, 1..=MOST_ROOTS));
        let blocks = table.read("blocks", counts)?.unwrap_or_else(|| natural_blocks(domain));
        if blocks.iter().map(|&count| u64::from(count)).product::<u64>() > MOST_ROOTS.into() {
            let message = format!("there can be at most {MOST_ROOTS} root blocks");
            return Err(table.origin_of("blocks").error(message, "halve `blocks`, and raise each level by one"));
        }

        let [min, initial, max] = LEVELS.map(|key| table.read(key, |node| node.integer(scope, 1..=DEEPEST_LEVEL)));
        let set = [min?, initial?, max?];
        for (lower, higher) in [(0, 2), (0, 1), (1, 2)] {
            if let (Some(low), Some(high)) = (set[lower], set[higher])
                && high < low
            {
                let message = format!("{high} is below {}, which is {low}", LEVELS[lower]);
                return Err(table
                    .origin_of(LEVELS[higher])
                    .error(message, "keep min_level ≤ initial_level ≤ max_level"));
            }
        }
        let macro_mesh = match table.keyword("elements", Elements::Block)? {
            _ if domain.macro_mesh.is_some() => domain.macro_mesh.clone(),
            Elements::Block => None,
            Elements::Simplex if domain.dimension() == 1 => {
                return Err(table.origin_of("elements").error("simplices do not support one dimension", "use blocks"));
            }
            Elements::Simplex => Some(Arc::new(MacroMesh::from_box(&domain.lower, &domain.upper, &blocks))),
        };
        let [coarsest, finest] = match (&domain.macro_mesh, &macro_mesh) {
            (Some(macro_mesh), _) => {
                [1, (1..).take_while(|&level| macro_mesh.count(level) <= ELEMENTS_BY_DEFAULT).last().unwrap_or(1)]
            }
            (None, Some(_)) => [[4, 7], [3, 4]][domain.dimension() - 2],
            (None, None) => [4, [10, 8, 5][domain.dimension() - 1]],
        };
        let mut mesh = Self {
            blocks,
            macro_mesh,
            min_level: 1,
            initial_level: 1,
            usual_min_level: None,
            max_level: 1,
            resolvable_level: 1,
            is_free: set == [None; 3] && adapt.criterion == Criterion::Error,
            finer_than_run: 0,
            budget: None,
            interface: table.keyword("interface", InterfaceScheme::Conservative)?,
            initial_origin: table.origin_of(LEVELS[usize::from(set[1].is_some())]),
            max_origin: table.origin_of(if set[2].is_some() { "max_level" } else { "max_cells" }),
        };
        // A default gives way to a level that the case sets.
        let usual = set[0].unwrap_or(set.into_iter().flatten().fold(coarsest, u32::min));
        mesh.min_level = (2..=usual).rfind(|&level| !mesh.is_free || mesh.cells(level) <= COARSEST_CELLS).unwrap_or(1);
        mesh.usual_min_level = (mesh.min_level < usual).then_some(usual);
        mesh.initial_level = set[1].unwrap_or(mesh.min_level);
        let deepest = (mesh.initial_level..=DEEPEST_LEVEL).take_while(|&level| !mesh.is_too_fine(domain, level)).last();
        mesh.resolvable_level = deepest.unwrap_or(mesh.initial_level);
        let deepest = set[2].unwrap_or(mesh.resolvable_level);
        mesh.max_level = set[2].unwrap_or(finest.clamp(mesh.initial_level, deepest));
        mesh.check_finest_cells(domain)?;
        if set[2].is_none() || table.get("max_cells").is_some() {
            let (cells, levels) = (
                CellBudget::default_cells(mesh.macro_mesh.is_some(), transient),
                [mesh.initial_level, mesh.max_level, deepest],
            );
            mesh.budget = Some(CellBudget::read(&table, scope, cells, levels, |level| mesh.cells(level))?);
        }
        Ok(mesh)
    }

    /// The finest that a leaf may be.
    pub fn deepest_level(&self) -> u32 {
        self.budget.map_or(self.max_level, |budget| budget.deepest_level)
    }

    pub fn is_fixed(&self) -> bool {
        self.min_level == self.deepest_level()
    }

    /// The most that it can have.
    pub fn most_cells(&self) -> f64 {
        let within_budget =
            self.budget.map_or(f64::INFINITY, |budget| self.cells(budget.free_level) + budget.fine_cells);
        self.cells(self.deepest_level()).min(within_budget)
    }

    /// Raises every level alike, and the budget with them.
    pub fn deepen(&mut self, by: u32) {
        for level in [&mut self.min_level, &mut self.initial_level, &mut self.max_level] {
            *level += by;
        }
        self.budget = self.budget.map(|CellBudget { free_level, fine_cells, deepest_level }| CellBudget {
            free_level: free_level + by,
            fine_cells: fine_cells * f64::from(by * self.blocks.len() as u32).exp2(),
            deepest_level: (deepest_level + by).min(self.resolvable_level).max(self.max_level),
        });
    }

    pub fn cells_along(&self, axis: usize, level: u32) -> f64 {
        f64::from(self.blocks[axis]) * f64::from(2u32 << level)
    }

    /// Of a uniform mesh.
    pub fn cells(&self, level: u32) -> f64 {
        let on_blocks = || (0..self.blocks.len()).map(|axis| self.cells_along(axis, level)).product();
        self.macro_mesh.as_ref().map_or_else(on_blocks, |macro_mesh| macro_mesh.count(level))
    }

    fn is_too_fine(&self, domain: &Domain, level: u32) -> bool {
        let is_blurred = |(axis, &blocks): (usize, &u32)| {
            let cells = u64::from(blocks) << (level + 1);
            let farthest = domain.lower[axis].abs().max(domain.upper[axis].abs());
            cells > 1 << 30 || domain.length(axis) / (cells as f64) < NARROWEST * farthest
        };
        let is_tiny = |macro_mesh: &MacroMesh, element: usize| {
            let simplex = macro_mesh.simplex(element);
            let [a, b] = simplex.longest_edge().map(|corner| simplex.points[corner]);
            length(minus(a, b)) < NARROWEST * length(a) * f64::from(level).exp2()
        };
        match &domain.macro_mesh {
            Some(macro_mesh) => (0..macro_mesh.elements.len()).any(|element| is_tiny(macro_mesh, element)),
            None => self.blocks.iter().enumerate().any(is_blurred),
        }
    }

    pub fn check_finest_cells(&self, domain: &Domain) -> Result<()> {
        if self.is_too_fine(domain, self.max_level) {
            let message = format!("cells of level {} are too small to tell their positions apart", self.max_level);
            let origin =
                if self.max_origin.key.ends_with("max_cells") { &self.initial_origin } else { &self.max_origin };
            return Err(origin.error(message, "lower it, or move the domain nearer to the origin"));
        }
        Ok(())
    }

    /// Refuses a checkpoint whose mesh has a level that the case no longer allows.
    pub fn admit_checkpoint(&self, finest: u32) -> Result<()> {
        if finest <= self.deepest_level() {
            return Ok(());
        }
        let remedy = format!("give at least {finest}; a higher adapt.threshold also coarsens the mesh");
        Err(self.max_origin.error(format!("the checkpoint's mesh already has level {finest}"), remedy))
    }
}

impl Criterion {
    pub(super) fn default_threshold(self) -> f64 {
        if self == Self::Error { 5e-5 } else { 0.02 }
    }
}

#[derive(Clone, Debug)]
pub struct Adapt {
    pub accuracy: f64,
    pub criterion: Criterion,
    pub threshold: f64,
    /// Whether the case leaves the threshold to `accuracy`.
    pub is_free: bool,
    pub keep: Option<Formula>,
}

impl Adapt {
    /// The default. The default threshold and tolerance meet it in most cases.
    pub const ACCURACY: f64 = 1e-3;

    /// Rounding and the solver leave more than this.
    const FINEST_ACCURACY: f64 = 1e-10;

    pub(super) fn read(root: &Table<'_>, scope: &Scope) -> Result<Self> {
        let table = root.table("adapt")?;
        let criterion = table.keyword("criterion", Criterion::Error)?;
        let [accuracy, threshold] = ["accuracy", "threshold"].map(|key| table.read(key, |node| node.fraction(scope)));
        let (accuracy, threshold) = (accuracy?.unwrap_or(Self::ACCURACY), threshold?);
        if accuracy < Self::FINEST_ACCURACY {
            let remedy = format!("give at least {:e}", Self::FINEST_ACCURACY);
            return Err(table.origin_of("accuracy").error("no result can be shown to be this accurate", remedy));
        }
        Ok(Self {
            accuracy,
            criterion,
            threshold: threshold.unwrap_or(criterion.default_threshold()),
            is_free: threshold.is_none() && criterion == Criterion::Error,
            keep: table.read("keep", |node| Formula::read(node, scope, Allowed::Finite))?,
        })
    }
}
