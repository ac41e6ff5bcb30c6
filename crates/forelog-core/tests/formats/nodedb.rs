use aes_gcm::aead::AeadInOut;
use aes_gcm::{Aes256Gcm, KeyInit};
use forelog_core::codec::HeaderSize::{self, Long, Short};
use forelog_core::codec::{Codec, NodeDb, Stop};

use crate::{flipped, outcome, sealed};

pub const KEY: [u8; 32] = [3; 32];
const OTHER_KEY: [u8; 32] = [4; 32];
const PREAMBLE: [u8; 16] = *b"WALP\x01\0\0\0\x11\x22\x33\x44\0\0\0\0";
pub const PUT: u32 = 0x8001;
pub const ENCRYPTED_PUT: u32 = 0xC001;

pub fn plain_codec(size: HeaderSize) -> Codec {
    Codec::NodeDb(NodeDb::new(size, None, &[]))
}

pub fn keyed_codec(size: HeaderSize, keys: &[&[u8; 32]]) -> Codec {
    Codec::NodeDb(NodeDb::new(size, Some(&PREAMBLE), keys))
}

/// A header with zeros for its CRC, and 9 in every byte of its ids.
fn header(size: HeaderSize, kind: u32, seq: u64, length: usize) -> Vec<u8> {
    let start = [&b"WNYS\x01\0"[..], &kind.to_le_bytes(), &seq.to_le_bytes(), &[9; 12]].concat();
    [start, (length as u32).to_le_bytes().to_vec(), vec![9; size as usize - 38], vec![0; 4]].concat()
}

/// A record with a valid CRC, whose payload is stored as it is given.
pub fn record(size: HeaderSize, kind: u32, seq: u64, payload: &[u8]) -> Vec<u8> {
    let header = header(size, kind, seq, payload.len());
    let before_crc = &header[..size as usize - 4];
    let crc = crc32c::crc32c(&[before_crc, payload].concat());
    [before_crc, &crc.to_le_bytes(), payload].concat()
}

pub fn encrypted(size: HeaderSize, seq: u64, text: &[u8]) -> Vec<u8> {
    let nonce: [u8; 12] = [&PREAMBLE[8..12], &seq.to_le_bytes()].concat().try_into().unwrap();
    let associated = [&PREAMBLE[..], &header(size, PUT, seq, 0)].concat();
    let mut text = text.to_vec();
    let cipher = Aes256Gcm::new(&KEY.into());
    let tag = cipher.encrypt_inout_detached(&nonce.into(), &associated, text.as_mut_slice().into()).unwrap();
    record(size, ENCRYPTED_PUT, seq, &[&text[..], &tag[..]].concat())
}

/// Record 1, stale bytes up to offset 4,096, and then `next`.
fn with_gap(size: HeaderSize, next: &[u8]) -> Vec<u8> {
    let mut bytes = record(size, PUT, 1, b"");
    bytes.resize(4096, 0x55);
    [&bytes, next].concat()
}

#[test]
fn sealing_encrypts_under_the_first_key_and_leaves_padding_plain() {
    for size in [Short, Long] {
        let padding = record(size, 0, 0, &[0; 5]);
        let draft = [record(size, ENCRYPTED_PUT, 7, &[&b"abc"[..], &[0xaa; 16]].concat()), padding.clone()];
        let codec = keyed_codec(size, &[&KEY, &OTHER_KEY]);
        assert_eq!(sealed(&codec, draft.concat(), 16), [encrypted(size, 7, b"abc"), padding].concat());
    }
}

#[test]
fn sealing_needs_room_for_the_tag() {
    let failure = keyed_codec(Long, &[&KEY]).seal(&mut record(Long, ENCRYPTED_PUT, 1, &[0; 15]), 16);
    assert_eq!(failure.unwrap_err().code, "EINVAL");
}

