//! The operating system's disk. The standard library opens every file close-on-exec.

use std::fs::{self, File, OpenOptions};
use std::io::Result;
#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
#[cfg(windows)]
use std::os::windows::fs::FileExt;
use std::path::Path;

use super::{Disk, DiskFile, Kind, Stat};

pub struct SystemDisk;

impl Disk for SystemDisk {
    type File = File;

    fn open_to_write(&self, path: &Path, create: bool) -> Result<File> {
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        options.mode(0o600);
        options.write(true).create(create).truncate(false).open(path)
    }

    fn open_to_read(&self, path: &Path) -> Result<File> {
        File::open(path)
    }

    fn sync_path(&self, path: &Path) -> Result<()> {
        // Windows flushes only handles that are open for writing, which a directory's is not.
        if cfg!(windows) { Ok(()) } else { File::open(path)?.sync_all() }
    }

    fn stat(&self, path: &Path) -> Result<Stat> {
        let metadata = fs::metadata(path)?;
        let kind = match metadata.file_type() {
            kind if kind.is_file() => Kind::File,
            kind if kind.is_dir() => Kind::Directory,
            _ => Kind::Other,
        };
        Ok(Stat { kind, size: metadata.len() })
    }

    fn list(&self, path: &Path) -> Result<Vec<String>> {
        let names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
        let mut names = names.collect::<Result<Vec<_>>>()?;
        // As Node's `readdir` does, so that both backends give the same order.
        names.sort_unstable();
        Ok(names)
    }

    fn rename(&self, path: &Path, to: &Path) -> Result<()> {
        fs::rename(path, to)
    }

    fn unlink(&self, path: &Path) -> Result<()> {
        fs::remove_file(path)
    }

    #[cfg(unix)]
    fn mkdir(&self, path: &Path) -> Result<()> {
        fs::DirBuilder::new().mode(0o700).create(path)
    }

    #[cfg(windows)]
    fn mkdir(&self, path: &Path) -> Result<()> {
        fs::create_dir(path)
    }

    fn rmdir(&self, path: &Path) -> Result<()> {
        fs::remove_dir(path)
    }
}

impl DiskFile for File {
    #[cfg(unix)]
    fn write_at(&self, bytes: &[u8], position: u64) -> Result<usize> {
        FileExt::write_at(self, bytes, position)
    }

    #[cfg(windows)]
    fn write_at(&self, bytes: &[u8], position: u64) -> Result<usize> {
        self.seek_write(bytes, position)
    }

    #[cfg(unix)]
    fn read_at(&self, bytes: &mut [u8], position: u64) -> Result<usize> {
        FileExt::read_at(self, bytes, position)
    }

    #[cfg(windows)]
    fn read_at(&self, bytes: &mut [u8], position: u64) -> Result<usize> {
        self.seek_read(bytes, position)
    }

    fn size(&self) -> Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn resize(&self, size: u64) -> Result<()> {
        self.set_len(size)
    }

    /// This is fdatasync on Linux, F_FULLFSYNC on macOS and FlushFileBuffers on Windows.
    fn sync(&self) -> Result<()> {
        self.sync_data()
    }

    /// With no flag to wait, the call does not use up a write error: the next sync still reports it.
    #[cfg(target_os = "linux")]
    fn start_writeback(&self, position: u64, length: usize) {
        use std::os::fd::AsRawFd;
        // SAFETY: the call takes no pointers, and `self` keeps the descriptor open.
        unsafe {
            libc::sync_file_range(self.as_raw_fd(), position as _, length as _, libc::SYNC_FILE_RANGE_WRITE);
        }
    }
}
