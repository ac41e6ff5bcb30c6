//! CRC32C. The library picks the processor's instructions at run time.

use crc_fast::{CrcAlgorithm, Digest};

#[inline]
pub fn crc32c(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// The CRC of what gave `seed`, followed by `bytes`.
#[inline]
pub fn crc32c_append(seed: u32, bytes: &[u8]) -> u32 {
    // A finished CRC is the inverse of the running state.
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, u64::from(!seed));
    digest.update(bytes);
    digest.finalize() as u32
}
