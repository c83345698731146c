//! The settings of a linear solve, by their names.

use std::fmt;

use super::Error;
use crate::formats::text::{Keyword, suggest};
use crate::settings::{Method, Preconditioner, Settings};

fn number(text: &str) -> Result<f64, String> {
    text.parse().map_err(|_| "give a number".into())
}

fn count(text: &str) -> Result<u32, String> {
    text.parse().map_err(|_| format!("give a whole number from 0 to {}", u32::MAX))
}

fn flag(text: &str) -> Result<bool, String> {
    text.to_lowercase().parse().map_err(|_| "give true or false".into())
}

impl Settings {
    /// Sets the field with this name from its text, as in `set("preconditioner", "gmslr")`.
    pub fn set(&mut self, name: &str, text: &str) -> Result<(), Error> {
        let refuse = |remedy: String| Error::input(format!("{name}: `{text:.60}` does not fit here"), remedy);
        macro_rules! fields {
            ($($($field:ident)+ => $read:expr,)+) => {
                match name {
                    $($(stringify!($field) => self.$field = $read(text).map_err(refuse)?,)+)+
                    _ => {
                        let remedy = suggest(name, &[$($(stringify!($field)),+),+]);
                        return Err(Error::input(format!("there is no setting `{name}`"), remedy));
                    }
                }
            };
        }
        fields! {
            method preconditioner smoother cycle => Keyword::from_word,
            tolerance epsilon damping shift => number,
            drop_tolerance => |text| number(text).map(Some),
            levels => |text| count(text).map(Some),
            max_iterations restart pre_smoothing post_smoothing rank inner_iterations => count,
            assume_nonsingular aggressive => flag,
        }
        Ok(())
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}

impl fmt::Display for Preconditioner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}
