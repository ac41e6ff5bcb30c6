//! The one door to the disk, so that tests can put in a disk that fails or loses power.

mod error_name;
mod system;
mod transfer;

use std::io::Result;
use std::path::Path;

pub use error_name::error_name;
pub use system::SystemDisk;
pub use transfer::{read_fully, write_fully};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    Directory,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    pub kind: Kind,
    pub size: u64,
}

pub trait Disk: Send + 'static {
    type File: DiskFile;

    /// `create` makes a missing file with mode 0600, and never empties one.
    fn open_to_write(&self, path: &Path, create: bool) -> Result<Self::File>;
    fn open_to_read(&self, path: &Path) -> Result<Self::File>;
    /// Syncs a file or a directory that is not open.
    fn sync_path(&self, path: &Path) -> Result<()>;
    /// Follows links.
    fn stat(&self, path: &Path) -> Result<Stat>;
    fn list(&self, path: &Path) -> Result<Vec<String>>;
    fn rename(&self, path: &Path, to: &Path) -> Result<()>;
    fn unlink(&self, path: &Path) -> Result<()>;
    /// One level, with mode 0700.
    fn mkdir(&self, path: &Path) -> Result<()>;
    fn rmdir(&self, path: &Path) -> Result<()>;
}

/// Dropping it closes the file.
pub trait DiskFile: Send {
    /// One system call, which may be interrupted or write only a part.
    fn write_at(&self, bytes: &[u8], position: u64) -> Result<usize>;
    /// One system call, likewise. It reads nothing only at the end of the file.
    fn read_at(&self, bytes: &mut [u8], position: u64) -> Result<usize>;
    fn size(&self) -> Result<u64>;
    fn resize(&self, size: u64) -> Result<()>;
    /// Returns once the data and the size would survive a power cut.
    fn sync(&self) -> Result<()>;
    /// A hint that a sync of this range is coming. It makes nothing durable.
    fn start_writeback(&self, _position: u64, _length: usize) {}
}
