//! Bytes to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::TextError;

/// Reads UTF-8, UTF-16 or UTF-32, with a byte-order mark or without, and takes anything else for Windows-1252.
/// Every line of the result ends in `\n` alone.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let (text, damaged) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=127, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=127, ..] => utf32(bytes, u32::from_be_bytes),
        _ => {
            let (text, _, damaged) = unmarked(bytes).decode(bytes);
            (text.into_owned(), damaged)
        }
    };
    // Old DOS tools end a file with Ctrl-Z.
    let mut text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').to_owned();
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    match text.find(|c| c == '\0' || damaged && c == char::REPLACEMENT_CHARACTER) {
        None => Ok(text),
        Some(at) => Err(TextError::new(
            format!("line {} is not text", 1 + text[..at].matches('\n').count()),
            "save the file as plain text, in UTF-8",
        )),
    }
}

/// The encoding, unless a byte-order mark says otherwise. In UTF-16, every other byte of ASCII is zero.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    let head = &bytes[..bytes.len().min(512)];
    let [even, odd] = [0, 1].map(|first| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count());
    match () {
        () if 4 * odd > head.len() => UTF_16LE,
        () if 4 * even > head.len() => UTF_16BE,
        () if str::from_utf8(bytes).is_ok() => UTF_8,
        () => WINDOWS_1252,
    }
}

fn utf32(bytes: &[u8], word: fn([u8; 4]) -> u32) -> (String, bool) {
    let characters = bytes.chunks(4).map(|bytes| char::from_u32(word(bytes.try_into().ok()?)));
    (characters.map(|c| c.unwrap_or('\0')).collect(), false)
}
