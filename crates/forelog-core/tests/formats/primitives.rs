use fastrand::Rng;
use forelog_core::{checksum, digest, lz4};

#[test]
fn crc32c_has_its_check_value() {
    assert_eq!(checksum::crc32c(b"123456789"), 0xE306_9283);
}

#[test]
fn crc32c_agrees_with_a_second_library_at_every_length_and_split() {
    let mut rng = Rng::with_seed(1);
    let bytes: Vec<u8> = (0..70_000).map(|_| rng.u8(..)).collect();
    for length in (0..2000).chain([65_536, 69_000]) {
        let bytes = &bytes[rng.usize(..64)..][..length];
        let (head, tail) = bytes.split_at(rng.usize(..=length));
        assert_eq!(checksum::crc32c(bytes), crc32c::crc32c(bytes));
        assert_eq!(checksum::crc32c_append(checksum::crc32c(head), tail), crc32c::crc32c(bytes));
    }
}

#[test]
fn a_mac_in_pieces_is_the_keyed_hash_of_the_whole() {
    let mut mac = digest::Mac::new(&[5; 32]);
    mac.update(b"ab");
    mac.update(b"c");
    assert_eq!(mac.digest(), digest::hash(b"abc", Some(&[5; 32])));
    assert_ne!(digest::hash(b"abc", None), digest::hash(b"abc", Some(&[5; 32])));
}

#[test]
fn key_derivation_is_that_of_blake3() {
    assert_eq!(*digest::derive_key("a context", b"material"), blake3::derive_key("a context", b"material"));
}

#[test]
fn a_block_decompresses_only_to_its_exact_length() {
    for bytes in [Vec::new(), b"abc".to_vec(), b"abc".repeat(1000)] {
        let mut block = vec![0; lz4::compress_bound(bytes.len())];
        let length = lz4::compress(&bytes, &mut block).unwrap();
        let mut restored = vec![0; bytes.len()];
        assert!(lz4::decompress(&block[..length], &mut restored));
        assert_eq!(restored, bytes);
        assert!(!lz4::decompress(&block[..length], &mut vec![0; bytes.len() + 1]));
        assert!(!lz4::decompress(&block[..length - 1], &mut restored));
    }
}

/// The output may be memory that was never cleared, which such a match would hand to the caller.
#[test]
fn a_match_must_point_into_what_has_been_written() {
    for (offset, valid) in [(0, false), (1, true), (2, false)] {
        let block = [0x10, b'a', offset, 0, 0x50, 1, 2, 3, 4, 5];
        assert_eq!(lz4::decompress(&block, &mut [0; 10]), valid);
    }
}
