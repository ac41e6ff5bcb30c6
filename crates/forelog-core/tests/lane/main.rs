//! The lane, over a simulated disk and over the real one.

mod crashes;
mod sim_disk;
mod system_disk;
mod waiting;

use forelog_core::failure::Result;
use forelog_core::lane::{Commit, FileHandle, Lane, Reply, Request};

fn ask(lane: &mut Lane, request: Request) -> Result<Reply> {
    lane.submit(request)?;
    lane.block()?;
    lane.take()
}

fn failure_code(lane: &mut Lane, request: Request) -> Option<&'static str> {
    ask(lane, request).err().map(|failure| failure.code)
}

fn open(lane: &mut Lane, path: impl Into<std::path::PathBuf>) -> FileHandle {
    match ask(lane, Request::Open { path: path.into(), create: true }) {
        Ok(Reply::Opened(file)) => file,
        _ => panic!("the file did not open"),
    }
}

fn commit(file: FileHandle, mark_file: FileHandle, mark: &[u8]) -> Request {
    Request::Commit(Some(Commit { file, mark_file, mark_position: 0, mark: mark.to_vec() }))
}
