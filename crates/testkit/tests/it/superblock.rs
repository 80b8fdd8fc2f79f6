use tierstack_core::{BlockDevice, ErrorKind, MIB, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_support::{RecordFormat, Superblock};

const NOW: Time = Time::ZERO;

fn superblock(version: u32, size: u64) -> Superblock {
    Superblock::new("layer", RecordFormat::new(*b"TESTONLY", version), &[("`size`", size)])
}

#[test]
fn a_superblock_knows_its_instance_its_settings_and_its_damage() {
    let mut ram = Ram::new(RamConfig::new(MIB)).unwrap();
    let open = |ram: &mut Ram, size| {
        superblock(1, size).open(ram, NOW).map(|(id, _)| id).map_err(|e| e.kind())
    };
    let damage = |ram: &mut Ram, offset| {
        let sector = ram.read(NOW, offset, 512).unwrap().0.patched(20, vec![1, 2].into());
        ram.write(NOW, offset, sector, WriteFlags::NONE).unwrap();
    };
    assert_eq!(open(&mut ram, 7), Err(ErrorKind::NotFormatted));
    let first = superblock(1, 7).format(&mut ram, MIB, NOW).unwrap().0;
    damage(&mut ram, 8192);
    let second = superblock(1, 7).format(&mut ram, MIB, NOW).unwrap().0;
    assert!(first != second && ram.read(NOW, 8192, 512).unwrap().0.is_all_zero());
    assert_eq!(open(&mut ram, 8), Err(ErrorKind::Mismatch));
    for offset in [0, 2048] {
        damage(&mut ram, offset);
        assert_eq!(open(&mut ram, 7), Ok(second));
    }
    [0, 2048].into_iter().for_each(|offset| damage(&mut ram, offset));
    assert_eq!(open(&mut ram, 7), Err(ErrorKind::Corrupt));
    superblock(2, 7).format(&mut ram, MIB, NOW).unwrap();
    assert_eq!(open(&mut ram, 7), Err(ErrorKind::Mismatch));
}
