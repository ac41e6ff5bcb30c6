use aes::Aes256;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use forelog_core::codec::{Codec, Sepia, Stop, Verified};

use crate::{flipped, outcome, sealed};

const CIPHER_KEY: [u8; 32] = [1; 32];
const MAC_KEY: [u8; 32] = [2; 32];
/// So close to the top that the counter wraps inside the first block of a file.
const IV: u128 = u128::MAX - 105;

pub fn codec() -> Codec {
    Codec::Sepia(Sepia::new(&CIPHER_KEY, &MAC_KEY, &IV.to_be_bytes()))
}

/// A record with the key "k".
pub fn record(kind: u8, seq: u64, value: &[u8]) -> Vec<u8> {
    let length = value.len() as u32;
    let sizes = [1u32.to_le_bytes(), length.to_le_bytes()].concat();
    [&(22 + length).to_le_bytes()[..], &[kind], &seq.to_le_bytes(), &sizes, b"k", value].concat()
}

pub fn draft(records: &[u8]) -> Vec<u8> {
    [&(records.len() as u32).to_le_bytes(), records, &[0xaa; 32]].concat()
}

pub fn block(records: &[u8], position: u64) -> Vec<u8> {
    let cipher = Aes256::new(&CIPHER_KEY.into());
    let mut block = (records.len() as u32).to_le_bytes().to_vec();
    for (counter, text) in (u128::from(position)..).zip(records.chunks(16)) {
        let mut keystream = IV.wrapping_add(counter).to_be_bytes().into();
        cipher.encrypt_block(&mut keystream);
        block.extend(text.iter().zip(keystream).map(|(byte, key)| byte ^ key));
    }
    let mac = blake3::keyed_hash(&MAC_KEY, &block);
    [&block[..], mac.as_bytes()].concat()
}

fn stop(records: &[u8]) -> Stop {
    let (entries, length, stop, stop_at) = outcome(&codec(), &block(records, 104), 104, Some(1));
    assert_eq!((entries, length, stop_at), (0, 0, 0));
    stop
}

#[test]
fn each_block_starts_its_counter_at_the_iv_plus_its_offset() {
    let (first, second) = (record(1, 1, &[7; 100]), record(2, 2, b""));
    let expected = [block(&first, 104), block(&second, 104 + 4 + 122 + 32)].concat();
    assert_eq!(sealed(&codec(), [draft(&first), draft(&second)].concat(), 104), expected);
}

#[test]
fn records_are_decrypted_in_place_and_listed() {
    let records = [record(1, 3, b"abc"), record(0x81, 4, b"d")].concat();
    let mut bytes = block(&records, 104);
    let expected = Verified {
        length: 84,
        offsets: vec![4, 29],
        next_seq: Some(5),
        stop: Stop::Short(4),
        stop_at: 84,
        unfinished: 0,
    };
    assert_eq!(codec().verify(&mut bytes, 104, None), expected);
    assert_eq!(bytes[4..52], records);
}

#[test]
fn a_block_with_a_bad_mac_is_not_decrypted() {
    let damaged = flipped(block(&record(1, 1, b"secret"), 104), 40);
    let mut bytes = damaged.clone();
    assert_eq!(codec().verify(&mut bytes, 104, None).stop, Stop::Damaged);
    assert_eq!(bytes, damaged);
}

#[test]
fn a_length_below_one_record_is_damage_before_it_is_short() {
    assert_eq!(outcome(&codec(), &[20, 0, 0, 0], 104, None).2, Stop::Damaged);
    assert_eq!(outcome(&codec(), &[21, 0, 0, 0], 104, None).2, Stop::Short(57));
}

#[test]
fn a_moved_block_is_misplaced() {
    assert_eq!(outcome(&codec(), &block(&record(1, 1, b""), 104), 200, None).2, Stop::Misplaced);
}

#[test]
fn a_block_counts_only_if_all_its_records_fit_and_follow() {
    let first = record(1, 1, b"a");
    assert_eq!(stop(&[first.clone(), record(1, 3, b"")].concat()), Stop::Misplaced);
    assert_eq!(stop(&[first.clone(), vec![0; 20]].concat()), Stop::Misplaced);
    assert_eq!(stop(&first[..22]), Stop::Misplaced);
    assert_eq!(stop(&flipped(first, 13)), Stop::Misplaced);
}

#[test]
fn the_first_unknown_type_is_reported_after_every_record_has_its_place() {
    assert_eq!(stop(&[record(0x83, 1, b""), record(4, 2, b"")].concat()), Stop::Version(0x83));
    assert_eq!(stop(&[record(0x83, 1, b""), record(1, 9, b"")].concat()), Stop::Misplaced);
}
