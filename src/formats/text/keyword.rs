//! Settings that are one of a few words, and what a misspelt word meant.

pub trait Keyword: Copy + PartialEq + 'static {
    const WORDS: &[(&'static str, Self)];

    fn word(self) -> &'static str {
        Self::WORDS.iter().find(|(_, value)| *value == self).map_or("", |(word, _)| word)
    }

    fn words() -> Vec<&'static str> {
        Self::WORDS.iter().map(|(word, _)| *word).collect()
    }

    /// Ignores case, `-` and `_`. The error is the remedy.
    fn from_word(text: &str) -> Result<Self, String> {
        let bare = |text: &str| text.trim().to_lowercase().replace(['-', '_'], "");
        let found = Self::WORDS.iter().find(|(word, _)| bare(word) == bare(text));
        found.map(|(_, value)| *value).ok_or_else(|| suggest(text.trim(), &Self::words()))
    }
}

/// Defines an enum with its words.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$about])* #[serde(rename = $word)] $variant),+
        }

        impl $crate::formats::text::Keyword for $name {
            const WORDS: &[(&'static str, Self)] = &[$(($word, Self::$variant)),+];
        }
    };
}
pub(crate) use keywords;

pub fn suggest(word: &str, known: &[&str]) -> String {
    let choices = format!("choose from {}", known.join(", "));
    closest(word, known.iter().copied()).map_or(choices, |meant| format!("did you mean `{meant}`?"))
}

/// The candidate that a misspelt word most likely meant.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = format!("{word:.100}").to_lowercase();
    let distances = candidates.into_iter().map(|name| (strsim::damerau_levenshtein(&word, &name.to_lowercase()), name));
    let (distance, name) = distances.min_by_key(|&(distance, _)| distance)?;
    (distance <= name.len().max(word.len()) / 3).then_some(name)
}
