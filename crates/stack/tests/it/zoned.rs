use tierstack_stack::core::{
    GIB, KIB, MIB, PastWrites, Payload, Span, Time, WriteFlags, ZoneAction, ZoneId,
};
use tierstack_stack::{Blueprint, DynDevice, Emulation, Registry, StackFile};

use crate::parse;

fn zn540(scale: &str) -> Blueprint {
    let registry = Registry::default();
    let file = StackFile::load("zn540", &registry).unwrap();
    Blueprint::scaled(&file, &registry, scale.parse().unwrap()).unwrap()
}

/// The milliseconds that `action` takes on an idle drive, once a zone has been given `len` bytes.
fn millis(drive: &mut (DynDevice, Time), zone: u32, len: u64, action: ZoneAction) -> f64 {
    let ((device, now), zone) = (drive, ZoneId(zone));
    let filled = device.precondition(*now, PastWrites::Zone { zone, len }).unwrap().unwrap();
    let start = filled + Span::from_secs(1);
    device.advance(start).unwrap();
    *now = device.zoned().unwrap().manage(start, action, Some(zone)).unwrap();
    (*now - start).as_secs_f64() * 1e3
}

/// The times are those of "Performance Characterization of NVMe Flash Devices with Zoned Namespaces".
#[test]
fn zone_commands_take_the_measured_times() {
    use ZoneAction::{Close, Finish, Reset};
    let (mut drive, full) = (zn540("1/32").simulate().unwrap(), 1077 * MIB);
    let cases = [
        (Reset, 4 * KIB, 1.6),
        (Reset, full / 2, 11.3),
        (Reset, full, 15.8),
        (Finish, 4 * KIB, 908.0),
        (Finish, full / 2, 457.0),
        (Finish, full - 4 * KIB, 2.6),
        (Close, 4 * KIB, 0.011),
    ];
    for ((action, len, measured), zone) in cases.into_iter().zip(0..) {
        let simulated = millis(&mut drive, zone, len, action);
        assert!((simulated / measured - 1.0).abs() < 0.1, "{action} of {len}: {simulated} ms");
    }
}

#[test]
fn a_scale_takes_zones_away_before_it_shrinks_them() {
    for (scale, zones, mebibytes) in [("1/8", 113, 1077), ("1/32", 28, 1077), ("1/128", 28, 271)] {
        let zoning = zn540(scale).simulate().unwrap().0.info().zoning.unwrap();
        let found = (zoning.zones, zoning.zone_capacity, zoning.zone_size);
        assert_eq!(found, (zones, mebibytes * MIB, 2 * GIB));
    }
}

#[test]
fn saved_zones_keep_their_data_and_their_write_pointers() {
    let (blueprint, data) = (zn540("1/32"), Payload::from(vec![9; 200 * KIB as usize]));
    let mut stack = Emulation::format(&blueprint).unwrap();
    let now = stack.ready();
    let zones = stack.device_mut().zoned().unwrap();
    let now = zones.append(now, ZoneId(5), data.clone(), WriteFlags::NONE).unwrap().1;
    let mut stack = Emulation::load(&blueprint, &stack.snapshot(now).unwrap()).unwrap();
    let now = stack.ready();
    let zones = stack.device_mut().zoned().unwrap();
    assert_eq!(zones.report(now, 5..6).unwrap().0[0].write_pointer, Some(data.len()));
    assert_eq!(zones.read_zone(now, ZoneId(5), 0, data.len()).unwrap().0, data);
}

#[test]
fn a_controller_over_zones_has_no_buffer() {
    let text = "version = 1
        device.front = { kind = 'controller', on = 'zones' }
        device.zones = { kind = 'zoned', on = 'nand', zones = 20 }
        device.nand.kind = 'nand'";
    let blueprint = Blueprint::new(&parse(text).unwrap(), &Registry::default()).unwrap();
    let refusal = blueprint.simulate().map(drop).unwrap_err().to_string();
    assert!(refusal.contains("`buffer`: must be 0 over zones"), "{refusal}");
}

#[test]
fn a_layer_that_writes_at_any_address_is_refused_on_zones() {
    let two = |kind| {
        [("fast", "fast = 'z', slow = 'ram'"), ("slow", "fast = 'ram', slow = 'z'")]
            .map(|(key, links)| (kind, key, links))
    };
    let tiers = ["write-log", "hot-tier", "buffer-pool", "extended-disk", "exclusive-disk"];
    let arrays = ["stripe", "mirror", "parity"].map(|kind| (kind, "members", "members = 'ram,z'"));
    let caches = ["dirty-cache", "fs-journal"].map(|kind| (kind, "on", "on = 'z'"));
    for (kind, key, links) in tiers.into_iter().flat_map(two).chain(arrays).chain(caches) {
        let text = format!(
            "version = 1
            device.top = {{ kind = '{kind}', {links} }}
            device.z = {{ kind = 'queue', on = 'drive' }}
            device.drive.use = 'zn540'
            {}",
            if key == "on" { "" } else { "device.ram.kind = 'ram'" }
        );
        let stack = Blueprint::miniature(&parse(&text).unwrap(), &Registry::default()).unwrap();
        assert_eq!(
            stack.simulate().map(drop).unwrap_err().to_string(),
            format!(
                "test.toml:2: top: `{key}`: `z` has zones, which must be written in order, and the \
                 kind `{kind}` writes at any address"
            )
        );
    }
}
