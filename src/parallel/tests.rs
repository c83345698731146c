use std::array;

use fastrand::Rng;

use super::*;

/// Every operation of [`Lanes`] and [`Isa`] on two tiles, widened for comparison.
fn all_operations(simd: Simd, a: Tile<f64>, b: Tile<f64>, picks: &Picks) -> Vec<Tile<f64>> {
    vectorized!(simd, |isa| {
        let (a, b) = (isa.load(&a), isa.load(&b));
        let (c, d) = (isa.narrow(a), isa.narrow(b));
        let double = [a + b, a - b, a * b, a / b, a.max(b), a.min(b), a.pick(b, picks)];
        let single = [c + d, c - d, c * d, c / d, c.max(d), c.min(d), c.pick(d, picks), isa.unpack(isa.pack(c))];
        double.into_iter().chain(single.map(|lanes| isa.widen(lanes))).map(Lanes::tile).collect()
    })
}

#[test]
fn every_instruction_set_equals_scalar_arithmetic() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..200 {
        let [a, b]: [Tile<f64>; 2] =
            array::from_fn(|_| array::from_fn(|_| (rng.f64() - 0.5) * 10f64.powi(rng.i32(-8..8))));
        let picks: Picks = array::from_fn(|_| rng.u8(0..32));
        for simd in Simd::available() {
            let results = all_operations(simd, a, b, &picks);
            for lane in 0..LANES {
                let (a, b, picked) = (a[lane], b[lane], [a, b].as_flattened()[usize::from(picks[lane])]);
                let (c, d) = (a as f32, b as f32);
                let single = [c + d, c - d, c * d, c / d, c.max(d), c.min(d), picked as f32, Bf16::round(c).value()];
                let expected =
                    [a + b, a - b, a * b, a / b, a.max(b), a.min(b), picked].into_iter().chain(single.map(f64::from));
                assert!(results.iter().map(|tile| tile[lane]).eq(expected), "{}", simd.name());
            }
        }
    }
}

#[test]
fn rounding_to_eight_bits_is_to_the_nearest() {
    for (value, rounded) in [(1.0, 1.0), (257.0, 258.0), (256.9, 256.0), (-511.1, -512.0), (0.0, 0.0)] {
        assert_eq!(Bf16::round(value).value(), rounded);
    }
}

#[test]
fn a_pipeline_gives_a_recurrence_the_results_of_one_thread() {
    let mut rng = Rng::with_seed(3);
    // Steps read far back, and now and then the very last.
    let earlier = |step: usize| [step.wrapping_sub(rng.usize(100..400)), step.wrapping_sub(rng.usize(1..90))];
    let reads: Vec<_> = (0..20_000).map(earlier).collect();
    let reads = |step: usize| reads[step].into_iter().filter(move |&read| read < step);
    let mut expected = Vec::new();
    (0..20_000).for_each(|step| expected.push(1.0 + reads(step).map(|read| expected[read]).sum::<f64>().sin()));
    for threads in [1, 2, 5] {
        let (values, mut pipeline) =
            (Vec::from_iter(expected.iter().map(|_| SharedValue::default())), Pipeline::default());
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            pipeline.plan(values.len(), reads);
            let next = |step: usize| 1.0 + reads(step).map(|read| values[read].get()).sum::<f64>().sin();
            pipeline.run(&mut [(); 2], |(), steps| steps.for_each(|step| values[step].set(next(step))));
        });
        assert!(values.iter().map(SharedValue::get).eq(expected.iter().copied()), "{threads}");
    }
}

#[test]
fn a_sweep_writes_each_position_and_sums_alike_on_any_number_of_threads() {
    let mut rng = Rng::with_seed(2);
    let jobs: Vec<u32> = (0..50_000).filter(|_| rng.bool()).collect();
    let sums = [1, 2, 5].map(|threads| {
        let mut visits = vec![0; 100_000];
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let sum: f64 = pool.install(|| {
            sweep(&jobs, Window::new(&mut visits, 2), |jobs, mut visits| {
                jobs.iter().for_each(|&job| visits[2 * job as usize + 1] += 1);
                jobs.iter().map(|&job| f64::from(job).sin()).sum()
            })
        });
        assert!((0..100_000).filter(|&k| visits[k as usize] == 1).eq(jobs.iter().map(|job| 2 * job + 1)));
        sum
    });
    assert_eq!(sums, [sums[0]; 3]);
}

#[test]
fn a_buffer_keeps_its_items_as_it_grows() {
    let mut buffer = Buffer::<u64>::zeroed(3);
    buffer.copy_from_slice(&[1, 2, 3]);
    buffer.resize(1_000_000);
    assert_eq!((&buffer[..4], buffer[999_999]), (&[1, 2, 3, 0][..], 0));
}

#[test]
fn a_buffer_starts_at_zero_whatever_had_its_memory_before() {
    let mut rng = fastrand::Rng::with_seed(19);
    for _ in 0..500 {
        let mut buffer = Buffer::<u64>::zeroed(rng.usize(1..3000));
        assert!(buffer.iter().all(|&item| item == 0));
        for _ in 0..2 {
            buffer.resize(rng.usize(1..3000));
            buffer.fill(u64::MAX);
        }
    }
}

/// Of each kind in turn: alike in all cells, symmetric, and neither.
fn random_rows<const D: usize>(rng: &mut Rng, kind: usize) -> Rows<f64, D> {
    let common = rng.f64();
    let mut entry = || if kind == 0 { common } else { rng.f64() };
    let mut tile = || array::from_fn(|_| entry());
    let mut rows = Stencil { centre: tile(), sides: array::from_fn(|_| [tile(), tile()]) };
    for (axis, [lower, upper]) in rows.sides.iter_mut().enumerate().take(if kind == 1 { 2 } else { 0 }) {
        let step = 1 << (2 * axis);
        (0..LANES).filter(|lane| lane / step % 4 < 3).for_each(|lane| upper[lane] = lower[lane + step]);
    }
    rows
}

fn keeps_rows<const D: usize>(bytes_when_symmetric: usize) {
    let (mut store, mut all, mut rng) = (RowStore::<f64, D>::default(), Vec::new(), Rng::with_seed(5));
    for round in 0..3000 {
        let (index, kind) = (if round % 3 == 0 { all.len() } else { rng.usize(..all.len()) }, rng.usize(..3));
        let rows = random_rows::<D>(&mut rng, kind);
        all.resize(all.len().max(index + 1), rows);
        all[index] = rows;
        let mut writer = store.writer(all.len(), 1);
        assert!(writer.replace(index, &rows, false) && !writer.replace(index, &rows, false));
        let whole = size_of::<Stencil<f64, D>>() + size_of::<Tile<f64>>() + bytes_when_symmetric;
        assert!(kind != 1 || store.reader().bytes(index) == whole);
    }
    let (mut parcel, mut copy) = (Parcel::default(), RowStore::<f64, D>::default());
    store.pack(0..all.len(), &mut parcel);
    copy.unpack(all.len(), 0..all.len(), &mut parcel);
    for (index, rows) in all.iter().enumerate() {
        assert!((0..LANES).all(|lane| copy.reader().cell(index, lane) == rows.map(|tile| tile[lane])));
        for simd in Simd::available() {
            let read = vectorized!(simd, |isa| store.reader().read::<f64, _>(isa, index).map(|lanes| lanes.tile()));
            assert_eq!(read, *rows);
        }
    }
}

#[test]
fn rows_come_back_as_they_were_stored_and_symmetric_ones_keep_each_face_once() {
    keeps_rows::<2>(40 * 8);
    keeps_rows::<3>((40 + 32) * 8);
}
