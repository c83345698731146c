//! Reads the shape of a `[[region]]`, and each `[[cutout]]`.

use std::path::Path;
use std::sync::Arc;

use super::document::Node;
use super::domain::Domain;
use super::error::Origin;
use super::field::{locate, read_data};
use super::formula::{Allowed, Formula};
use super::mesh_file::{choose_among, find};
use super::reader::Table;
use super::shapes::{Member, Region};
use super::{Result, keys};
use crate::expr::{Expr, Interval, Scope};
use crate::formats::text::printable;
use crate::geometry::{SIDE_NAMES, Solid};

/// Of regions, and of cutouts.
const MOST_SHAPES: usize = 100_000;

/// The memory that reading an STL file takes for each of its bytes, at worst.
const EXPANSION: f64 = 6.0;

/// What reading a shape needs.
pub(super) struct Reader<'a> {
    pub scope: &'a Scope,
    pub folder: &'a Path,
    /// Each solid so far, with the key that names its file.
    pub solids: Vec<(Origin, Arc<Solid>)>,
}

/// The tables of `[[region]]` or of `[[cutout]]`.
pub(super) fn tables<'a>(root: &Table<'a>, name: &str, known: &[keys::Key]) -> Result<Vec<Table<'a>>> {
    let nodes =
        root.read(name, |node| node.list(&format!("each {name} under its own [[{name}]] heading")))?.unwrap_or(&[]);
    if let Some(node) = nodes.get(MOST_SHAPES) {
        return Err(node.origin.error(format!("the limit is {MOST_SHAPES} {name}s"), "give them as a [field]"));
    }
    nodes.iter().map(|node| Table::new(node, known)).collect()
}

impl Reader<'_> {
    pub fn region(&mut self, table: &Table<'_>, domain: &Domain) -> Result<Region> {
        if let Some(scale) = table.get("scale").filter(|_| table.get("stl").is_none()) {
            return Err(scale.origin.error("this scales an STL file, and there is none", "remove it, or give `stl`"));
        }
        let is_inverted = table.read("invert", Node::flag)?.unwrap_or(false);
        let region = match ["box", "where", "stl", "group"].map(|key| table.get(key)) {
            [Some(corners), None, None, None] => self.read_box(corners, domain)?,
            [None, Some(condition), None, None] => {
                Region::Where(Formula::read(condition, self.scope, Allowed::Finite)?)
            }
            [None, None, Some(file), None] => self.read_solid(file, table, domain)?,
            [None, None, None, Some(name)] => group(name, is_inverted, domain)?,
            _ => {
                return Err(table.origin.error(
                    "a shape needs either `box`, `where` or `stl`, or for a region of a mesh file `group`",
                    "write box = [[0, 0], [0.5, 1]] or where = \"hypot(x, y) < 0.3\"",
                ));
            }
        };
        Ok(match region {
            Region::Where(_) if is_inverted => region.with(Expr::negated),
            Region::Box(_) | Region::Solid(_) if is_inverted => Region::Outside(Box::new(region)),
            _ => region,
        })
    }

    fn read_box(&self, node: &Node, domain: &Domain) -> Result<Region> {
        let corners = "the lower and the upper corner, as in [[0, 0], [0.5, 1]]";
        let [lower, upper] = node.list(corners)? else {
            return Err(node.origin.error("a box has two corners", format!("give {corners}")));
        };
        let [lower, upper] =
            [lower, upper].map(|corner| corner.by_axis(domain.dimension(), |node| node.number(self.scope)));
        let extent: Vec<_> = lower?.into_iter().zip(upper?).map(|(low, high)| Interval { low, high }).collect();
        if extent.iter().any(|along| along.low >= along.high) {
            return Err(node.origin.error("this box is empty", format!("give {corners}")));
        }
        Ok(Region::Box(extent))
    }

    fn read_solid(&mut self, file: &Node, table: &Table<'_>, domain: &Domain) -> Result<Region> {
        if domain.dimension() < 3 {
            let remedy = "give domain.upper three entries, or describe the section with `where`";
            return Err(file.origin.error("an STL solid needs three dimensions", remedy));
        }
        let (path, scale) = (locate(self.folder, file.text()?), table.read("scale", |node| node.positive(self.scope))?);
        let placed = |fault| file.fault_in(&path, fault);
        let bytes = read_data(&path, EXPANSION, "an STL file", "export it as binary, or with fewer triangles");
        let solid = Arc::new(bytes.and_then(|bytes| Solid::from_stl(&bytes, scale.unwrap_or(1.0))).map_err(placed)?);
        self.solids.push((file.origin.clone(), solid.clone()));
        Ok(Region::Solid(solid))
    }

    /// Takes the cutouts out of `domain`. Those of one name share a wall.
    pub fn cut(&mut self, root: &Table<'_>, domain: &mut Domain) -> Result<()> {
        let (mut members, mut names) = (Vec::new(), Vec::<String>::new());
        let mut numbers = std::collections::HashMap::new();
        for table in tables(root, "cutout", keys::CUTOUT)? {
            let node = table.require("name", "give its wall a name, as in name = \"bore\"")?;
            let name = node.text()?;
            if name.is_empty() || name == "default" || SIDE_NAMES.contains(&name) {
                return Err(node
                    .origin
                    .error("this cannot name a cutout", "choose a name that no side of the box has"));
            }
            let region = self.region(&table, domain)?;
            if region.varies_in_time() {
                let remedy = "remove t from it; a [[region]] may move";
                return Err(table.origin_of("where").error("a cutout cannot change in time", remedy));
            }
            let wall = *numbers.entry(name).or_insert_with(|| {
                names.push(name.to_owned());
                names.len() - 1
            });
            let member = Member::new(region, MOST_SHAPES + 1 + members.len(), &domain.space());
            members.push(Arc::new(member.of_wall(wall)));
            domain.cutout_origins.push(table.origin.clone());
        }
        domain.take_out(&members, names);
        Ok(())
    }
}

fn group(node: &Node, is_inverted: bool, domain: &Domain) -> Result<Region> {
    let (name, refuse) = (node.text()?, |message: &str, remedy: &str| Err(node.origin.error(message, remedy)));
    let Some(macro_mesh) = &domain.macro_mesh else {
        return refuse("only a mesh from a file has groups", "set mesh.file, or use `box` or `where`");
    };
    match (find(&macro_mesh.bodies, name), find(&macro_mesh.walls, name)) {
        (Some(group), _) if is_inverted => {
            let elements = 0..macro_mesh.elements.len() as u32;
            Ok(Region::Group(elements.filter(|element| group.members.binary_search(element).is_err()).collect()))
        }
        (Some(group), _) => Ok(Region::Group(group.members.clone())),
        (None, Some(_)) => refuse("this group holds faces, and no elements", "name it as a key of [boundary]"),
        (None, None) if let Some(loss) = &macro_mesh.loss => refuse(&loss.message, &loss.remedy),
        (None, None) => refuse(
            &format!("the mesh has no group of elements named `{:.60}`", printable(name)),
            &choose_among(name, macro_mesh.bodies.iter().map(|group| &*group.name)),
        ),
    }
}
