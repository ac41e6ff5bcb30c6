//! Makes the system calls for a lane's jobs, on whichever thread calls it, and keeps the lane's files.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::LazyLock;
use std::thread;

use super::buffer_pool::reserve;
use super::request::{Commit, FileHandle, Reply, Request, Scan};
use crate::codec::Codec;
use crate::disk::{Disk, DiskFile, Permissions, read_fully, write_fully};
use crate::failure::{Failure, Result, catch_panic};
use crate::lz4;

/// An append this long is part of a stream, so the disk can start on it while the next is sealed.
const EARLY_WRITEBACK_BYTES: usize = 128 * 1024;

/// The zeros are allocated at run time, since a constant would take its whole size in the binary.
static ZEROS: LazyLock<Vec<u8>> = LazyLock::new(|| vec![0; 256 * 1024]);

pub struct Executor<D: Disk> {
    disk: D,
    files: BTreeMap<FileHandle, D::File>,
    next_handle: FileHandle,
    /// The first failure of an append or a commit. It is never cleared: a failed append leaves a
    /// hole, and a sync that follows a failed one can succeed although the data is gone.
    failure: Option<Failure>,
}

impl<D: Disk> Executor<D> {
    pub fn new(disk: D) -> Self {
        Self { disk, files: BTreeMap::new(), next_handle: 0, failure: None }
    }

    pub fn append(&mut self, codec: Option<&Codec>, file: FileHandle, position: u64, bytes: &mut [u8]) {
        // The next commit reports the failure.
        let _ = self.unless_failed(|this| {
            let file = this.file(file)?;
            if let Some(codec) = codec {
                codec.seal(bytes, position)?;
            }
            write_fully(file, bytes, position)?;
            if bytes.len() >= EARLY_WRITEBACK_BYTES {
                file.start_writeback(position, bytes.len());
            }
            Ok(())
        });
    }

    /// Counts an append that could not even be queued as failed.
    pub fn fail(&mut self, failure: Failure) {
        self.failure.get_or_insert(failure);
    }

    pub fn prepare(&self, file: FileHandle, position: u64, length: u64, piece_bytes: u64) {
        // The space is only an aid to speed, so a failure is of no interest.
        let _ = catch_panic(|| {
            let piece_bytes = piece_bytes.min(ZEROS.len() as u64);
            for done in (0..length).step_by(piece_bytes as usize) {
                let count = (length - done).min(piece_bytes) as usize;
                write_fully(self.file(file)?, &ZEROS[..count], position + done)?;
            }
            Ok(())
        });
    }

    pub fn answer(&mut self, request: Request, bytes: &[u8]) -> Result<Reply> {
        catch_panic(|| self.dispatch(request, bytes))
    }

    pub fn close_files(&mut self) {
        self.files.clear();
    }

    fn dispatch(&mut self, request: Request, bytes: &[u8]) -> Result<Reply> {
        match request {
            Request::Open { path, create } => return self.open(&path, create),
            Request::Read { path, position, length } => return self.read(&path, position, length),
            Request::Scan(scan) => return self.scan(scan),
            Request::Compress { ranges } => return compress(bytes, &ranges),
            Request::Stat { path } => return Ok(Reply::Stat(self.disk.stat(&path)?)),
            Request::StatFile { file } => return Ok(Reply::Stat(self.file(file)?.stat()?)),
            Request::RealPath { path } => return Ok(Reply::Path(self.disk.real_path(&path)?)),
            Request::ReadLink { path } => return Ok(Reply::Path(self.disk.read_link(&path)?)),
            Request::List { path } => return Ok(Reply::Listed(self.disk.list(&path)?)),
            Request::Close { file } => drop(self.files.remove(&file).ok_or_else(not_open)?),
            Request::Write { file, position } => write_fully(self.file(file)?, bytes, position)?,
            Request::WriteAndSync { file, position } => {
                write_fully(self.file(file)?, bytes, position)?;
                self.file(file)?.sync()?;
            }
            Request::Resize { file, size } => self.file(file)?.resize(size)?,
            Request::Sync { file } => self.file(file)?.sync()?,
            Request::Commit(commit) => self.unless_failed(|this| this.commit(commit, bytes))?,
            Request::SyncPath { path } => self.disk.sync_path(&path)?,
            Request::Rename { path, to } => self.disk.rename(&path, &to)?,
            Request::Unlink { path } => self.disk.unlink(&path)?,
            Request::Mkdir { path, permissions } => self.disk.mkdir(&path, permissions)?,
            Request::Rmdir { path } => self.disk.rmdir(&path)?,
            Request::Sleep(duration) => thread::sleep(duration),
        }
        Ok(Reply::Done)
    }

