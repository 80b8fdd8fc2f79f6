use std::fs;
use std::os::unix::fs::MetadataExt;

use tierstack_core::{BlockDevice, ErrorKind, MIB, Payload, Time, WriteFlags};
use tierstack_devices::{FileConfig, FileDevice};

const NOW: Time = Time::ZERO;

fn config(folder: &tempfile::TempDir, size: Option<u64>) -> FileConfig {
    let mut config = FileConfig::new(folder.path().join("disk.img"));
    config.size = size;
    config
}

#[test]
fn the_file_is_a_plain_image_and_trim_gives_its_space_back() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder, Some(4 * MIB));
    let mut file = FileDevice::create(config.clone()).unwrap();
    file.write(NOW, 0, vec![7; 2 * MIB as usize].into(), WriteFlags::FUA).unwrap();
    let full = fs::metadata(&config.path).unwrap().blocks();
    file.trim(NOW, 512, MIB).unwrap();
    file.write(NOW, MIB + 512, Payload::zeroes(512), WriteFlags::NONE).unwrap();
    file.flush(NOW).unwrap();
    assert!(fs::metadata(&config.path).unwrap().blocks() < full * 2 / 3);

    let mut expected = vec![0; 4 * MIB as usize];
    expected[..512].fill(7);
    expected[MIB as usize + 1024..2 * MIB as usize].fill(7);
    assert!(fs::read(&config.path).unwrap() == expected);
    drop(file);
    let mut file = FileDevice::open(FileConfig::new(config.path)).unwrap();
    assert_eq!(file.read(NOW, 0, 4 * MIB).unwrap().0, expected.into());
}

#[test]
fn a_second_user_another_size_and_a_second_creation_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let kind = |result: tierstack_core::Result<FileDevice>| result.unwrap_err().kind();
    assert_eq!(kind(FileDevice::open(config(&folder, Some(MIB)))), ErrorKind::Io);
    assert_eq!(kind(FileDevice::create(config(&folder, None))), ErrorKind::Config);
    let mut first = FileDevice::create(config(&folder, Some(MIB))).unwrap();
    first.write(NOW, 0, vec![7; 512].into(), WriteFlags::NONE).unwrap();
    assert_eq!(kind(FileDevice::open(config(&folder, Some(MIB)))), ErrorKind::Locked);
    drop(first);
    assert_eq!(kind(FileDevice::create(config(&folder, Some(MIB)))), ErrorKind::Io);
    assert_eq!(kind(FileDevice::open(config(&folder, Some(2 * MIB)))), ErrorKind::Mismatch);
    assert_eq!(fs::read(config(&folder, None).path).unwrap()[..512], [7; 512]);
}

#[test]
fn a_scratch_file_leaves_the_real_one_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(config(&folder, None).path, [9; 1024]).unwrap();
    let mut scratch = FileDevice::scratch(config(&folder, None)).unwrap();
    assert_eq!(scratch.read(NOW, 0, 1024).unwrap().0, Payload::zeroes(1024));
    scratch.write(NOW, 0, vec![1; 1024].into(), WriteFlags::NONE).unwrap();
    assert_eq!(fs::read(config(&folder, None).path).unwrap(), [9; 1024]);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn readers_share_a_file_with_each_other_but_cannot_change_it() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder, Some(MIB));
    let mut writer = FileDevice::create(config.clone()).unwrap();
    writer.write(NOW, 8192, vec![7; 512].into(), WriteFlags::FUA).unwrap();
    assert_eq!(FileDevice::open_read_only(config.clone()).unwrap_err().kind(), ErrorKind::Locked);
    drop(writer);
    let [mut reader, _other] =
        [(); 2].map(|()| FileDevice::open_read_only(config.clone()).unwrap());
    assert_eq!(FileDevice::open(config).unwrap_err().kind(), ErrorKind::Locked);
    assert_eq!(reader.trim(NOW, 0, MIB).unwrap_err().kind(), ErrorKind::ReadOnly);
    assert_eq!(reader.read(NOW, 8192, 512).unwrap().0, vec![7; 512].into());
    assert!(reader.next_data(0).is_some_and(|offset| offset <= 8192));
    assert_eq!(reader.next_data(MIB), None);
}
