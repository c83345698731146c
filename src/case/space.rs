//! `[domain]`, `[mesh]` and `[adapt]`: where the equation holds, and how finely it is resolved.

use std::sync::Arc;

use super::Result;
use super::choices::{Criterion, DEEPEST_LEVEL, Elements, Geometry, InterfaceScheme, MOST_ROOTS};
use super::document::Node;
use super::error::Origin;
use super::formula::{Allowed, Formula};
use super::reader::{Table, short};
use crate::expr::Scope;
use crate::geometry::MacroMesh;
use crate::geometry::simplex::{length, minus, padded};

/// By default a mesh from a file may grow to this many elements.
const ELEMENTS_BY_DEFAULT: f64 = 5e5;

#[derive(Clone, Debug)]
pub struct Domain {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    geometry: Geometry,
    /// That of `mesh.file`. The corners are then those of the box around it.
    pub macro_mesh: Option<Arc<MacroMesh>>,
}

impl Domain {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, macro_mesh: Option<Arc<MacroMesh>>) -> Result<Self> {
        let table = root.table("domain")?;
        let corner = table.get("upper").or(table.get("lower"));
        let dimension = corner.map_or(Ok(2), |node| node.list("a corner, as in [1, 1]").map(<[_]>::len))?.clamp(1, 3);
        let corner = |key: &str, default: f64| -> Result<Vec<f64>> {
            let corner = table.read(key, |node| node.by_axis(dimension, |node| node.number(scope)))?;
            Ok(corner.unwrap_or(vec![default; dimension]))
        };
        let [lower, upper] = match &macro_mesh {
            Some(macro_mesh) => macro_mesh.bounds().map(|corner| corner[..macro_mesh.dimension].to_vec()),
            None => [corner("lower", 0.0)?, corner("upper", 1.0)?],
        };
        let (dimension, geometry) = (lower.len(), table.keyword("geometry", Geometry::Cartesian)?);
        let domain = Self { lower, upper, geometry, macro_mesh };
        if let Some(axis) = (0..dimension).find(|&axis| !(1e-60..1e60).contains(&domain.length(axis))) {
            let (lower, upper) = (short(domain.lower[axis]), short(domain.upper[axis]));
            let message = format!("along {} the domain runs from {lower} to {upper}", ["x", "y", "z"][axis]);
            let origin = table.origin_of(if table.get("upper").is_some() { "upper" } else { "lower" });
            return Err(origin.error(message, "`upper` must exceed `lower`, by between 1e-60 and 1e60"));
        }
        if domain.is_axisymmetric() && (dimension == 3 || domain.lower[0] < 0.0) {
            return Err(table
                .origin_of("geometry")
                .error("x is the radius, and y the axis", "give at most two dimensions, and no negative x"));
        }
        Ok(domain)
    }

    #[inline]
    pub fn is_axisymmetric(&self) -> bool {
        self.geometry == Geometry::Axisymmetric
    }

    /// What turns a Cartesian area or volume at `x` into the true one.
    #[inline]
    pub fn metric(&self, x: f64) -> f64 {
        if self.is_axisymmetric() { std::f64::consts::TAU * x } else { 1.0 }
    }

    pub fn dimension(&self) -> usize {
        self.lower.len()
    }

    pub fn length(&self, axis: usize) -> f64 {
        self.upper[axis] - self.lower[axis]
    }

    /// `None` unless the point is in the domain, or misses a wall only by rounding.
    pub fn admit(&self, point: &[f64]) -> Option<Vec<f64>> {
        let admit = |(axis, &at): (usize, &f64)| {
            Some(at.clamp(self.lower[axis], self.upper[axis]))
                .filter(|inside| (inside - at).abs() <= 1e-12 * self.length(axis))
        };
        match &self.macro_mesh {
            _ if point.len() != self.dimension() => None,
            Some(macro_mesh) => macro_mesh.holding(padded(point)).next().map(|_| point.to_vec()),
            None => point.iter().enumerate().map(admit).collect(),
        }
    }

    /// The remedy for a point that it does not admit.
    pub fn advice(&self) -> String {
        let inside =
            " that an element holds; a curved wall is made of flat faces, so move a point on it a little inwards";
        format!(
            "choose a point between {:?} and {:?}{}",
            self.lower,
            self.upper,
            if self.macro_mesh.is_some() { inside } else { "" }
        )
    }

    /// The fewest root blocks whose cells are within a quarter of square.
    fn natural_blocks(&self) -> Vec<u32> {
        let lengths: Vec<f64> = (0..self.dimension()).map(|axis| self.length(axis)).collect();
        let shortest = lengths.iter().copied().fold(f64::INFINITY, f64::min);
        let most = f64::from(MOST_ROOTS).powf(1.0 / (lengths.len().max(2) - 1) as f64).min(1024.0);
        let wanted = |across: f64| lengths.iter().map(move |length| (across * length / shortest).min(most));
        let nearly_square =
            |&across: &f64| wanted(across).all(|blocks| (0.8..=1.25).contains(&(blocks / blocks.round())));
        wanted([1.0].into_iter().find(nearly_square).unwrap_or(2.0)).map(|blocks| blocks.round() as u32).collect()
    }
}

