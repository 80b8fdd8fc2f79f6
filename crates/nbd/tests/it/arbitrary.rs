//! Arbitrary bytes, in both phases of the protocol.

use std::io::Write;
use std::net::Shutdown;
use std::sync::atomic::{AtomicBool, Ordering};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tierstack_nbd::Client;
use tierstack_testkit::PropertyTest;

use crate::serving_ram;
use crate::wire::*;

fn noise() -> impl Strategy<Value = Vec<u8>> + Clone {
    vec(prop_oneof![Just(0), any::<u8>()], 0..40)
}

fn options() -> impl Strategy<Value = Vec<u8>> {
    let option = (0..12_u32, noise()).prop_map(|(code, data)| option(code, &data));
    vec(prop_oneof![8 => option, 1 => noise()], 0..6).prop_map(|parts| parts.concat())
}

fn requests() -> impl Strategy<Value = Vec<u8>> {
    let offset = prop_oneof![0..4096_u64, any::<u64>(), (0..4096_u64).prop_map(|n| !n)];
    let len = prop_oneof![4 => 0..40_u32, 1 => any::<u32>().prop_map(|len| len | 1 << 26)];
    let request = (0..5_u32, 0..9_u32, offset, len)
        .prop_map(|(flags, command, offset, len)| request(flags << 16 | command, 0, offset, len));
    vec(prop_oneof![5 => request, 1 => noise()], 0..12).prop_map(|parts| parts.concat())
}

#[test]
fn no_bytes_panic_or_hang_the_server() {
    // The server outlives a panic on a connection's thread, so only a hook would tell.
    static PANICKED: AtomicBool = AtomicBool::new(false);
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_on_purpose = panic.location().is_some_and(|place| place.file().contains("tests"));
        if std::thread::current().name() == Some("nbd") && !is_on_purpose {
            PANICKED.store(true, Ordering::Relaxed);
        }
        print(panic);
    }));
    let PropertyTest { cases, seed, .. } = PropertyTest::default();
    let (cases, rng_seed) = (cases.saturating_mul(20), RngSeed::Fixed(seed));
    let config = Config { cases, rng_seed, failure_persistence: None, ..Config::default() };
    let served = serving_ram(|socket| {
        let mut bystander = Client::connect(socket).unwrap();
        let outcome =
            TestRunner::new(config).run(&(options(), requests()), |(options, requests)| {
                let wires = [Wire::haggling(socket, 3), Wire::transmitting(socket)];
                for (mut wire, bytes) in wires.into_iter().zip([options, requests]) {
                    // The server may have hung up already.
                    let _ =
                        wire.0.write_all(&bytes).and_then(|()| wire.0.shutdown(Shutdown::Write));
                    wire.rest();
                }
                prop_assert!(!PANICKED.load(Ordering::Relaxed));
                Ok(())
            });
        outcome.unwrap();
        bystander.write(100, b"alive").unwrap();
        assert_eq!(bystander.read(100, 5).unwrap(), b"alive");
    });
    assert!(served.errors > 0 && served.requests > served.errors, "{served:?}");
}
