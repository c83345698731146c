//! Damage for the tests of the parsers.

use fastrand::Rng;

/// Makes a few random changes, which favour the characters of `alphabet`.
pub fn damage(rng: &mut Rng, bytes: &mut Vec<u8>, alphabet: &str) {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=bytes.len());
        let span = at..bytes.len().min(at + rng.usize(..4));
        let replacement = match rng.u8(..8) {
            0 => vec![rng.u8(..)],
            1 => Vec::new(),
            2 => bytes[rng.usize(..=at)..at].to_vec(),
            _ => rng.choice(alphabet.chars().collect::<Vec<_>>()).map(String::from).unwrap_or_default().into(),
        };
        bytes.splice(span, replacement);
    }
}
