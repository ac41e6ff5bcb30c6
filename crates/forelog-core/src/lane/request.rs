//! What a lane can be asked, and what it answers. `Operations` in the contract describes each one.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::codec::{Codec, Verified};
use crate::disk::{Permissions, Stat};

/// An open file. A lane never gives out the same one twice, so a stale one reaches no other file.
pub type FileHandle = u64;

/// Memory that the caller provides for a scan, so that the bytes need no copy afterwards.
pub type ScanBuffer = Box<dyn AsMut<[u8]> + Send>;

/// The bytes to write or compress, and the mark of a commit, are given to `Lane::submit` beside the request.
pub enum Request {
    Open {
        path: PathBuf,
        /// How to create the file if it is missing. With `None`, a missing file is a failure.
        create: Option<Permissions>,
    },
    Close {
        file: FileHandle,
    },
    Write {
        file: FileHandle,
        position: u64,
    },
    WriteAndSync {
        file: FileHandle,
        position: u64,
    },
    Resize {
        file: FileHandle,
        size: u64,
    },
    Sync {
        file: FileHandle,
    },
    /// With `None` there is nothing to sync, and it only reports that the appends are written.
    Commit(Option<Commit>),
    Read {
        path: PathBuf,
        position: u64,
        length: u64,
    },
    Scan(Scan),
    /// Each range of the request's bytes gives a length and an LZ4 block.
    Compress {
        ranges: Vec<Range<usize>>,
    },
    SyncPath {
        path: PathBuf,
    },
    Stat {
        path: PathBuf,
    },
    StatFile {
        file: FileHandle,
    },
    RealPath {
        path: PathBuf,
    },
    ReadLink {
        path: PathBuf,
    },
    List {
        path: PathBuf,
    },
    Rename {
        path: PathBuf,
        to: PathBuf,
    },
    Unlink {
        path: PathBuf,
    },
    Mkdir {
        path: PathBuf,
        permissions: Permissions,
    },
    Rmdir {
        path: PathBuf,
    },
    Sleep(Duration),
}

pub struct Commit {
    pub file: FileHandle,
    pub mark_file: FileHandle,
    pub mark_position: u64,
}

pub struct Scan {
    pub path: PathBuf,
    pub position: u64,
    pub buffer: ScanBuffer,
    pub codec: Arc<Codec>,
    pub log_position: u64,
    pub next_seq: Option<u64>,
}

pub enum Reply {
    Done,
    Opened(FileHandle),
    Bytes(Vec<u8>),
    Scanned { buffer: ScanBuffer, bytes_read: usize, verified: Verified },
    Stat(Stat),
    Path(PathBuf),
    Listed(Vec<String>),
}
