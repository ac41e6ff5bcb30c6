//! Each format against bytes that are worked out from its table, with second implementations of
//! CRC32C, CTR mode and GCM.

mod kv;
mod nodedb;
mod primitives;
mod properties;
mod sepia;
mod tagged;
mod wal_db;

use forelog_core::codec::{Codec, Stop};

/// The number of entries, the length, the reason to stop and the place.
fn outcome(codec: &Codec, bytes: &[u8], position: u64, next_seq: Option<u64>) -> (usize, usize, Stop, usize) {
    let verified = codec.verify(&mut bytes.to_vec(), position, next_seq);
    (verified.offsets.len(), verified.length, verified.stop, verified.stop_at)
}

fn sealed(codec: &Codec, mut bytes: Vec<u8>, position: u64) -> Vec<u8> {
    codec.seal(&mut bytes, position).unwrap();
    bytes
}

fn flipped(mut bytes: Vec<u8>, at: usize) -> Vec<u8> {
    bytes[at] ^= 1;
    bytes
}
