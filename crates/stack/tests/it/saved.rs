use std::fs;

use tierstack_devices::{Ram, RamConfig};
use tierstack_stack::core::{Event, KIB, Metered, Payload, Span, Time, WriteFlags};
use tierstack_stack::{
    Blueprint, Emulation, ImageFolder, Recipe, Registry, SavedImage, Scale, StackFile,
};
use tierstack_support::{RecordFormat, Rng, Stamp};

use crate::parse;

const PAGES: u64 = 256;
const FLASH: &str = "device.ftl = { kind = 'ftl', on = 'nand', spare = 0.4 }
    [device.nand]
    kind = 'nand'
    blocks_per_plane = 64
    pages_per_block = 8
    page_size = '4KiB'
    factory_bad = 0.03
    program_failure = 0.002";

fn file(devices: &str) -> StackFile {
    parse(&format!("version = 1\n{devices}")).unwrap()
}

fn blueprint(file: &StackFile) -> Blueprint {
    Blueprint::new(file, &Registry::default()).unwrap()
}

/// Makes random writes and trims from `now` on, and returns when each completes.
fn churn(stack: &mut Emulation, mut now: Time, seed: u64, count: u64) -> Vec<Time> {
    let (device, mut rng) = (stack.device_mut(), Rng::new(seed));
    let request = |n| {
        let (offset, len) = (rng.below(PAGES * 8 - 8) * 512, (1 + rng.below(8)) * 512);
        now = match rng.below(8) {
            0 => device.trim(now, offset, len),
            1 => device.write(now, offset, Payload::zeroes(len), WriteFlags::NONE),
            _ => device.write(now, offset, Stamp(n + 1).payload(offset, len), WriteFlags::NONE),
        }
        .unwrap();
        now
    };
    (0..count).map(request).collect()
}

/// A new stack after `count` requests, and when it has drained.
fn aged(blueprint: &Blueprint, count: u64) -> (Emulation, Time) {
    let mut stack = Emulation::format(blueprint).unwrap();
    let ready = stack.ready();
    let end = churn(&mut stack, ready, 1, count).pop().unwrap_or(ready);
    let drained = stack.device_mut().notify(end, Event::Drain).unwrap();
    (stack, drained)
}

fn image(blueprint: &Blueprint, count: u64) -> SavedImage {
    let (stack, now) = aged(blueprint, count);
    stack.snapshot(now).unwrap()
}

fn bytes_of(stack: Emulation, now: Time) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let claimed = ImageFolder::claim(&folder).unwrap();
    stack.save(now, &claimed).unwrap();
    fs::read(claimed.image_path()).unwrap()
}

fn load_bytes(blueprint: &Blueprint, bytes: &[u8]) -> Result<Emulation, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("media.tierstack"), bytes).unwrap();
    let loaded = SavedImage::open(&folder).and_then(|image| Emulation::load(blueprint, &image));
    loaded.map_err(|error| error.to_string())
}

/// Idles until long after any recovery, and then gives the contents, the times of further requests,
/// and the metrics of those.
fn future(stack: &mut Emulation) -> (Payload, Vec<Time>, String) {
    let (now, device) = (Time::ZERO + Span::from_secs(3600), stack.device_mut());
    device.advance(now).unwrap();
    let now = device.notify(now, Event::DropCaches).unwrap();
    let now = device.notify(now, Event::ResetMetrics).unwrap();
    let (contents, now) = device.read(now, 0, PAGES * 4 * KIB).unwrap();
    let times = churn(stack, now, 2, 600);
    let metrics = stack.device().metrics(times[times.len() - 1]);
    (contents, times, format!("{metrics:#?}"))
}

#[test]
fn every_built_in_stack_keeps_its_contents() {
    let registry = Registry::default();
    for stack in registry.stacks() {
        let file = StackFile::load(stack.name, &registry).unwrap();
        let miniature = Blueprint::miniature(&file, &registry).unwrap();
        // Zones take no random writes, and have a test of their own.
        if miniature.simulate().unwrap().0.info().zoning.is_some() {
            continue;
        }
        let mut loaded = Emulation::load(&miniature, &image(&miniature, 1500)).unwrap();
        let [kept, loaded] = [future(&mut aged(&miniature, 1500).0), future(&mut loaded)];
        assert!(kept.0 == loaded.0 && !kept.0.is_all_zero(), "{}", stack.name);
    }
}

