//! `aged`.

use tierstack_core::{BlockDevice, KIB, Payload, Time, WriteFlags};
use tierstack_stack::{Blueprint, Registry};
use tierstack_testkit::{CrashTest, soak_factor};

use crate::parse;

const MIRROR: &str = "version = 1
    device.top = { kind = 'mirror', members = ['a', 'b'] }
    device.a = { kind = 'aged', on = 'old', occupancy = 0.9 }
    device.old.use = 'pm9a3'
    device.b.use = 'pm9a3'";

#[test]
fn an_aged_member_collects_from_its_first_writes_and_a_new_one_does_not() {
    let (file, scale) = (parse(MIRROR).unwrap(), "1/512".parse().unwrap());
    let stack = Blueprint::scaled(&file, &Registry::default(), scale).unwrap();
    let (mut array, mut now) = stack.simulate().unwrap();
    for piece in 0..600 {
        let zeroes = Payload::zeroes(128 * KIB);
        now = array.write(now, piece * 128 * KIB, zeroes, WriteFlags::NONE).unwrap();
    }
    let moved = |ftl| array.metrics(now).device(ftl).unwrap().count("gc_units_moved").unwrap();
    assert!(moved("old.ftl") > 10_000 && moved("b.ftl") == 0, "{}", moved("old.ftl"));

    let data = Payload::from(vec![7; 4096]);
    now = array.write(now, 0, data, WriteFlags::NONE).and_then(|t| array.trim(t, 0, 4096)).unwrap();
    assert!(array.read(now, 0, 4096).unwrap().0.into_bytes().iter().all(|&byte| byte == 0));
}

#[test]
fn an_aged_drive_keeps_flushed_data() {
    let stack = Blueprint::miniature(&parse(MIRROR).unwrap(), &Registry::default()).unwrap();
    CrashTest::new(60 * soak_factor()).run(stack.subject()).assert_clean();
}

#[test]
fn what_cannot_be_aged_is_refused() {
    for (keys, below, cause) in [
        ("occupancy = 80", "pm9a3", "80 is not between 0 and 1"),
        ("seed = 1", "ram", "cannot be aged"),
        ("seed = 1", "zn540", "cannot be aged"),
    ] {
        let text = format!(
            "version = 1\ndevice.a = {{ kind = 'aged', on = 'b', {keys} }}\ndevice.b.use = '{below}'"
        );
        let built = Blueprint::new(&parse(&text).unwrap(), &Registry::default())
            .and_then(|stack| stack.trial().map(drop));
        assert!(built.unwrap_err().to_string().contains(cause), "{below}");
    }
}

#[test]
fn a_trial_ages_nothing() {
    let stack = Blueprint::miniature(&parse(MIRROR).unwrap(), &Registry::default()).unwrap();
    let [tried, simulated] = [stack.trial().unwrap(), stack.simulate().unwrap().0].map(|array| {
        let metrics = array.metrics(Time::ZERO);
        let count = |device, key| metrics.device(device).unwrap().count(key).unwrap();
        (count("a", "aged_bytes"), count("old.ftl", "gc_runs") > 0)
    });
    // Nine tenths of a miniature's 2,304 sectors.
    assert_eq!([tried, simulated], [(0, false), (2073 * 512, true)]);
}
