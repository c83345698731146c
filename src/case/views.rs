//! A case as each of its unknowns sees it.

use std::borrow::Cow;
use std::sync::Arc;

use super::Case;
use super::groups::Unknown;

impl Case {
    /// That of the unknown which `equation` and `boundary` are for.
    pub fn name(&self) -> &str {
        &self.unknowns.all[self.number].name
    }

    /// The keys under which the summary has the results of that unknown. The top level serves if it has no name.
    pub fn prefix(&self) -> String {
        if self.unknowns.are_named { format!("unknowns.{}.", self.name()) } else { String::new() }
    }

    /// This case, as each unknown sees it.
    pub fn of_unknowns(&self) -> impl Iterator<Item = Cow<'_, Self>> {
        self.unknowns.all.iter().enumerate().map(|(number, Unknown { equation, boundary, .. })| {
            match number == self.number {
                true => Cow::Borrowed(self),
                false => {
                    Cow::Owned(Self { number, equation: equation.clone(), boundary: boundary.clone(), ..self.clone() })
                }
            }
        })
    }

    pub fn split(self: &Arc<Self>) -> Vec<Arc<Self>> {
        let shared = |case| if let Cow::Owned(case) = case { Arc::new(case) } else { self.clone() };
        self.of_unknowns().map(shared).collect()
    }
}
