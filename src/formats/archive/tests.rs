use super::*;

fn sample() -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::write(&mut bytes, |writer| {
        writer.numbers("a", &[0.1, -0.0, f64::INFINITY])?;
        writer.bytes("empty", &[])?;
        writer.json("b", &["é"])
    })
    .unwrap();
    bytes
}

#[test]
fn sections_read_back_to_the_bit() {
    let reader = Reader::new(sample()).unwrap();
    assert_eq!(reader.array("a").unwrap().map(f64::to_bits), [0.1, -0.0, f64::INFINITY].map(f64::to_bits));
    assert_eq!(reader.json("b"), Ok(["é".to_owned()]));
    assert!(reader.has("empty") && !reader.has("c") && reader.array::<2>("a").is_err());
}

#[test]
fn every_flipped_bit_and_every_truncation_is_noticed() {
    let whole = sample();
    for bit in 0..8 * whole.len() {
        let mut flipped = whole.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        for damaged in [flipped, whole[..bit / 8].to_vec()] {
            assert!(matches!(Reader::new(damaged), Err(Unreadable::Damaged(_))), "{bit}");
        }
    }
}

#[test]
fn a_later_format_is_not_taken_for_damage() {
    let mut bytes = sample();
    bytes[8] = 9;
    assert_eq!(Reader::new(sealed(bytes)).err(), Some(Unreadable::Newer(9)));
}
