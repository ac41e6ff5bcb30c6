use forelog_core::codec::{Codec, Stop, Verified};

use crate::{outcome, sealed};

pub fn record(payload: &[u8]) -> Vec<u8> {
    let covered = [&(payload.len() as u32).to_le_bytes(), payload].concat();
    [&crc32c::crc32c(&covered).to_le_bytes()[..], &covered].concat()
}

#[test]
fn an_empty_record_has_the_documented_bytes() {
    assert_eq!(sealed(&Codec::WalDb, vec![0; 8], 0), [0xC7, 0x4B, 0x67, 0x48, 0, 0, 0, 0]);
}

#[test]
fn eight_zero_bytes_are_no_record() {
    assert_eq!(outcome(&Codec::WalDb, &[0; 8], 0, None), (0, 0, Stop::Damaged, 0));
}

#[test]
fn the_next_sequence_is_the_offset_after_the_last_record() {
    let mut bytes = [record(b"abc"), record(b""), record(b"defg")].concat();
    let expected = Verified {
        length: 19,
        offsets: vec![0, 11],
        next_seq: Some(1019),
        stop: Stop::Short(12),
        stop_at: 19,
        unfinished: 0,
    };
    assert_eq!(Codec::WalDb.verify(&mut bytes[..30], 1000, Some(5)), expected);
    assert_eq!(Codec::WalDb.verify(&mut [], 1000, None).next_seq, Some(1000));
}