#[test]
fn a_loaded_image_continues_as_the_run_that_was_never_interrupted() {
    let cached = "device.cache = { kind = 'dirty-cache', on = 'pram', capacity = '64KiB' }";
    for devices in
        [&format!("{cached}\ndevice.pram.kind = 'pram'"), "device.m.kind = 'mems'", FLASH]
    {
        let blueprint = blueprint(&file(devices));
        let mut loaded = Emulation::load(&blueprint, &image(&blueprint, 1500)).unwrap();
        let [kept, loaded] = [future(&mut aged(&blueprint, 1500).0), future(&mut loaded)];
        assert!(kept == loaded, "{devices}");
    }
}

#[test]
fn a_loaded_drive_continues_as_the_run_that_was_never_interrupted() {
    let registry = Registry::default();
    for (name, count) in [("pm9a3", 30), ("pm9a3", 4000), ("client-ssd", 30), ("client-ssd", 4000)]
    {
        let drive =
            Blueprint::miniature(&StackFile::load(name, &registry).unwrap(), &registry).unwrap();
        let mut loaded = Emulation::load(&drive, &image(&drive, count)).unwrap();
        let [kept, loaded] = [future(&mut aged(&drive, count).0), future(&mut loaded)];
        let first = kept.1.iter().zip(&loaded.1).position(|(kept, loaded)| kept != loaded);
        let figures: Vec<_> =
            kept.2.lines().zip(loaded.2.lines()).filter(|(a, b)| a != b).collect();
        assert!(kept == loaded, "{name} after {count}: from request {first:?}, {figures:?}");
    }
}

#[test]
fn zeroes_take_no_room() {
    let mut stack = Emulation::format(&blueprint(&file("device.a.use = 'ram'"))).unwrap();
    let mut data = vec![0; 1 << 20];
    data[5000] = 1;
    let now = stack.device_mut().write(Time::ZERO, 0, data.into(), WriteFlags::NONE).unwrap();
    assert!((512..800).contains(&stack.snapshot(now).unwrap().size()));
}

#[test]
fn only_times_policies_and_names_may_differ() {
    let saved = image(&blueprint(&file(FLASH)), 100);
    for (assignment, refusal) in [
        ("nand.read_time=1us", ""),
        ("ftl.gc=fifo", ""),
        ("nand.blocks_per_plane=65", "`nand.blocks_per_plane` is 64 and not 65"),
        ("nand.seed=1", "`nand.seed` is 0 and not 1"),
        ("ftl.spare=0.5", "cannot load the image: ftl: "),
    ] {
        let mut file = file(FLASH);
        file.set(assignment).unwrap();
        let problem = Emulation::load(&blueprint(&file), &saved).err().map(|e| e.to_string());
        assert!(
            problem
                .as_ref()
                .map_or(refusal.is_empty(), |p| p.contains(refusal) && !refusal.is_empty()),
            "{problem:?}"
        );
    }
    let ram = file("device.a.use = 'ram'");
    let other = Emulation::load(&blueprint(&ram), &saved).unwrap_err().to_string();
    assert!(other.ends_with("another stack, of ftl, nand; this one has ram"), "{other}");
    let saved = image(&blueprint(&file("device.b = { kind = 'ram', size = '128GiB' }")), 1);
    Emulation::load(&blueprint(&ram), &saved).unwrap();
    let half = Blueprint::scaled(&ram, &Registry::default(), Scale::new(0.5).unwrap()).unwrap();
    let other = Emulation::load(&half, &saved).unwrap_err().to_string();
    assert!(other.ends_with("at a scale of 1, not 1/2"), "{other}");
}

/// The bodies of an image's records.
fn bodies(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    let next = || {
        let body = RecordFormat::new(*b"TSMEDIMG", 1).decode(bytes).ok()?.body;
        bytes = &bytes[body.len() + RecordFormat::OVERHEAD..];
        Some(body.to_vec())
    };
    std::iter::from_fn(next).collect()
}

fn chain(version: u32, bodies: &[Vec<u8>]) -> Vec<u8> {
    bodies.iter().fold(Vec::new(), |bytes: Vec<u8>, body| {
        let previous = bytes.last_chunk().copied().map_or(0, u32::from_le_bytes);
        [bytes, RecordFormat::new(*b"TSMEDIMG", version).encode(previous.into(), body)].concat()
    })
}

