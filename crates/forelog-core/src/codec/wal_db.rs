//! `wal-db`: a CRC, a length and the payload. A record's sequence is its offset in the log.

use super::frame::{for_each_frame, front, set_u32, u32_at};
use super::verified::{Progress, Stop, Verified, require};
use crate::checksum::crc32c;
use crate::failure::Failure;

const CRC_AT: usize = 0;
const LENGTH_AT: usize = 4;
const HEADER_SIZE: usize = 8;

fn record_length(header: &[u8]) -> u64 {
    HEADER_SIZE as u64 + u64::from(u32_at(header, LENGTH_AT))
}

fn checksum(record: &[u8]) -> u32 {
    crc32c(&record[LENGTH_AT..])
}

pub fn seal(bytes: &mut [u8]) -> Result<(), Failure> {
    for_each_frame(bytes, HEADER_SIZE, record_length, |record, _| {
        set_u32(record, CRC_AT, checksum(record));
        Ok(())
    })
}

pub fn verify(bytes: &mut [u8], position: u64, progress: Progress) -> Verified {
    let verified = progress.run(|progress| check_record(&mut bytes[progress.at..], progress));
    Verified { next_seq: Some(position + verified.length as u64), ..verified }
}

fn check_record(rest: &mut [u8], progress: &mut Progress) -> Result<(), Stop> {
    let length = record_length(front(rest, HEADER_SIZE as u64)?);
    let record = front(rest, length)?;
    require(u32_at(record, CRC_AT) == checksum(record), Stop::Damaged)?;

    progress.add_entry(progress.at, None);
    progress.at += record.len();
    progress.end_batch();
    Ok(())
}