#[test]
fn every_key_is_tried() {
    let mut bytes = encrypted(Long, 1, b"abc");
    assert_eq!(keyed_codec(Long, &[&OTHER_KEY, &KEY]).verify(&mut bytes, 16, None).offsets, [0]);
    assert_eq!(&bytes[63..66], b"abc");
}

#[test]
fn a_wrong_key_leaves_the_record_as_it_was() {
    let mut bytes = encrypted(Long, 1, b"abc");
    assert_eq!(keyed_codec(Long, &[&OTHER_KEY]).verify(&mut bytes, 16, None).stop, Stop::Key);
    assert_eq!(keyed_codec(Long, &[]).verify(&mut bytes, 16, None).stop, Stop::Key);
    assert_eq!(bytes, encrypted(Long, 1, b"abc"));
}

#[test]
fn a_record_is_encrypted_exactly_when_its_file_is() {
    let keyed = keyed_codec(Long, &[&KEY]);
    assert_eq!(outcome(&keyed, &record(Long, PUT, 1, &[0; 16]), 16, None).2, Stop::Misplaced);
    assert_eq!(outcome(&keyed, &record(Long, ENCRYPTED_PUT, 1, &[0; 15]), 16, None).2, Stop::Misplaced);
    assert_eq!(outcome(&plain_codec(Long), &encrypted(Long, 1, b""), 0, None).2, Stop::Misplaced);
}

#[test]
fn padding_is_passed_but_is_no_entry() {
    let padding = record(Long, 0, 0, &[0; 7]);
    let bytes = [encrypted(Long, 1, b""), padding.clone(), encrypted(Long, 2, b""), padding].concat();
    assert_eq!(outcome(&keyed_codec(Long, &[&KEY]), &bytes, 16, Some(1)), (2, 298, Stop::Short(63), 298));
    assert_eq!(outcome(&plain_codec(Long), &record(Long, PUT, 0, b""), 0, None).2, Stop::Damaged);
}

#[test]
fn an_unknown_version_counts_only_under_a_valid_crc() {
    let newer = flipped(record(Long, PUT, 1, b""), 5);
    let codec = plain_codec(Long);
    assert_eq!(outcome(&codec, &newer, 0, None).2, Stop::Damaged);
    assert_eq!(outcome(&codec, &sealed(&codec, newer, 0), 0, None).2, Stop::Version(257));
}

#[test]
fn the_short_header_may_go_on_at_the_next_4096_bytes() {
    let codec = plain_codec(Short);
    let bytes = with_gap(Short, &record(Short, PUT, 2, b"ab"));
    assert_eq!(outcome(&codec, &bytes, 0, None), (2, 4152, Stop::Short(54), 4152));
    assert_eq!(outcome(&codec, &bytes[54..], 54, Some(2)), (1, 4098, Stop::Short(54), 4098));
    assert_eq!(outcome(&codec, &bytes[..4149], 0, None), (1, 54, Stop::Short(4096), 54));
    assert_eq!(outcome(&codec, &flipped(bytes, 4151), 0, None), (1, 54, Stop::Damaged, 4096));
}

#[test]
fn a_gap_is_damage_in_every_other_case() {
    let (codec, bytes) = (plain_codec(Short), with_gap(Short, &record(Short, PUT, 2, b"")));
    let skipping = with_gap(Short, &record(Short, PUT, 3, b""));
    let long = with_gap(Long, &record(Long, PUT, 2, b""));
    assert_eq!(outcome(&codec, &skipping, 0, None), (1, 54, Stop::Damaged, 54));
    assert_eq!(outcome(&codec, &bytes[54..], 54, None), (0, 0, Stop::Damaged, 0));
    assert_eq!(outcome(&codec, &flipped(bytes, 0), 0, Some(2)), (0, 0, Stop::Damaged, 0));
    assert_eq!(outcome(&plain_codec(Long), &long, 0, None), (1, 63, Stop::Damaged, 63));
}
