//! Splits an expression into numbers, names and symbols.

use std::ops::Range;

use super::SyntaxError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

/// Longer symbols stand before their prefixes.
const SYMBOLS: [&str; 18] =
    ["**", "<=", ">=", "==", "!=", "&&", "||", "+", "-", "*", "/", "^", "<", ">", "!", "(", ")", ","];

/// As they come when a formula is pasted from a document.
const TYPOGRAPHIC: [(char, &str); 5] = [('−', "-"), ('×', "*"), ('·', "*"), ('≤', "<="), ('≥', ">=")];

pub fn tokens(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, SyntaxError> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let error = |length: usize, message: String, remedy: &str| SyntaxError {
            message,
            remedy: remedy.into(),
            span: start..start + length,
        };
        let (token, length) = if first.is_ascii_digit() || first == '.' {
            let digits = &rest[..number_length(rest)];
            let value = digits.parse().ok().filter(|value: &f64| value.is_finite());
            let refuse = || error(digits.len(), format!("`{digits}` is not a finite number"), "write one like 1.5e-3");
            (Token::Number(value.ok_or_else(refuse)?), digits.len())
        } else if starts_name(first) {
            let length = rest.find(|c| !continues_name(c)).unwrap_or(rest.len());
            (Token::Name(&rest[..length]), length)
        } else if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            (Token::Symbol(symbol), symbol.len())
        } else if let Some((_, symbol)) = TYPOGRAPHIC.into_iter().find(|&(sign, _)| sign == first) {
            (Token::Symbol(symbol), first.len_utf8())
        } else {
            let remedy = match first {
                '=' => "compare with `==`",
                '&' => "write `&&` for \"and\"",
                '|' => "write `||` for \"or\", and abs(a) for |a|",
                '%' => "write mod(a, b)",
                '?' | ':' => "write if(test, a, b)",
                _ => "the operators are + - * / ^ < <= > >= == != && || ! and round brackets",
            };
            return Err(error(first.len_utf8(), format!("`{first}` has no meaning in an expression"), remedy));
        };
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, text.len()..text.len()));
    Ok(tokens)
}

pub fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mantissa = bytes.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
    if !matches!(bytes.get(mantissa), Some(b'e' | b'E')) {
        return mantissa;
    }
    let exponent = mantissa + 1 + usize::from(matches!(bytes.get(mantissa + 1), Some(b'+' | b'-')));
    match bytes[exponent..].iter().take_while(|byte| byte.is_ascii_digit()).count() {
        0 => mantissa,
        digits => exponent + digits,
    }
}
