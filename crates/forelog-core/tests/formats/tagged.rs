use forelog_core::codec::{Codec, MAX_SEQ, Stop, Tagged, Verified};

use crate::{outcome, sealed};

const TAG: &[u8; 8] = b"some tag";

pub fn codec() -> Codec {
    Codec::Tagged(Tagged::new(TAG, None))
}

/// A finished plain block. The codec does not look at `stored`.
pub fn block(seq: u64, count: u32, expanded: u32, stored: &[u8]) -> Vec<u8> {
    let body = [&seq.to_le_bytes()[..], &count.to_le_bytes(), &expanded.to_le_bytes(), stored].concat();
    let covered = [&TAG[..], &(body.len() as u32).to_le_bytes(), &body].concat();
    let crc = crc32c::crc32c(&covered).rotate_left(17).wrapping_add(0xa282_ead8);
    [&covered[..], &crc.to_le_bytes()].concat()
}

fn stop(bytes: &[u8], next_seq: Option<u64>) -> Stop {
    outcome(&codec(), bytes, 24, next_seq).2
}

#[test]
fn sealing_fills_in_the_tag_and_the_crc() {
    let expected = block(1, 1, 0, &[7; 9]);
    let mut draft = expected.clone();
    draft[..8].fill(0);
    draft[37..].fill(0);
    assert_eq!(sealed(&codec(), draft, 24), expected);
}

#[test]
fn every_entry_has_the_offset_of_its_block() {
    let mut bytes = [block(5, 2, 0, &[0; 18]), block(7, 3, 27, &[0; 2])].concat();
    let expected = Verified {
        length: 84,
        offsets: vec![0, 0, 50, 50, 50],
        next_seq: Some(10),
        stop: Stop::Short(12),
        stop_at: 84,
        unfinished: 0,
    };
    assert_eq!(codec().verify(&mut bytes, 24, None), expected);
}

#[test]
fn a_block_from_an_earlier_life_of_the_file_fails_even_under_the_new_tag() {
    let earlier = Codec::Tagged(Tagged::new(b"old tag.", None));
    let mut bytes = sealed(&earlier, block(1, 1, 0, &[7; 9]), 24);
    assert_eq!(stop(&bytes, Some(1)), Stop::Damaged);
    bytes[..8].copy_from_slice(TAG);
    assert_eq!(stop(&bytes, Some(1)), Stop::Damaged);
}

#[test]
fn the_sequences_must_follow_and_fit_a_javascript_number() {
    assert_eq!(stop(&block(5, 1, 0, &[0; 9]), Some(4)), Stop::Misplaced);
    assert_eq!(stop(&block(MAX_SEQ, 1, 0, &[0; 18]), None), Stop::Short(12));
    assert_eq!(stop(&block(MAX_SEQ, 2, 0, &[0; 18]), None), Stop::Misplaced);
    assert_eq!(stop(&block(u64::MAX, 2, 0, &[0; 18]), None), Stop::Misplaced);
}

#[test]
fn a_block_cannot_claim_more_than_its_bytes_can_hold() {
    let is_taken =
        |count, expanded, stored| stop(&block(1, count, expanded, &vec![0; stored]), None) == Stop::Short(12);
    assert_eq!([0, 2, 3].map(|count| is_taken(count, 0, 26)), [false, true, false]);
    assert_eq!([2550, 2551].map(|expanded| is_taken(1, expanded, 10)), [true, false]);
    assert_eq!([10, 11].map(|count| is_taken(count, 98, 10)), [true, false]);
    assert_eq!([1 << 20, (1 << 20) + 1].map(|count| is_taken(count, 10_000_000, 40_000)), [true, false]);
}

#[test]
fn one_call_takes_about_two_mebibytes_of_expanded_records() {
    let bytes: Vec<u8> = (1..=5).flat_map(|seq| block(seq, 1, 1_000_000, &[0; 4000])).collect();
    assert_eq!(outcome(&codec(), &bytes, 24, None), (3, 3 * 4032, Stop::Short(12), 3 * 4032));
}
