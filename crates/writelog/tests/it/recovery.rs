use tierstack_core::{BlockDevice, ErrorKind, Event, GIB, KIB, MIB, Payload, Time, WriteFlags};
use tierstack_support::{RecordFormat, Stamp};
use tierstack_testkit::Rig;
use tierstack_writelog::{LeastLive, WriteLog, WriteLogConfig};

use crate::{BLOCK, Host, config, ram};

#[test]
fn reopening_a_full_gibibyte_reads_only_its_heads() {
    let full = || config(|c| c.high_watermark = 1.0);
    let mut host = Host::of_log(ram(GIB), ram(64 * GIB), full());
    (0..8190 * 15).for_each(|_| _ = host.write_anywhere());
    host.flush();
    let live = host.figure("live_bytes");
    host.notify(Event::ResetMetrics);
    let host = host.reopen(full());
    assert!(live > GIB * 9 / 10 && live == host.figure("live_bytes"), "{live}");
    assert_eq!(host.count("fast", "bytes_read"), 4096 + 512 + 8191 * KIB);
    assert_eq!(host.count("fast", "writes") + host.count("slow", "reads"), 0);
}

#[test]
fn after_a_drain_the_slow_device_is_complete_and_may_be_changed() {
    let mut host = Host::of_log(ram(MIB), ram(MIB), config(|_| {}));
    host.write(0, Stamp(1).payload(0, 300 * KIB));
    host.flush();
    host.notify(Event::Drain);
    let (fast, mut slow) = host.device.into_inner();
    assert_eq!(slow.read(host.now, 0, 300 * KIB).unwrap().0, Stamp(1).payload(0, 300 * KIB));
    slow.write(host.now, 0, Stamp(2).payload(0, MIB), WriteFlags::NONE).unwrap();
    let (mut log, now) = WriteLog::open(fast, slow, config(|_| {}), host.now).unwrap();
    assert_eq!(log.read(now, 0, MIB).unwrap().0, Stamp(2).payload(0, MIB));
}

#[test]
fn another_geometry_another_partner_and_foreign_bytes_are_refused() {
    let open = |slow, config: WriteLogConfig, scribble: Option<u64>| {
        let host = Host::of_log(ram(MIB), ram(MIB), WriteLogConfig::default());
        let (mut fast, _) = host.device.into_inner();
        if let Some(offset) = scribble {
            fast.write(host.now, offset, Stamp(1).payload(0, 4 * KIB), WriteFlags::NONE).unwrap();
        }
        WriteLog::open(fast, ram(slow), config, host.now).err().map(|error| error.kind())
    };
    assert_eq!(open(MIB, config(|c| c.victim = Box::new(LeastLive)), None), None);
    assert_eq!(open(2 * MIB, config(|_| {}), None), Some(ErrorKind::Mismatch));
    assert_eq!(open(MIB, config(|c| c.slot_size = 512), None), Some(ErrorKind::Mismatch));
    assert_eq!(open(MIB, config(|c| c.capacity = Some(MIB / 2)), None), Some(ErrorKind::Mismatch));
    assert_eq!(open(MIB, config(|_| {}), Some(0)), Some(ErrorKind::NotFormatted));
    assert_eq!(open(MIB, config(|_| {}), Some(135 * KIB)), Some(ErrorKind::Corrupt));
}

#[test]
fn whichever_operation_below_fails_the_request_can_be_made_again() {
    let options = || {
        config(|c| {
            (c.segment_size, c.victim) = (16 * KIB, Box::new(LeastLive));
            (c.cluster, c.bypass) = (true, Some(3 * BLOCK));
        })
    };
    for failing in 0.. {
        let mut rig = Rig::new();
        let devices = |rig: &mut Rig| {
            [("fast", 72 * KIB), ("slow", MIB)]
                .map(|(n, size)| rig.device(n, || Ok(ram(size))).unwrap())
        };
        let [fast, slow] = devices(&mut rig);
        let (mut log, mut now) = WriteLog::format(fast, slow, options(), Time::ZERO).unwrap();
        rig.fail_after(failing);
        let (mut expected, mut failed) = (Payload::zeroes(128 * KIB), false);
        for index in 1..30 {
            let (offset, len) = (index * 37 % 96 * KIB, (1 + index * 11 % 28) * KIB);
            let data = Stamp(index).payload(offset, len);
            let flags = if index % 3 == 2 { WriteFlags::FUA } else { WriteFlags::NONE };
            let mut request = || log.advance(now).and(log.write(now, offset, data.clone(), flags));
            now = request().inspect_err(|_| failed = true).or_else(|_| request()).unwrap();
            expected = expected.patched(offset, data);
        }
        rig.power_cycle(now, failing).unwrap();
        let [fast, slow] = devices(&mut rig);
        if !failed {
            assert!(failing > 200, "only {failing} operations");
            break;
        }
        let (mut log, now) = WriteLog::open(fast, slow, options(), rig.now()).unwrap();
        assert_eq!(log.read(now, 0, 128 * KIB).unwrap().0, expected, "operation {failing}");
    }
}

#[test]
fn a_head_is_stored_as_its_format_page_says() {
    let mut host = Host::of_log(ram(MIB), ram(MIB), config(|_| {}));
    host.write(5 * 512, Payload::zeroes(3 * 512));
    host.issue(|log, now| log.trim(now, 0, 7 * 512).unwrap());
    host.flush();
    let (mut fast, _) = host.device.into_inner();
    let sector = fast.read(host.now, 7 * KIB, 512).unwrap().0.into_bytes();
    let mut expected = [&0u64.to_le_bytes()[..], &14u32.to_le_bytes()].concat();
    for entry in [5 << 17 | 0b11, 7 << 17 | 0b01, 5 << 17 | 1 << 16 | 2u64] {
        expected.extend(&entry.to_le_bytes()[..7]);
    }
    expected.resize(12 + 64 * 7, 0);
    assert_eq!(RecordFormat::new(*b"TSWLHEAD", 1).decode(&sector).unwrap().body, expected);
}

#[test]
fn a_crashing_host_saves_the_heads_that_only_memory_holds() {
    let mut host = Host::of_log(ram(MIB), ram(MIB), config(|_| {}));
    host.write(0, Stamp(1).payload(0, BLOCK));
    host.notify(Event::HostCrashing);
    assert_eq!(host.reopen(config(|_| {})).read(0, BLOCK), Stamp(1).payload(0, BLOCK));
}
