use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tierstack_core::Span;
use tierstack_placement::{
    Candidate, Chunk, Costs, Device, Ewma, LastPeriod, MovingAverage, Placement, Predictor, Slot,
    State,
};
use tierstack_testkit::PropertyTest;

/// Gives chunk `n` the `n`th value, to set up the paper's tables.
#[derive(Debug)]
struct Given([f64; 4]);

impl Predictor for Given {
    fn predict(&mut self, chunk: Chunk, _: u32, _: f64) -> f64 {
        self.0[chunk.0 as usize]
    }
}

fn write(placement: &mut Placement, counts: &[u32]) {
    for (chunk, &count) in (0..).zip(counts) {
        (0..count).for_each(|_| _ = placement.record_write(Chunk(chunk)));
    }
}

fn table(capacity: usize, residents: u32, counts: [u32; 4], ewmas: [f64; 4]) -> Placement {
    let mut placement = Placement::new(capacity, Costs::default());
    (0..residents).for_each(|n| placement.admit(Chunk(n.into()), Slot(n)));
    write(&mut placement, &[1; 4]);
    placement.end_period(&mut Given(ewmas));
    write(&mut placement, &counts);
    placement
}

#[test]
fn the_rows_of_figure_4() {
    let mut placement = table(4, 1, [5, 2, 4, 1], [4.96, 1.22, 3.67, 0.67]);
    (10..13).for_each(|n| placement.admit(Chunk(n.into()), Slot(n)));
    let threshold = placement.end_period(&mut Ewma::default());
    let rows = [0, 2, 1, 3].map(|chunk| placement.row(Chunk(chunk)));
    assert_eq!(rows.map(|row| row.ewma), [4.99, 3.89, 1.74, 0.89]);
    // With the PRAM full, 0.89 writes save 534 us and a migration costs 840 us.
    assert_eq!(rows.map(|row| row.state), [State::Used, State::Change, State::Change, State::Used]);
    assert_eq!((threshold.tau, threshold.gain), (3, Span::from_micros(6372 - 2 * 840)));
    assert_eq!(placement.row(Chunk(4)).state, State::Unused);
}

#[test]
fn the_victim_of_figure_5_and_those_after_it() {
    let order = |mut placement: Placement| {
        [(); 4].map(|()| placement.victim().and_then(|victim| placement.release(victim)).unwrap().0)
    };
    assert_eq!(order(table(4, 4, [5, 2, 4, 1], [4.93, 3.18, 2.09, 0.58])), [3, 1, 2, 0]);
    assert_eq!(order(table(4, 4, [2, 2, 2, 3], [4.93, 3.18, 2.09, 0.58])), [2, 1, 0, 3]);
}

#[test]
fn predictors_follow_their_formulas_and_forget() {
    let predictors: [(Box<dyn Predictor>, _); _] = [
        (Box::new(LastPeriod), [6.0, 3.0, 0.0]),
        (Box::new(MovingAverage::simple(3).unwrap()), [2.0, 3.0, 3.0]),
        (Box::new(MovingAverage::weighted(3).unwrap()), [3.0, 3.5, 2.0]),
        (Box::new(Ewma::new(0.5).unwrap()), [3.0, 3.0, 1.5]),
        (Box::new(Ewma::new(0.01).unwrap()), [0.06, 0.09, 0.08]),
    ];
    for (mut predictor, expected) in predictors {
        let mut placement = Placement::new(1, Costs::default());
        let mut period = |count| {
            write(&mut placement, &[count]);
            placement.end_period(&mut *predictor);
            placement.row(Chunk(0)).ewma
        };
        assert_eq!([6, 3, 0].map(&mut period), expected);
        (0..10).for_each(|_| _ = period(0));
        assert_eq!(placement.active_chunks(), 0, "{predictor:?}");
    }
}

#[test]
fn a_row_takes_two_bytes_and_a_period_visits_only_active_chunks() {
    let mut placement = Placement::new(16, Costs::default());
    write(&mut placement, &[1; 1 << 16]);
    assert_eq!(placement.table_bytes(), 2 << 16);
    (0..6).for_each(|_| _ = placement.end_period(&mut Ewma::default()));
    write(&mut placement, &[300, 1]);
    assert_eq!((placement.active_chunks(), placement.row(Chunk(0)).write_count), (2, 300));
    placement.end_period(&mut Ewma::new(0.01).unwrap());
    assert_eq!((placement.row(Chunk(0)).ewma, placement.row(Chunk(0)).write_count), (3.0, 0));
}

fn seeded() -> Config {
    let rng_seed = RngSeed::Fixed(PropertyTest::default().seed);
    Config { rng_seed, failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(seeded())]

    /// Brute force works in whole numbers, and counts migrations by carrying them out.
    #[test]
    fn the_tau_search_equals_brute_force(
        mut rows in prop::collection::vec((0..40_i64, any::<bool>()), 0..30),
        room in 0..8_usize,
        [fast_read, fast_write, slow_write] in [0..200_i64, 0..500, 0..1000],
    ) {
        rows.sort_by_key(|&(quarters, _)| -quarters);
        let total_gain = |tau: usize| {
            let (mut room, mut gain) = (room, 0);
            for &(quarters, resident) in &rows[..tau] {
                gain += 250 * quarters * (slow_write - fast_write);
                match (resident, room) {
                    (true, _) => {}
                    (false, 0) => gain -= 1000 * (fast_read + slow_write),
                    (false, _) => room -= 1,
                }
            }
            gain
        };
        let tau = (0..=rows.len()).min_by_key(|&tau| -total_gain(tau)).unwrap();

        let [a, b, c] = [fast_read, fast_write, slow_write].map(|us| Span::from_micros(us as u64));
        let candidates = rows.iter().map(|&(quarters, resident)| {
            Candidate::new(quarters as f64 / 4.0, if resident { Device::Fast } else { Device::Slow })
        });
        let found = Costs::new(a, b, c).best_threshold(candidates, room);
        prop_assert_eq!((found.tau, found.gain.as_nanos() as i64), (tau, total_gain(tau)));
    }

    #[test]
    fn the_victim_is_always_the_coldest_resident(
        steps in prop::collection::vec((0..10, 0..8_u32), 0..200),
    ) {
        let mut placement = Placement::new(8, Costs::default());
        for (step, n) in steps {
            let chunk = Chunk(n.into());
            match step {
                0 => _ = placement.end_period(&mut Ewma::new(0.9).unwrap()),
                1 => _ = placement.release(chunk),
                2 | 3 => placement.admit(chunk, Slot(n)),
                _ => _ = placement.record_write(chunk),
            }
            let victim = placement.victim();
            let heat = |chunk| {
                let row = placement.row(chunk);
                (row.write_count.min(15), row.ewma.to_bits())
            };
            let coldest = placement.residents().map(|(chunk, _)| heat(chunk)).min();
            prop_assert_eq!(victim.map(heat), coldest);
            prop_assert!(victim.is_none_or(|victim| placement.slot_of(victim).is_some()));
        }
    }
}
