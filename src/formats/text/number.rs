//! Numbers as programs print them.

/// A finite number with a decimal point. Besides the usual forms it reads a typographic minus, and Fortran's
/// `1.5D+03` and `1.5+103`.
pub fn number(text: &str) -> Option<f64> {
    let value = text.parse().ok().or_else(|| {
        let mut text = text.replace('−', "-").replace(['d', 'D', 'q', 'Q'], "e");
        // Fortran drops the letter to make room for a third digit.
        if let Some(sign) = text.rfind(['+', '-']).filter(|&sign| sign + 4 == text.len() && text[..sign].contains('.'))
            && !text.contains(['e', 'E'])
        {
            text.insert(sign, 'e');
        }
        text.parse().ok()
    });
    value.filter(|value: &f64| value.is_finite())
}
