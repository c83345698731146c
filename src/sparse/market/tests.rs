use std::io::Write;

use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::formats::matrix_market::{MarketError, read};
use crate::krylov::Complex64;

fn dense(bytes: &[u8]) -> Vec<Complex64> {
    let matrix = matrix(read(bytes).unwrap()).unwrap();
    let mut dense = vec![Complex64::ZERO; matrix.rows() * matrix.columns()];
    matrix.triplets().for_each(|(row, column, value)| dense[row * matrix.columns() + column] = value);
    dense
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

const FORMS: [(&str, &[f64], &[f64]); 10] = [
    (
        "matrix coordinate real general\n% remark\n2 3 4\n1 3 1.5\n2 1 -2D0\n1 3 1\n2 2 0",
        &[0., 0., 2.5, -2., 0., 0.],
        &[],
    ),
    ("MATRIX Array Integer General\n2 2\n1\n2\n3\n4", &[1., 3., 2., 4.], &[]),
    ("matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1", &[1., 1., 1., 0.], &[]),
    ("matrix coordinate double skew-symmetric\n2 2 1\n1 2 7", &[0., 7., -7., 0.], &[]),
    ("matrix coordinate complex hermitian\n2 2 2\n2 1 3 4\n2 2 5 0", &[0., 3., 3., 5.], &[0., -4., 4., 0.]),
    ("matrix array complex symmetric\n2 2\n1 9\n2 8\n3 7", &[1., 2., 2., 3.], &[9., 8., 8., 7.]),
    ("matrix array real symmetric\n3 3\n1\n2\n3\n4\n5\n6", &[1., 2., 3., 2., 4., 5., 3., 5., 6.], &[]),
    ("matrix array real skew-symmetric\n3 3\n1\n2\n3", &[0., -1., -2., 1., 0., -3., 2., 3., 0.], &[]),
    ("vector array real general\n2\n1\n2", &[1., 2.], &[]),
    ("vector coordinate real general\n3 1\n\n  2\t8 ", &[0., 8., 0.], &[]),
];

#[test]
fn every_form_reads_right_however_it_was_saved() {
    for (text, real, imaginary) in FORMS {
        let text = format!("%%MatrixMarket {text}");
        let expected: Vec<_> =
            (0..real.len()).map(|k| Complex64::new(real[k], *imaginary.get(k).unwrap_or(&0.0))).collect();
        let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
        let wide = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let macintosh = text.replace('\n', "\r").into();
        for bytes in [gzipped(text.as_bytes()), macintosh, text.clone().into(), windows.into(), wide] {
            assert_eq!(dense(&bytes), expected, "{text}");
        }
    }
}

#[test]
fn a_malformed_file_is_refused_with_its_line() {
    let table = [
        ("matrix coordinate real", "line 1: this is not"),
        ("matrix coordinates real general", "line 1: `coordinates`"),
        ("matrix array pattern general\n1 1", "line 1: an array"),
        ("matrix array real general\n%", "line 2: the file ends before"),
        ("matrix coordinate real general\n-1 1 0", "line 2: `-1 1 0` is not a size"),
        ("matrix coordinate real symmetric\n1 2 0", "line 2: a symmetric matrix must be square"),
        ("matrix coordinate real general\n9999999999 1 0", "line 2: the size is above"),
        ("matrix coordinate real general\n2000000000 2000000000 1\n1 1 1", "line 2: 1 entries cannot back"),
        ("matrix array real general\n2000000000 2000000000\n1", "line 3: the file ends after 1 of"),
        ("matrix coordinate real general\n1 1 999999999999\n1 1 1", "line 3: the file ends after 1 of"),
        ("matrix coordinate real general\n2 2 1\n0 1 1", "line 3: `0` is not an index"),
        ("matrix coordinate real general\n2 2 1\n1 1 nan", "line 3: `nan` is not a finite"),
        ("matrix coordinate real general\n2 2 1\n1 1 1 2", "line 3: `1 1 1 2` is not an entry"),
        ("matrix coordinate complex general\n2 2 1\n1 1 1", "line 3: `1 1 1` is not an entry"),
        ("matrix coordinate real general\n2 2 1\n1 1 1\n2 2 1", "line 4: there are more"),
        ("matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1", "line 4: a symmetric matrix has entries in both"),
    ];
    for (text, cause) in table {
        let fault = match read(format!("%%MatrixMarket {text}").as_bytes()) {
            Ok(content) => matrix::<f64>(content).unwrap_err(),
            Err(MarketError::Malformed(fault)) => fault,
            Err(other) => panic!("{other:?}"),
        };
        assert!(fault.message.starts_with(cause), "{text}: {fault:?}");
    }
}

#[test]
fn what_is_written_reads_back_to_the_bit() {
    let (mut rng, mut bytes) = (Rng::with_seed(51), Vec::new());
    let mut value = || f64::from_bits(rng.u64(1 << 52..2046 << 52));
    let matrix = Matrix::from_triplets((7, 9), (0..30).map(|k| (k % 7, k % 9, value())));
    write_matrix(&mut bytes, &matrix).unwrap();
    assert_eq!(super::matrix(read(&bytes[..]).unwrap()), Ok(matrix));
    let (vector, mut bytes) = ([(); 5].map(|()| Complex64::new(value(), -value())), Vec::new());
    write_vector(&mut bytes, &vector).unwrap();
    assert_eq!(super::vector(read(&bytes[..]).unwrap(), 5), Ok(vector.to_vec()));
}

#[test]
fn fuzzed_files_are_refused_or_give_a_matrix() {
    let (mut rng, mut accepted) = (Rng::with_seed(52), 0);
    for round in 0..20_000 {
        let mut bytes = format!("%%MatrixMarket {}", FORMS[round % FORMS.len()].0).into_bytes();
        if round % 7 == 0 {
            bytes = gzipped(&bytes);
        }
        crate::fuzz::damage(&mut rng, &mut bytes, "0129 \n\r-.e%\0");
        let matrix = read(&bytes[..]).ok().and_then(|content| matrix::<Complex64>(content).ok());
        accepted += usize::from(matrix.is_some());
    }
    assert!((300..10_000).contains(&accepted), "{accepted}");
}
