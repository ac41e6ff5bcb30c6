//! Tagged blocks, as in `kv` 2 and `sepia` 3: the file's tag, a length, a body, and a CRC or a MAC.
//!
//! The body starts with the first sequence and the number of entries, so verifying never looks at the
//! records, which may be compressed. Every entry is reported at the offset of its block.

use super::frame::{for_each_frame, front, set_u32, u32_at, u64_at};
use super::sepia::{MAC_SIZE, Sepia};
use super::verified::{Progress, Stop, Verified, require};
use crate::checksum::crc32c;
use crate::failure::Failure;

pub const TAG_SIZE: usize = 8;
const LENGTH_AT: usize = 8;
const BODY_AT: usize = 12;
const SEQ_AT: usize = 12;
const COUNT_AT: usize = 20;
const EXPANDED_AT: usize = 24;
const RECORDS_AT: usize = 28;
const CRC_SIZE: usize = 4;

const RECORD_HEADER_SIZE: u64 = 9;
/// No byte of an LZ4 block stands for more than this many.
const MAX_LZ4_RATIO: u64 = 255;
/// Without this limit, a short block could claim entries whose offsets fill the memory.
const MAX_COMPRESSED_ENTRIES: u64 = 1 << 20;
/// One call takes no further block once its compressed ones stand for this many bytes.
const EXPANDED_BYTES_PER_CALL: u64 = 2 << 20;

pub struct Tagged {
    tag: [u8; TAG_SIZE],
    /// Without this, the blocks are plain and end in a CRC.
    sepia: Option<Box<Sepia>>,
}

impl Tagged {
    pub fn new(tag: &[u8; TAG_SIZE], sepia: Option<Box<Sepia>>) -> Self {
        Self { tag: *tag, sepia }
    }

    pub(super) fn has_keys(&self) -> bool {
        self.sepia.is_some()
    }

    pub(super) fn seal(&self, bytes: &mut [u8], position: u64) -> Result<(), Failure> {
        let block_length = |header: &[u8]| self.block_length(header);
        for_each_frame(bytes, BODY_AT, block_length, |block, at| {
            block[..TAG_SIZE].copy_from_slice(&self.tag);
            match &self.sepia {
                Some(sepia) => sepia.seal_block(block, BODY_AT, position + at as u64),
                None => set_u32(block, block.len() - CRC_SIZE, checksum(block)),
            }
            Ok(())
        })
    }

    pub(super) fn verify(&self, bytes: &mut [u8], position: u64, progress: Progress) -> Verified {
        let mut expanded_bytes = 0;
        progress.run(|progress| {
            require(expanded_bytes < EXPANDED_BYTES_PER_CALL, Stop::Short(BODY_AT as u64))?;
            let block = self.open_block(&mut bytes[progress.at..], position + progress.at as u64)?;
            self.add_entries(block, progress)?;
            expanded_bytes += u64::from(u32_at(block, EXPANDED_AT));
            Ok(())
        })
    }

    /// Returns the block at the start of `rest`, decrypted, if it is intact and this file's.
    fn open_block<'a>(&self, rest: &'a mut [u8], position: u64) -> Result<&'a [u8], Stop> {
        let header = front(rest, BODY_AT as u64)?;
        require(header[..TAG_SIZE] == self.tag, Stop::Damaged)?;
        require(u32_at(header, LENGTH_AT) as usize > RECORDS_AT - BODY_AT, Stop::Damaged)?;
        let length = self.block_length(header);
        let block = front(rest, length)?;
        let is_intact = match &self.sepia {
            Some(sepia) => sepia.open_block(block, BODY_AT, position),
            None => u32_at(block, block.len() - CRC_SIZE) == checksum(block),
        };
        require(is_intact, Stop::Damaged)?;
        Ok(block)
    }

    fn add_entries(&self, block: &[u8], progress: &mut Progress) -> Result<(), Stop> {
        let (first_seq, count) = (u64_at(block, SEQ_AT), u64::from(u32_at(block, COUNT_AT)));
        let stored = (block.len() - RECORDS_AT - self.trailer_size()) as u64;
        let most_entries = match u64::from(u32_at(block, EXPANDED_AT)) {
            0 => stored / RECORD_HEADER_SIZE,
            expanded if expanded > stored * MAX_LZ4_RATIO => 0,
            expanded => (expanded / RECORD_HEADER_SIZE).min(MAX_COMPRESSED_ENTRIES),
        };
        require((1..=most_entries).contains(&count), Stop::Misplaced)?;
        for seq in (0..count).map(|index| first_seq.saturating_add(index)) {
            require(progress.follows(seq), Stop::Misplaced)?;
            progress.add_entry(progress.at, Some(seq));
        }
        progress.at += block.len();
        progress.end_batch();
        Ok(())
    }

    fn trailer_size(&self) -> usize {
        if self.sepia.is_some() { MAC_SIZE } else { CRC_SIZE }
    }

    fn block_length(&self, header: &[u8]) -> u64 {
        (BODY_AT + self.trailer_size()) as u64 + u64::from(u32_at(header, LENGTH_AT))
    }
}

/// The CRC starts with the tag, so it is seeded by the file's salt. It is masked, because the CRC of any
/// bytes followed by their own plain CRC is a constant: a CRC over whole blocks would be blind to them.
fn checksum(block: &[u8]) -> u32 {
    crc32c(&block[..block.len() - CRC_SIZE]).rotate_right(15).wrapping_add(0xa282_ead8)
}
