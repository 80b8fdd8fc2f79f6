use tierstack_core::{BlockId, ErrorKind, Metered, NandDevice, Payload, Span, Time};
use tierstack_devices::{Nand, NandConfig, Persist};
use tierstack_support::Rng;

const NOW: Time = Time::ZERO;

fn at(micros: f64) -> Time {
    Time::ZERO + Span::from_secs_f64(micros / 1e6)
}

/// Two SLC planes on one channel. A page's transfer takes 51.2 us.
fn two_planes() -> Nand {
    let mut config = NandConfig::slc();
    config.geometry.planes_per_die = 2;
    Nand::new(config).unwrap()
}

#[test]
fn the_rules_of_flash_hold() {
    let (mut nand, block) = (two_planes(), BlockId(5));
    let program = |nand: &mut Nand, page| {
        nand.program(NOW, block.page(page), vec![7; 3].into(), b"tag")
            .map(drop)
            .map_err(|e| e.kind())
    };
    assert_eq!(program(&mut nand, 1), Err(ErrorKind::Forbidden));
    assert_eq!(program(&mut nand, 0), Ok(()));
    assert_eq!(program(&mut nand, 0), Err(ErrorKind::Forbidden));
    assert_eq!(program(&mut nand, 64), Err(ErrorKind::OutOfRange));

    let mut oob = [1; 4];
    let (data, _) = nand.read(NOW, block.page(0), 2..5, &mut oob).unwrap();
    assert_eq!((data, &oob), (Some(vec![7, 0, 0].into()), b"tag\0"));
    nand.erase(NOW, block).unwrap();
    assert_eq!(nand.read(NOW, block.page(0), 0..512, &mut oob).unwrap().0, None);
    assert_eq!((program(&mut nand, 0), nand.erase_count(block)), (Ok(()), 1));

    nand.mark_bad(NOW, block).unwrap();
    assert_eq!(program(&mut nand, 1), Err(ErrorKind::Forbidden));
    assert_eq!(nand.erase(NOW, BlockId(2048)).unwrap_err().kind(), ErrorKind::OutOfRange);
}

#[test]
fn planes_overlap_and_a_later_reservation_leaves_the_channel_free() {
    let mut nand = two_planes();
    let mut program =
        |block, page| nand.program(NOW, BlockId(block).page(page), Payload::zeroes(2048), &[]);
    assert_eq!(program(0, 0), Ok(at(251.2)));
    assert_eq!(program(0, 1), Ok(at(502.4)));
    // Its transfer fits between those of the first two.
    assert_eq!(program(1024, 0), Ok(at(302.4)));
}

#[test]
fn operations_on_one_block_keep_their_order() {
    let mut nand = two_planes();
    let page = BlockId(0).page(0);
    nand.program(at(10_000.0), page, Payload::zeroes(2048), &[]).unwrap();
    assert_eq!(nand.erase(NOW, BlockId(1)), Ok(at(1500.0)));
    assert_eq!(nand.read(NOW, page, 0..2048, &mut []).unwrap().1, at(10_322.4));
    assert_eq!(nand.erase(NOW, BlockId(0)), Ok(at(11_822.4)));
}

#[test]
fn energy_is_power_times_time() {
    let mut nand = two_planes();
    nand.program(NOW, BlockId(0).page(0), Payload::zeroes(2048), &[]).unwrap();
    nand.erase(NOW, BlockId(0)).unwrap();
    let expected = 0.0825 * 1700e-6 + 0.0165 * 51.2e-6 + 33e-6 * 2.0;
    let joules = nand.metrics(at(2e6)).total_energy().as_joules();
    assert!((joules - expected).abs() < 1e-12, "{joules}");
}

#[test]
fn impossible_arrays_name_their_setting() {
    type Change = fn(&mut NandConfig);
    let cases: [(Change, &str, &str); _] = [
        (|c| c.geometry.channels = 0, "channels", "at least 1"),
        (|c| c.geometry.page_size = 1000, "page_size", "multiple of 512"),
        (|c| c.factory_bad = f64::NAN, "factory_bad", "between 0 and 1"),
        (|c| c.geometry.blocks_per_plane = u32::MAX, "blocks_per_plane", "need 16.5TiB of memory"),
    ];
    for (change, setting, cause) in cases {
        let mut config = NandConfig::tlc();
        change(&mut config);
        let error = Nand::new(config).unwrap_err();
        assert!(error.setting() == Some(setting) && error.cause().contains(cause), "{error}");
    }
}

#[test]
fn a_loaded_array_goes_on_failing_as_the_saved_one_does() {
    let mut config = NandConfig::slc();
    (config.geometry.blocks_per_plane, config.geometry.pages_per_block) = (40, 4);
    (config.factory_bad, config.program_failure, config.endurance) = (0.1, 0.02, 8);
    // Tries every operation at random, and notes all that can be seen but times.
    let exercise = |nand: &mut Nand, seed| {
        let (mut rng, now) = (Rng::new(seed), NOW);
        let step = |n: u32| {
            let (block, mut oob) = (BlockId(rng.below(40) as u32), [0; 4]);
            let page = block.page(rng.below(4) as u32);
            let data = Payload::from(vec![n as u8 % 3; rng.below(2049) as usize]);
            let changed = match rng.below(200) {
                0 => nand.mark_bad(now, block),
                1..20 => nand.erase(now, block),
                _ => nand.program(now, page, data, &n.to_le_bytes()),
            };
            let read = nand.read(now, page, 0..2048, &mut oob).map(|read| read.0);
            (changed.err(), read, oob, nand.erase_count(block))
        };
        (0..2000).map(step).collect::<Vec<_>>()
    };
    let [mut saved, mut loaded] = [(); 2].map(|()| Nand::new(config.clone()).unwrap());
    let mut bytes = Vec::new();
    exercise(&mut saved, 1);
    saved.save(&mut bytes).and_then(|()| loaded.load(&mut &bytes[..])).unwrap();
    assert!(exercise(&mut saved, 2) == exercise(&mut loaded, 2));
}

#[test]
fn a_block_shows_nothing_of_the_one_that_was_erased_before_it() {
    let mut nand = two_planes();
    for page in 0..2 {
        nand.program(NOW, BlockId(1).page(page), Payload::zeroes(0), &[7; 16]).unwrap();
    }
    nand.erase(NOW, BlockId(1)).unwrap();
    nand.program(NOW, BlockId(2).page(0), Payload::zeroes(0), b"ab").unwrap();
    let mut oob = [9; 4];
    assert_eq!(nand.read(NOW, BlockId(2).page(1), 0..0, &mut oob).unwrap().0, None);
    nand.read(NOW, BlockId(2).page(0), 0..0, &mut oob).unwrap();
    assert_eq!(&oob, b"ab\0\0");

    let wrapped: Box<dyn NandDevice> = Box::new(Metered::new("nand", &mut nand));
    assert!(NandDevice::peek_oob(&wrapped, BlockId(2)).starts_with(b"ab"));
}
