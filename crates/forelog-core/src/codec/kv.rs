//! `kv` 1: a header, the key and the value. The CRC covers everything after itself.

use super::frame::{for_each_frame, front, set_u32, u16_at, u32_at, u64_at};
use super::verified::{Progress, Stop, Verified, require};
use crate::checksum::crc32c;
use crate::failure::Failure;

const SEQ_AT: usize = 0;
const CRC_AT: usize = 8;
const VERSION_AT: usize = 12;
const OPERATION_AT: usize = 14;
const FLAGS_AT: usize = 15;
const KEY_SIZE_AT: usize = 16;
const VALUE_SIZE_AT: usize = 20;
const HEADER_SIZE: usize = 24;

const VERSION: u16 = 1;
const PUT: u8 = 1;
const DELETE: u8 = 2;
const MORE_FOLLOWS: u8 = 1;
const COMPRESSED: u8 = 2;

fn entry_length(header: &[u8]) -> u64 {
    HEADER_SIZE as u64 + u64::from(u32_at(header, KEY_SIZE_AT)) + u64::from(u32_at(header, VALUE_SIZE_AT))
}

fn checksum(entry: &[u8]) -> u32 {
    crc32c(&entry[VERSION_AT..])
}

pub fn seal(bytes: &mut [u8]) -> Result<(), Failure> {
    for_each_frame(bytes, HEADER_SIZE, entry_length, |entry, _| {
        set_u32(entry, CRC_AT, checksum(entry));
        Ok(())
    })
}

pub fn verify(bytes: &mut [u8], progress: Progress) -> Verified {
    progress.run(|progress| check_entry(&mut bytes[progress.at..], progress))
}

fn check_entry(rest: &mut [u8], progress: &mut Progress) -> Result<(), Stop> {
    let header = front(rest, HEADER_SIZE as u64)?;
    let (seq, length) = (u64_at(header, SEQ_AT), entry_length(header));
    require(progress.follows(seq), Stop::Damaged)?;
    let entry = front(rest, length)?;
    require(u32_at(entry, CRC_AT) == checksum(entry), Stop::Damaged)?;

    let (version, operation, flags) = (u16_at(entry, VERSION_AT), entry[OPERATION_AT], entry[FLAGS_AT]);
    require(version == VERSION, Stop::Version(version.into()))?;
    require(matches!(operation, PUT | DELETE), Stop::Version(operation.into()))?;
    require(flags & !(MORE_FOLLOWS | COMPRESSED) == 0, Stop::Version(flags.into()))?;
    require(operation == PUT || u32_at(entry, VALUE_SIZE_AT) == 0, Stop::Damaged)?;

    progress.add_entry(progress.at, Some(seq));
    progress.at += entry.len();
    if flags & MORE_FOLLOWS == 0 {
        progress.end_batch();
    }
    Ok(())
}
