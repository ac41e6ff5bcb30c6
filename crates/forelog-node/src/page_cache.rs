//! Reads from the page cache, on the calling thread. They are so short that building an object for
//! the result would double their cost, so results are numbers.

use std::path::Path;

use forelog_core::codec::Stop;
use forelog_core::failure::Failure;
use forelog_core::page_cache::{self, Miss};
use napi_derive::napi;

use crate::codec::Codec;
use crate::convert::{BytesMut, Result, guard, sequence, unsigned};

const DONE: i32 = 0;
const NOT_CACHED: i32 = -1;
const UNSUPPORTED: i32 = -2;

fn code_of(miss: Miss) -> i32 {
    match miss {
        Miss::NotCached => NOT_CACHED,
        Miss::Unsupported => UNSUPPORTED,
    }
}

#[napi]
pub fn cached_id(path: String) -> Result<Option<String>> {
    guard(|| Ok(page_cache::file_id(Path::new(&path)).map(|(device, inode)| format!("{device}:{inode}"))))
}

#[napi]
pub struct CachedFile {
    file: std::result::Result<page_cache::CachedFile, Miss>,
}

/// If the file could not be opened, every read of the result gives the reason.
#[napi]
pub fn open_cached(path: String) -> Result<CachedFile> {
    guard(|| Ok(CachedFile { file: page_cache::CachedFile::open(Path::new(&path)) }))
}

#[napi]
impl CachedFile {
    #[napi]
    pub fn read(&self, bytes: BytesMut, position: f64) -> Result<i32> {
        guard(|| Ok(self.fill(bytes, unsigned(position)?).map_or_else(code_of, |()| DONE)))
    }

    /// Reads `length` bytes into the start of `memory`, and verifies them. At the next multiple of four
    /// it then puts 32-bit words: `length`, `stop_at` and `unfinished` of `Verified`, and the offsets.
    /// It returns the number of offsets. Bytes that fail a check count as not cached, and so do
    /// compressed blocks with more entries than `memory` has room for.
    #[napi]
    pub fn scan(
        &self,
        memory: BytesMut,
        position: f64,
        length: u32,
        codec: &Codec,
        log_position: f64,
        next_seq: f64,
    ) -> Result<i32> {
        guard(|| {
            let too_small = || Failure::invalid("the memory has no room for the scan");
            let (bytes, results) =
                memory.split_at_mut_checked((length as usize).next_multiple_of(4)).ok_or_else(too_small)?;
            let bytes = &mut bytes[..length as usize];
            if let Err(miss) = self.fill(bytes, unsigned(position)?) {
                return Ok(code_of(miss));
            }
            let verified = codec.shared()?.verify(bytes, unsigned(log_position)?, sequence(next_seq));
            if !matches!(verified.stop, Stop::Short(_)) {
                return Ok(NOT_CACHED);
            }
            let head = [verified.length, verified.stop_at, verified.unfinished].map(|value| value as u32);
            if results.len() < 4 * (head.len() + verified.offsets.len()) {
                return Ok(NOT_CACHED);
            }
            for (place, word) in results.chunks_exact_mut(4).zip(head.iter().chain(&verified.offsets)) {
                place.copy_from_slice(&word.to_ne_bytes());
            }
            Ok(verified.offsets.len() as i32)
        })
    }

    #[napi]
    pub fn close(&mut self) {
        if let Ok(file) = std::mem::replace(&mut self.file, Err(Miss::NotCached)) {
            file.close();
        }
    }
}

impl CachedFile {
    fn fill(&self, bytes: &mut [u8], position: u64) -> std::result::Result<(), Miss> {
        self.file.as_ref().map_err(|miss| *miss)?.read(bytes, position)
    }
}
