use forelog_core::codec::{Codec, MAX_SEQ, Stop, Verified};

use crate::{flipped, outcome, sealed};

/// A finished entry with the key "k". `kind` is the version's two bytes, the operation and the flags.
pub fn entry(seq: u64, kind: [u8; 4], value: &[u8]) -> Vec<u8> {
    let covered = [&kind[..], &1u32.to_le_bytes(), &(value.len() as u32).to_le_bytes(), b"k", value].concat();
    [&seq.to_le_bytes()[..], &crc32c::crc32c(&covered).to_le_bytes(), &covered].concat()
}

pub const PUT: [u8; 4] = [1, 0, 1, 0];
pub const PUT_AND_MORE: [u8; 4] = [1, 0, 1, 1];

fn stop(bytes: &[u8], next_seq: Option<u64>) -> Stop {
    outcome(&Codec::Kv, bytes, 16, next_seq).2
}

#[test]
fn sealing_fills_in_each_crc_whatever_was_there() {
    let expected = [entry(1, PUT, b"abc"), entry(2, PUT, b"")].concat();
    assert_eq!(sealed(&Codec::Kv, flipped(flipped(expected.clone(), 8), 28 + 11), 16), expected);
}

#[test]
fn an_unfinished_batch_is_left_out() {
    let mut bytes =
        [entry(7, PUT_AND_MORE, b"a"), entry(8, PUT, b"b"), entry(9, PUT_AND_MORE, b"c")].concat();
    let expected = Verified {
        length: 52,
        offsets: vec![0, 26],
        next_seq: Some(9),
        stop: Stop::Short(24),
        stop_at: 78,
        unfinished: 1,
    };
    assert_eq!(Codec::Kv.verify(&mut bytes, 16, None), expected);
    assert_eq!(Codec::Kv.verify(&mut bytes[..26], 16, None).next_seq, None);
}

#[test]
fn preallocated_zeros_are_no_entry() {
    assert_eq!(stop(&[0; 24], None), Stop::Damaged);
}

#[test]
fn a_sequence_must_follow_and_fit_a_javascript_number() {
    assert_eq!(stop(&entry(5, PUT, b""), Some(4)), Stop::Damaged);
    assert_eq!(stop(&entry(MAX_SEQ, PUT, b""), None), Stop::Short(24));
    assert_eq!(stop(&entry(MAX_SEQ + 1, PUT, b""), Some(MAX_SEQ + 1)), Stop::Damaged);
    assert_eq!(stop(&entry(u64::MAX, PUT, b""), None), Stop::Damaged);
}

#[test]
fn the_sequence_is_checked_before_the_length() {
    let cut = &entry(5, PUT, b"abc")[..24];
    assert_eq!(stop(cut, Some(4)), Stop::Damaged);
    assert_eq!(stop(cut, Some(5)), Stop::Short(28));
}

#[test]
fn the_largest_sizes_do_not_overflow() {
    let mut bytes = entry(1, PUT, b"");
    bytes[16..24].fill(0xff);
    assert_eq!(stop(&bytes, None), Stop::Short(24 + 2 * u64::from(u32::MAX)));
}

#[test]
fn what_is_unknown_is_reported_in_order_and_only_under_a_valid_crc() {
    assert_eq!(stop(&entry(1, [2, 1, 9, 4], b""), None), Stop::Version(258));
    assert_eq!(stop(&entry(1, [1, 0, 9, 4], b""), None), Stop::Version(9));
    assert_eq!(stop(&entry(1, [1, 0, 2, 6], b"v"), None), Stop::Version(6));
    assert_eq!(stop(&flipped(entry(1, PUT, b""), 13), None), Stop::Damaged);
}

#[test]
fn a_delete_has_no_value() {
    assert_eq!(stop(&entry(1, [1, 0, 2, 0], b""), None), Stop::Short(24));
    assert_eq!(stop(&entry(1, [1, 0, 2, 0], b"v"), None), Stop::Damaged);
}
