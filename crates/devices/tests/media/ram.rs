use tierstack_core::{BlockDevice, Payload, Rate, Span, TIB, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};

#[test]
fn latencies_overlap_and_transfers_queue() {
    let mut config = RamConfig::new(TIB);
    (config.latency, config.rate) = (Span::from_micros(10), Some(Rate::per_second(512_000_000)));
    let mut ram = Ram::new(config).unwrap();
    let mut write = || ram.write(Time::ZERO, TIB - 512, Payload::zeroes(512), WriteFlags::NONE);
    assert_eq!([write(), write()], [11_000, 12_000].map(|nanos| Ok(Time::from_nanos(nanos))));
    assert_eq!(ram.flush(Time::ZERO), Ok(Time::from_nanos(12_000)));
}

#[test]
fn a_size_that_is_not_whole_sectors_is_refused() {
    for size in [0, 1000] {
        assert_eq!(Ram::new(RamConfig::new(size)).unwrap_err().setting(), Some("size"));
    }
}
