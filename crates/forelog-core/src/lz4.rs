//! Single LZ4 blocks, with no length in front. The caller owns all memory.

use crate::failure::{Failure, Result};

/// The room that `compress` needs for `length` bytes.
pub fn compress_bound(length: usize) -> usize {
    lz4_flex::block::get_maximum_output_size(length)
}

/// Returns the length of the block.
pub fn compress(bytes: &[u8], block: &mut [u8]) -> Result<usize> {
    lz4_flex::block::compress_into(bytes, block).map_err(|error| Failure::invalid(error.to_string()))
}

/// Whether `block` is one LZ4 block that fills `bytes` exactly.
pub fn decompress(block: &[u8], bytes: &mut [u8]) -> bool {
    lz4_flex::block::decompress_into(block, bytes).is_ok_and(|length| length == bytes.len())
}
