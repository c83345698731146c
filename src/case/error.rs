//! Where a value came from, and how a fault in it is shown.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub type Result<T> = std::result::Result<T, CaseError>;

/// A case file, or one `--set` argument.
#[derive(Debug)]
pub struct Source {
    /// `None` for an argument.
    pub file: Option<String>,
    pub text: String,
}

/// A key, and the place of its value.
#[derive(Clone, Debug)]
pub struct Origin {
    pub key: String,
    pub(super) source: Arc<Source>,
    /// `None` for a default, which stands nowhere.
    pub(super) span: Option<Range<usize>>,
}

impl Origin {
    pub(super) fn of_file(file: &str, text: &str) -> Self {
        Self {
            key: String::new(),
            source: Arc::new(Source { file: Some(file.to_owned()), text: text.to_owned() }),
            span: None,
        }
    }

    pub(super) fn of_argument(text: &str) -> Self {
        Self {
            key: String::new(),
            source: Arc::new(Source { file: None, text: text.to_owned() }),
            span: Some(0..text.len()),
        }
    }

    pub fn error(&self, message: impl Into<String>, remedy: impl Into<String>) -> CaseError {
        CaseError(Ok(Box::new(Fault { origin: self.clone(), message: message.into(), remedy: remedy.into() })))
    }

    /// The origin of a key of this table that the case leaves out.
    pub(super) fn absent(&self, key: &str) -> Self {
        Self { key: self.child_key(key), source: self.source.clone(), span: None }
    }

    pub(super) fn child_key(&self, key: &str) -> String {
        if self.key.is_empty() { key.to_owned() } else { format!("{}.{key}", self.key) }
    }

    /// Narrows to `part` of a string's `content`, unless escapes make the two differ.
    pub(super) fn within(&self, content: &str, part: Range<usize>) -> Self {
        let narrowed = self.span.clone().and_then(|span| {
            let start = span.start + self.source.text[span].find(content)?;
            Some(start + part.start..start + part.end)
        });
        Self { span: narrowed.or(self.span.clone()), ..self.clone() }
    }
}

#[derive(Debug)]
struct Fault {
    origin: Origin,
    message: String,
    remedy: String,
}

/// Bad input: the key, the place and the remedy; or the text of those from another rank.
#[derive(Debug)]
pub struct CaseError(std::result::Result<Box<Fault>, Box<str>>);

impl std::error::Error for CaseError {}

impl Serialize for CaseError {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for CaseError {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(|text| Self(Err(text)))
    }
}

/// Characters shown on either side of a fault in a long line.
const CONTEXT: usize = 80;

impl fmt::Display for CaseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Fault { origin: Origin { key, source, span }, message, remedy } = match &self.0 {
            Ok(fault) => &**fault,
            Err(text) => return f.write_str(text),
        };
        writeln!(f, "{key}{}{message}", if key.is_empty() { "" } else { ": " })?;
        let file = source.file.as_deref().unwrap_or("--set");
        match span.as_ref().and_then(|span| Some((source.text.split_at_checked(span.start)?, span.len()))) {
            None => writeln!(f, "  --> {file}")?,
            Some(((before, after), length)) => {
                let line = before.matches('\n').count() + 1;
                let before: Vec<char> = before.rsplit('\n').next().unwrap_or("").chars().collect();
                let after = after.lines().next().unwrap_or("");
                match source.file {
                    Some(_) => writeln!(f, "  --> {file}:{line}:{}", before.len() + 1)?,
                    None => writeln!(f, "  --> {file}")?,
                }
                let marked = after.char_indices().take_while(|&(at, _)| at < length).count().clamp(1, CONTEXT);
                let before = &before[before.len().saturating_sub(CONTEXT)..];
                let shown = before.iter().copied().chain(after.chars().take(marked + CONTEXT));
                writeln!(f, "   | {}", shown.map(|c| if c.is_control() { ' ' } else { c }).collect::<String>())?;
                writeln!(f, "   | {}{}", " ".repeat(before.len()), "^".repeat(marked))?;
            }
        }
        write!(f, "  help: {remedy}")
    }
}
