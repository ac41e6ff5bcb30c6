//! Reads and writes that go on through short transfers and interruptions.

use std::io::{ErrorKind, Result};

use super::DiskFile;

pub fn write_fully(file: &impl DiskFile, bytes: &[u8], position: u64) -> Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.write_at(&bytes[done..], position + done as u64) {
            Ok(0) => return Err(ErrorKind::WriteZero.into()),
            Ok(count) => done += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Returns how much was read, which is less than `bytes` only at the end of the file.
pub fn read_fully(file: &impl DiskFile, bytes: &mut [u8], position: u64) -> Result<usize> {
    let mut done = 0;
    while done < bytes.len() {
        match file.read_at(&mut bytes[done..], position + done as u64) {
            Ok(0) => break,
            Ok(count) => done += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(done)
}