#[test]
fn damaged_truncated_spliced_and_newer_images_are_refused() {
    let blueprint = blueprint(&file(FLASH));
    let [whole, other] = [3, 4].map(|count| {
        let (stack, now) = aged(&blueprint, count);
        bytes_of(stack, now)
    });
    assert_eq!(chain(1, &bodies(&whole)), whole);
    let refusal = |bytes: &[u8]| load_bytes(&blueprint, bytes).map(drop).unwrap_err();
    for at in (0..whole.len()).filter(|at| at % 97 == 0 || *at < 40 || whole.len() - at < 40) {
        let mut flipped = whole.clone();
        flipped[at] ^= 1 << (at % 8);
        assert!(refusal(&flipped).contains("damaged"), "{at}: {}", refusal(&flipped));
        assert!(refusal(&whole[..at]).contains("truncated"), "{at}");
    }
    let first = bodies(&whole)[0].len() + RecordFormat::OVERHEAD;
    let second = bodies(&other)[0].len() + RecordFormat::OVERHEAD;
    assert!(refusal(&[&whole[..first], &other[second..]].concat()).contains("damaged"));
    assert!(refusal(&[&whole[..], &[0]].concat()).contains("more follows"));
    assert!(refusal(&chain(2, &bodies(&whole))).contains("version 2, which is newer"));
    assert!(refusal(&[b'x'; 100]).contains("no saved image"));
}

#[test]
fn no_image_with_valid_checksums_causes_a_panic() {
    let tier = "device.tier = { kind = 'hot-tier', fast = 'pram', slow = 'ftl' }";
    let blueprint = blueprint(&file(&format!("{tier}\ndevice.pram.kind = 'pram'\n{FLASH}")));
    let (stack, now) = aged(&blueprint, 0);
    let (whole, mut rng, mut refused) = (bodies(&bytes_of(stack, now)), Rng::new(1), 0);
    for _ in 0..400 {
        let mut forged = whole.clone();
        let body = &mut forged[rng.below(2) as usize];
        // The words of a list, where they are not in the middle of data.
        let marks: Vec<_> = (0..body.len()).filter(|&at| body[at] != 0).collect();
        let at =
            (marks[rng.below(marks.len() as u64) as usize] + rng.below(8) as usize) % body.len();
        body[at] = [0, 1, 2, 9, 0xff][rng.below(5) as usize];
        match load_bytes(&blueprint, &chain(1, &forged)) {
            Ok(mut stack) => drop(stack.device_mut().read(now, 0, 64 * KIB)),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn only_a_folder_that_is_empty_or_has_an_image_is_claimed_and_only_once() {
    let root = tempfile::tempdir().unwrap();
    let (folder, ram) = (root.path().join("new/image"), blueprint(&file("device.a.use = 'ram'")));
    let refusal = || ImageFolder::claim(&folder).unwrap_err().to_string();
    let claimed = ImageFolder::claim(&folder).unwrap();
    assert!(refusal().contains("another program"));
    drop(claimed);
    assert!(!folder.exists());
    fs::create_dir(&folder).unwrap();
    for name in ["thesis.tex", "media.tierstack"] {
        fs::write(folder.join(name), "years of work").unwrap();
        assert!(refusal().contains(name));
        fs::remove_file(folder.join(name)).unwrap();
    }
    for count in [5, 50] {
        fs::write(folder.join("media.tierstack.draft"), "left by a kill").unwrap();
        let (stack, now) = aged(&ram, count);
        stack.save(now, &ImageFolder::claim(&folder).unwrap()).unwrap();
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        assert_eq!(SavedImage::open(&folder).unwrap().size(), image(&ram, count).size());
    }
}

#[test]
fn files_and_media_of_other_types_are_refused_at_the_start() {
    let mut registry = Registry::default();
    registry.add_kind("tape", |_| {
        Ok(Recipe::medium(|| Ok(Metered::new("tape", Ram::new(RamConfig::new(4 * KIB))?))))
    });
    for (kind, keys) in [("tape", ""), ("file", ", path = 'a.img'")] {
        let file = file(&format!("device.a = {{ kind = '{kind}'{keys} }}"));
        let refusal = Emulation::format(&Blueprint::new(&file, &registry).unwrap()).unwrap_err();
        let expected = format!("test.toml:2: a: an image cannot hold a `{kind}`");
        assert!(refusal.to_string().starts_with(&expected), "{refusal}");
    }
}