#[derive(Clone, Debug)]
pub struct Mesh {
    pub blocks: Vec<u32>,
    /// What simplices start from: the file's mesh, or the blocks cut up. `None` on blocks.
    pub macro_mesh: Option<Arc<MacroMesh>>,
    pub min_level: u32,
    pub initial_level: u32,
    pub max_level: u32,
    pub interface: InterfaceScheme,
    /// The keys to blame if the first mesh, or a later one, is too large.
    pub initial_origin: Origin,
    pub max_origin: Origin,
}

impl Mesh {
    pub(super) fn read(root: &Table<'_>, scope: &Scope, domain: &Domain) -> Result<Self> {
        const LEVELS: [&str; 3] = ["min_level", "initial_level", "max_level"];
        let table = root.table("mesh")?;
        let counts = |node: &Node| node.by_axis(domain.dimension(), |node| node.integer(scope, 1..=MOST_ROOTS));
        let blocks = table.read("blocks", counts)?.unwrap_or_else(|| domain.natural_blocks());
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
        // A default gives way to a level that the case sets.
        let min_level = set[0].unwrap_or(set.into_iter().flatten().fold(coarsest, u32::min));
        let initial_level = set[1].unwrap_or(min_level);
        let max_level = set[2].unwrap_or(initial_level.max(finest));
        let mesh = Self {
            blocks,
            macro_mesh,
            min_level,
            initial_level,
            max_level,
            interface: table.keyword("interface", InterfaceScheme::Conservative)?,
            initial_origin: table.origin_of(LEVELS[usize::from(set[1].is_some())]),
            max_origin: table.origin_of("max_level"),
        };
        mesh.check_finest_cells(domain)?;
        Ok(mesh)
    }

    pub fn cells_along(&self, axis: usize, level: u32) -> f64 {
        f64::from(self.blocks[axis]) * f64::from(2u32 << level)
    }

    /// Of a uniform mesh.
    pub fn cells(&self, level: u32) -> f64 {
        let on_blocks = || (0..self.blocks.len()).map(|axis| self.cells_along(axis, level)).product();
        self.macro_mesh.as_ref().map_or_else(on_blocks, |macro_mesh| macro_mesh.count(level))
    }

    pub fn check_finest_cells(&self, domain: &Domain) -> Result<()> {
        let is_blurred = |(axis, &blocks): (usize, &u32)| {
            let cells = u64::from(blocks) << (self.max_level + 1);
            let farthest = domain.lower[axis].abs().max(domain.upper[axis].abs());
            cells > 1 << 30 || domain.length(axis) / (cells as f64) < 1e-13 * farthest
        };
        let is_tiny = |macro_mesh: &MacroMesh, element: usize| {
            let simplex = macro_mesh.simplex(element);
            let [a, b] = simplex.longest_edge().map(|corner| simplex.points[corner]);
            length(minus(a, b)) < 1e-13 * length(a) * f64::from(self.max_level).exp2()
        };
        let is_too_fine = match &domain.macro_mesh {
            Some(macro_mesh) => (0..macro_mesh.elements.len()).any(|element| is_tiny(macro_mesh, element)),
            None => self.blocks.iter().enumerate().any(is_blurred),
        };
        if is_too_fine {
            let message = format!("cells of level {} are too small to tell their positions apart", self.max_level);
            return Err(self.max_origin.error(message, "lower it, or move the domain nearer to the origin"));
        }
        Ok(())
    }

    /// Refuses a checkpoint whose mesh has a level that the case no longer allows.
    pub fn admit_checkpoint(&self, finest: u32) -> Result<()> {
        if finest <= self.max_level {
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
    pub criterion: Criterion,
    pub threshold: f64,
    pub keep: Option<Formula>,
}

impl Adapt {
    pub(super) fn read(root: &Table<'_>, scope: &Scope) -> Result<Self> {
        let table = root.table("adapt")?;
        let criterion = table.keyword("criterion", Criterion::Error)?;
        Ok(Self {
            criterion,
            threshold: table.read("threshold", |node| node.fraction(scope))?.unwrap_or(criterion.default_threshold()),
            keep: table.read("keep", |node| Formula::read(node, scope, Allowed::Finite))?,
        })
    }
}
