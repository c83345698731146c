//! NumPy's `.npy`: a header that is a Python dictionary, then the numbers.

use ndarray::{ArrayD, IxDyn, ShapeBuilder};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// Reads an array of finite numbers, in either byte order, and in C's or Fortran's layout.
pub fn read(bytes: &[u8]) -> Result<ArrayD<f64>, String> {
    let (header, data) = split(bytes).ok_or("the header is cut short, or of an unknown version")?;
    let header = String::from_utf8_lossy(header).replace('"', "'").replace(char::is_whitespace, "");
    let (kind, shape, fortran) = describe(&header).ok_or("the header does not describe an array of numbers")?;
    let count = shape.iter().try_fold(1, |count: usize, &along| count.checked_mul(along));
    let values = count
        .and_then(|count| numbers(data, kind, count))
        .ok_or("the data are cut short, or are neither real numbers nor booleans")?;
    if let Some(bad) = values.iter().position(|value| !value.is_finite()) {
        return Err(format!("value {bad} is not finite"));
    }
    ArrayD::from_shape_vec(IxDyn(&shape).set_f(fortran), values).map_err(|cause| cause.to_string())
}

/// The header, and what follows it.
fn split(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    match *bytes.strip_prefix(MAGIC)? {
        [1, 0, a, b, ref rest @ ..] => rest.split_at_checked(u16::from_le_bytes([a, b]).into()),
        [2 | 3, 0, a, b, c, d, ref rest @ ..] => rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize),
        _ => None,
    }
}

/// The type of the numbers, the shape, and whether the first index runs fastest. The header has no spaces.
fn describe(header: &str) -> Option<(&str, Vec<usize>, bool)> {
    let between = |start: &str, end: &[char]| Some(header.split_once(start)?.1.split_once(end)?.0);
    let shape = between("'shape':", &[')', ']'])?.strip_prefix(['(', '['])?.split_terminator(',');
    let shape = shape.map(|count| count.parse().ok()).collect::<Option<_>>()?;
    let fortran = ["False", "True"].iter().position(|&word| between("'fortran_order':", &[',', '}']) == Some(word))?;
    Some((between("'descr':'", &['\''])?, shape, fortran == 1))
}

fn numbers(data: &[u8], kind: &str, count: usize) -> Option<Vec<f64>> {
    macro_rules! all {
        ($type:ty) => {{
            let read = if kind.starts_with('>') { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
            data.as_chunks().0.get(..count)?.iter().map(|&bytes| read(bytes) as f64).collect()
        }};
    }
    let floats = |size: usize, value: fn(u128) -> f64| {
        let bits = |bytes: &[u8]| {
            let append = |bits: u128, byte: &u8| bits << 8 | u128::from(*byte);
            if kind.starts_with('>') { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
        };
        Some(data.get(..count.checked_mul(size)?)?.chunks(size).map(|bytes| value(bits(bytes))).collect::<Vec<_>>())
    };
    Some(match kind.strip_prefix(['<', '>', '|', '='])? {
        "f8" => all!(f64),
        "f4" => all!(f32),
        "i8" => all!(i64),
        "i4" => all!(i32),
        "i2" => all!(i16),
        "i1" => all!(i8),
        "u8" => all!(u64),
        "u4" => all!(u32),
        "u2" => all!(u16),
        "u1" => all!(u8),
        "b1" => data.get(..count)?.iter().map(|&byte| f64::from(byte != 0)).collect(),
        "f2" => floats(2, |bits| float(bits, [5, 10], false))?,
        "f12" => floats(12, extended)?,
        // The header does not say whose `longdouble` it is: that of x86, or quadruple precision.
        "f16" => floats(16, extended)
            .filter(|all| !all.iter().any(|value| value.is_nan()) && all.iter().any(|&value| value != 0.0))
            .or_else(|| floats(16, |bits| float(bits, [15, 112], false)))?,
        _ => return None,
    })
}

/// A binary number with so many bits of exponent and of significand. IEEE's leaves out the leading bit.
fn float(bits: u128, [exponent, significand]: [u32; 2], has_leading_bit: bool) -> f64 {
    let (largest, digits) = ((1 << exponent) - 1, bits & ((1 << significand) - 1));
    let power = (bits >> significand) as i32 & largest;
    let whole = if has_leading_bit { digits << 1 } else { digits | u128::from(power > 0) << significand };
    let size = libm::ldexp(whole as f64, power.max(1) - largest / 2 - significand as i32);
    match () {
        () if power == largest || has_leading_bit && (digits >> (significand - 1) == 1) != (power > 0) => f64::NAN,
        () if bits >> (exponent + significand) & 1 == 1 => -size,
        () => size,
    }
}

fn extended(bits: u128) -> f64 {
    float(bits, [15, 64], true)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn file(kind: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': '{kind}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
        [MAGIC, &[2, 0], &(header.len() as u32).to_le_bytes(), header.as_bytes(), data].concat()
    }

    #[test]
    fn byte_orders_and_layouts_are_read_and_damage_is_refused() {
        let whole = file(">i4", "True", "(2, 3)", [1, 4, 2, 5, 3, -6].map(i32::to_be_bytes).as_flattened());
        assert_eq!(read(&whole).unwrap(), array![[1.0, 2.0, 3.0], [4.0, 5.0, -6.0]].into_dyn());
        assert_eq!(read(&file("|u1", "False", "(2,)", &[7, 255])).unwrap(), array![7.0, 255.0].into_dyn());
        let pair =
            |kind: &str, data: &[u8]| read(&file(kind, "False", "(2,)", data)).unwrap().into_raw_vec_and_offset().0;
        assert_eq!(pair("|b1", &[1, 0]), [1.0, 0.0]);
        assert_eq!(pair("<u2", &[255, 255, 0, 1]), [65535.0, 256.0]);
        assert_eq!(pair(">f2", &[0xc1, 0, 0, 1]), [-2.5, 2f64.powi(-24)]);
        let [extended, quadruple] =
            [0xc000_a000 << 48, 0xc000_4000u128 << 96].map(|bits| [bits, 0].map(u128::to_le_bytes));
        assert_eq!([extended, quadruple].map(|data| pair("<f16", data.as_flattened())), [[-2.5, 0.0]; 2]);
        assert!((0..whole.len()).all(|length| read(&whole[..length]).is_err()));
        assert!(read(&file("<f4", "False", "(1,)", &f32::NAN.to_le_bytes())).is_err());
        assert!(read(&file("<c8", "False", "(1,)", &[0; 8])).is_err());
        assert!(read(&file("|u1", "False", "(4294967296, 4294967296)", &[])).is_err());
    }
}
