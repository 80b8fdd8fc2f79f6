use tierstack_nbd::{MAX_OPTION, ServerConfig};

use crate::wire::*;
use crate::{SIZE, ram, serving, serving_ram};

/// HAS_FLAGS, SEND_FLUSH, SEND_FUA, SEND_TRIM, SEND_WRITE_ZEROES and CAN_MULTI_CONN.
const FLAGS: [u8; 2] = 0b1_0110_1101_u16.to_be_bytes();

#[test]
fn list_info_and_go_describe_the_export() {
    let mut config = ServerConfig::default();
    config.name = "disk".into();
    serving(&mut ram(), &config, |socket| {
        let mut wire = Wire::haggling(socket, 3);
        let ack = (REP_ACK, vec![]);
        assert_eq!(wire.ask(OPT_LIST, &[]), [(REP_SERVER, b"\0\0\0\x04disk".into()), ack.clone()]);
        let export = (REP_INFO, [&[0, 0][..], &SIZE.to_be_bytes(), &FLAGS].concat());
        let sizes = (REP_INFO, vec![0, 3, 0, 0, 0, 1, 0, 0, 0x10, 0, 2, 0, 0, 0]);
        let name = (REP_INFO, b"\0\x01disk".into());
        assert_eq!(
            wire.ask(OPT_INFO, &inquiry("", &[1, 3, 999])),
            [export.clone(), name, sizes.clone(), ack.clone()]
        );
        assert_eq!(wire.ask(OPT_GO, &inquiry("disk", &[])), [export, sizes, ack]);
        assert_eq!(wire.call(READ, 0, 2, 0), Ok(vec![0, 0]));
    });
}

#[test]
fn export_name_is_padded_unless_the_client_declines() {
    serving_ram(|socket| {
        for (flags, padding) in [(0, 124), (1, 124), (3, 0)] {
            let mut wire = Wire::haggling(socket, flags);
            wire.send(&option(OPT_EXPORT_NAME, b""));
            let expected = [&SIZE.to_be_bytes()[..], &FLAGS, &vec![0; padding]].concat();
            assert_eq!(wire.take(expected.len()), expected);
            assert_eq!(wire.call(FLUSH, 0, 0, 0), Ok(vec![]));
        }
    });
}

#[test]
fn a_refused_option_leaves_the_handshake_going() {
    serving_ram(|socket| {
        let mut wire = Wire::haggling(socket, 3);
        for (code, data, refusal) in [
            (OPT_STARTTLS, vec![], REP_ERR_UNSUP),
            (4242, vec![7; MAX_OPTION as usize], REP_ERR_UNSUP),
            (OPT_LIST, vec![0], REP_ERR_INVALID),
            (OPT_GO, vec![], REP_ERR_INVALID),
            (OPT_GO, vec![0xff; 6], REP_ERR_INVALID),
            (OPT_INFO, vec![0, 0, 0, 0, 0, 2, 0, 3], REP_ERR_INVALID),
            (OPT_GO, inquiry("other", &[]), REP_ERR_UNKNOWN),
        ] {
            assert_eq!(wire.ask(code, &data)[0].0, refusal, "option {code}");
        }
        assert_eq!(wire.ask(OPT_ABORT, &[]), [(REP_ACK, vec![])]);
        assert_eq!(wire.rest(), []);
    });
}

#[test]
fn what_cannot_be_refused_ends_the_connection() {
    serving_ram(|socket| {
        assert_eq!(Wire::haggling(socket, 7).rest(), [], "an unknown client flag");
        for bytes in [option(OPT_EXPORT_NAME, b"other"), b"NOT AN OPTION AT ALL".into()] {
            let mut wire = Wire::haggling(socket, 3);
            wire.send(&bytes);
            assert_eq!(wire.rest(), []);
        }
        let mut wire = Wire::haggling(socket, 3);
        wire.send(&[&option(OPT_GO, &[])[..12], &u32::MAX.to_be_bytes()].concat());
        assert_eq!(wire.replies(OPT_GO)[0].0, REP_ERR_TOO_BIG);
        assert_eq!(wire.rest(), []);
    });
}