    fn commit(&self, commit: Option<Commit>, mark: &[u8]) -> Result<()> {
        let Some(Commit { file, mark_file, mark_position }) = commit else { return Ok(()) };
        // The mark may reach the disk as soon as it is written. Were the data not there already, a
        // power cut would leave a mark that leads it, and a torn tail would look like corruption.
        self.file(file)?.sync()?;
        Ok(write_fully(self.file(mark_file)?, mark, mark_position)?)
    }

    fn unless_failed(&mut self, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        if self.failure.is_none() {
            self.failure = catch_panic(|| work(self)).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn open(&mut self, path: &Path, create: Option<Permissions>) -> Result<Reply> {
        let handle = self.next_handle;
        self.files.insert(handle, self.disk.open_to_write(path, create)?);
        self.next_handle += 1;
        Ok(Reply::Opened(handle))
    }

    fn read(&self, path: &Path, position: u64, length: u64) -> Result<Reply> {
        let file = self.disk.open_to_read(path)?;
        // The read goes one byte past the size, so that a directory, say, still reports its error.
        let length = length.min(file.stat()?.size.saturating_sub(position) + 1) as usize;
        let mut bytes = Vec::new();
        reserve(&mut bytes, length)?;
        bytes.resize(length, 0);
        let bytes_read = read_fully(&file, &mut bytes, position)?;
        bytes.truncate(bytes_read);
        Ok(Reply::Bytes(bytes))
    }

    fn scan(&self, scan: Scan) -> Result<Reply> {
        let Scan { path, position, mut buffer, codec, log_position, next_seq } = scan;
        let bytes = (*buffer).as_mut();
        let bytes_read = read_fully(&self.disk.open_to_read(&path)?, bytes, position)?;
        let verified = codec.verify(&mut bytes[..bytes_read], log_position, next_seq);
        Ok(Reply::Scanned { buffer, bytes_read, verified })
    }

    fn file(&self, handle: FileHandle) -> Result<&D::File> {
        self.files.get(&handle).ok_or_else(not_open)
    }
}

fn compress(bytes: &[u8], ranges: &[Range<usize>]) -> Result<Reply> {
    const LENGTH_SIZE: usize = 4;
    let room = |range: &Range<usize>| LENGTH_SIZE + lz4::compress_bound(range.len());
    let mut blocks = Vec::new();
    reserve(&mut blocks, ranges.iter().map(room).sum())?;
    for range in ranges {
        let input =
            bytes.get(range.clone()).ok_or_else(|| Failure::invalid("a range is outside the bytes"))?;
        let at = blocks.len();
        blocks.resize(at + room(range), 0);
        let length = lz4::compress(input, &mut blocks[at + LENGTH_SIZE..])?;
        blocks[at..at + LENGTH_SIZE].copy_from_slice(&(length as u32).to_le_bytes());
        blocks.truncate(at + LENGTH_SIZE + length);
    }
    Ok(Reply::Bytes(blocks))
}

fn not_open() -> Failure {
    Failure::new("EBADF", "the file is not open on this lane")
}
