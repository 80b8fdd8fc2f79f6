use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};

use tierstack_core::Time;
use tierstack_devices::{Ram, RamConfig};
use tierstack_support::Rng;
use tierstack_testkit::ByteDevice;

fn file() -> ByteDevice<Ram> {
    ByteDevice::new(Ram::new(RamConfig::new(4096)).unwrap(), Time::ZERO)
}

#[test]
fn any_byte_range_behaves_like_an_array() {
    let (mut file, mut array, mut rng) = (file(), [0; 4096], Rng::new(3));
    for _ in 0..3000 {
        let mut edge = || (rng.below(9) * 512 + rng.below(5)).saturating_sub(2).min(4096) as usize;
        let (a, b) = (edge(), edge());
        let range = a.min(b)..a.max(b);
        let mut found = vec![1; range.len()];
        file.read_at(range.start as u64, &mut found).unwrap();
        assert_eq!(found, array[range.clone()]);
        if rng.chance(0.2) {
            file.trim_at(range.start as u64, range.len() as u64).unwrap();
            array[range].fill(0);
        } else {
            rng.fill(&mut array[range.clone()]);
            file.write_at(range.start as u64, &array[range]).unwrap();
        }
    }
}

#[test]
fn streams_stop_at_the_end() {
    let mut file = file();
    assert_eq!(file.seek(SeekFrom::End(-3)).unwrap(), 4093);
    assert_eq!(file.write_all(b"abcd").unwrap_err().kind(), ErrorKind::StorageFull);
    file.seek(SeekFrom::Current(-4)).unwrap();
    let mut tail = Vec::new();
    file.read_to_end(&mut tail).unwrap();
    assert_eq!(tail, b"\0abc");
    assert!(file.seek(SeekFrom::Current(-5000)).is_err());
    assert!(file.write_at(u64::MAX, b"x").is_err());
}
