use std::path::Path;

use tierstack_stack::{Blueprint, Registry, StackError, StackFile};
use tierstack_support::Rng;

use crate::parse;

const SSD: &str = r#"version = 1
[device.ftl]
kind = "ftl"
on = "nand"
[device.nand]
kind = "nand"
blocks_per_plane = 128
"#;

fn capacity(file: Result<StackFile, StackError>) -> Result<u64, String> {
    let built = file.and_then(|file| Blueprint::new(&file, &Registry::default())?.simulate());
    built.map(|(device, _)| device.info().capacity).map_err(|error| error.to_string())
}

#[test]
fn mistakes_are_reported_with_line_and_remedy() {
    for (from, to, expected) in [
        ("version = 1", "", "test.toml:1: a stack file starts with `version = 1`"),
        ("version = 1", "version = 2", "test.toml:1: this release reads only"),
        (
            "[device.nand]",
            "[devices.nand]",
            "test.toml:5: unknown key `devices`; did you mean `device`?",
        ),
        ("\"ftl\"\n", "\"flt\"\n", "test.toml:3: unknown kind `flt`; did you mean `ftl`?"),
        ("kind = \"ftl\"", "knid = \"ftl\"", "test.toml:3: ftl: `knid`: did you mean `kind`"),
        ("on = \"nand\"", "", "test.toml:2: ftl: `on`: is missing"),
        (
            "on = \"nand\"",
            "on = \"nad\"",
            "test.toml:4: unknown device `nad`; did you mean `nand`?",
        ),
        ("on = \"nand\"", "on = \"ftl\"", "test.toml:4: the devices form a cycle: ftl -> ftl"),
        (
            "on = \"nand\"",
            "on = \"nand\"\nspare = 0.01",
            "test.toml:5: ftl: `spare`: is too small; the minimum",
        ),
        (
            "blocks_per_plane",
            "block_per_plane",
            "test.toml:7: unknown key `block_per_plane`; did you mean `blocks_per_plane`?",
        ),
        ("128", "'1,024'", "test.toml:7: nand: `blocks_per_plane`: `1,024` has a comma"),
        (
            "128",
            "128\npage_size = '4,096B'",
            "test.toml:8: nand: `page_size`: `4,096B` has a comma",
        ),
        ("128", "0", "test.toml:7: nand: `blocks_per_plane`: must be at least 1"),
        ("128", "-5", "test.toml:7: nand: `blocks_per_plane`: `-5` is not a whole number"),
        ("128", "128\nread_time = 25", "test.toml:8: nand: `read_time`: `25` has no unit"),
        ("128", "128\npage_size = '8GiB'", "test.toml:8: nand: `page_size`: 8GiB is too large"),
        ("128", "128\nBlocks_Per_Plane = 1", "test.toml:8: `blocks_per_plane` is given twice"),
        ("128", "4_000_000_000", "test.toml:7: nand: `blocks_per_plane`: too large to model"),
        ("128", "128\n[device.spare]\nkind = 'ram'", "test.toml:8: a stack has one top"),
        ("128", "12 8", "test.toml:7: "),
        ("\"nand\"\nblocks_per_plane = 128", "'ram'", "test.toml:4: `ftl` needs raw flash"),
        ("kind = \"ftl\"\non = \"nand\"\n[device.nand]\n", "", "test.toml:2: `ftl` is raw flash"),
    ] {
        let error = capacity(parse(&SSD.replace(from, to))).unwrap_err();
        assert!(error.starts_with(expected), "{to}: {error}");
    }
}

#[test]
fn overrides_win_are_blamed_and_survive_printing() {
    let with = |assignment| {
        let mut file = parse(SSD)?;
        file.set(assignment).map(|()| file)
    };
    assert_eq!(capacity(with("ftl.spare=50%")), Ok(128 << 20));
    assert_eq!(capacity(parse(&with("ftl.spare=0.5").unwrap().to_toml())), Ok(128 << 20));
    for (assignment, expected) in [
        ("spare=1", "--set spare=1: expected NAME.KEY=VALUE"),
        ("fdl.spare=1", "--set fdl.spare=1: unknown device `fdl`; did you mean `ftl`?"),
        ("ftl.gc=gredy", "--set ftl.gc=gredy: unknown gc `gredy`; did you mean `greedy`?"),
        ("ftl.spare=2", "--set ftl.spare=2: ftl: `spare`: 2 is not a share"),
    ] {
        let error = capacity(with(assignment)).unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn windows_files_and_other_letter_case_load_alike() {
    let folder = tempfile::tempdir().unwrap();
    let text = format!(
        "\u{feff}{}",
        SSD.replace('\n', "\r\n").replace("kind = \"ftl\"", "Kind = \"FTL\"")
    );
    let path = folder.path().join("ssd.toml");
    std::fs::write(&path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
        .unwrap();
    assert_eq!(
        capacity(StackFile::load(path, &Registry::default())),
        Ok(capacity(parse(SSD)).unwrap())
    );
}

#[test]
fn paths_start_from_the_stack_file() {
    let file = parse("version = 1\ndevice.disk = { kind = 'file', path = 'disk.img' }").unwrap();
    let blueprint = Blueprint::new(&file, &Registry::default()).unwrap();
    assert_eq!(blueprint.files().collect::<Vec<_>>(), [("disk", Path::new("folder/disk.img"))]);
}

#[test]
fn mangled_files_give_a_stack_or_an_error_with_a_line() {
    let (registry, mut rng) = (Registry::default(), Rng::new(5));
    for stack in registry.stacks() {
        for _ in 0..300 {
            let mut bytes = stack.text.as_bytes().to_vec();
            for _ in 0..=rng.below(3) {
                let at = rng.below(bytes.len() as u64) as usize;
                bytes[at] = b"0919.\"=[]\n#e-\xff"[rng.below(14) as usize];
            }
            let file = parse(&String::from_utf8_lossy(&bytes));
            if let Err(error) = file.and_then(|file| Blueprint::new(&file, &registry)) {
                assert!(error.to_string().starts_with("test.toml:"), "{error}");
            }
        }
    }
}

#[test]
fn a_path_with_backslashes_is_sent_to_single_quotes_whether_or_not_its_escapes_are_valid() {
    let read = |path: &str| {
        let file = parse(&format!("version = 1\n[device.d]\nkind = 'file'\npath = {path}\n"))?;
        Blueprint::new(&file, &Registry::default())
    };
    for path in
        [r#""C:\Users\me\a.img""#, r#""D:\disks\a.img""#, r#""C:\temp\new.img""#, r#""C:\""#]
    {
        let error = read(path).unwrap_err().to_string();
        assert!(error.starts_with("test.toml:4: ") && error.contains("single quotes"), "{error}");
    }
    for path in [r"'C:\temp\new.img'", r#""C:\\temp\\new.img""#] {
        assert!(read(path).unwrap().files().eq([("d", Path::new(r"folder/C:\temp\new.img"))]));
    }
    assert!(!read(r#""a.img"#).unwrap_err().to_string().contains("single quotes"));
}
