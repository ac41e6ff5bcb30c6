//! Every request against real files.

use std::fs;
use std::path::Path;

use forelog_core::disk::{Kind, Stat, SystemDisk};
use forelog_core::lane::{Lane, Reply, Request};
use tempfile::{TempDir, tempdir};

use crate::{ask, commit, failure_code, failure_code_with, lane_on, open};

fn start() -> (Lane<SystemDisk>, TempDir) {
    (lane_on(SystemDisk), tempdir().unwrap())
}

fn read(lane: &mut Lane<SystemDisk>, path: &Path, position: u64, length: u64) -> Vec<u8> {
    match ask(lane, Request::Read { path: path.into(), position, length }) {
        Ok(Reply::Bytes(bytes)) => bytes,
        _ => panic!("the read failed"),
    }
}

#[test]
fn appends_land_in_prepared_space_and_the_mark_follows() {
    let (mut lane, directory) = start();
    let (log, mark) = (directory.path().join("log"), directory.path().join("mark"));
    let (file, mark_file) = (open(&mut lane, &log), open(&mut lane, &mark));
    lane.prepare(file, 0, 300_001, 1 << 20);
    lane.append(None, file, 1, &mut [7; 200_000]);
    assert_eq!(failure_code_with(&mut lane, commit(file, mark_file), b"here"), None);
    assert_eq!(fs::read(log).unwrap(), [vec![0], vec![7; 200_000], vec![0; 100_000]].concat());
    assert_eq!(fs::read(mark).unwrap(), b"here");
}

#[test]
fn opening_never_empties_a_file_and_a_read_stops_at_its_end() {
    let (mut lane, directory) = start();
    let path = directory.path().join("file");
    fs::write(&path, b"abcdef").unwrap();
    let file = open(&mut lane, &path);
    assert_eq!(failure_code_with(&mut lane, Request::Write { file, position: 1 }, b"X"), None);
    assert_eq!(failure_code(&mut lane, Request::Resize { file, size: 5 }), None);
    assert_eq!(read(&mut lane, &path, 1, 2), b"Xc");
    assert_eq!(read(&mut lane, &path, 0, 1 << 50), b"aXcde");
    assert_eq!(read(&mut lane, &path, 9, 1), b"");
}

#[test]
fn a_closed_handle_never_reaches_another_file() {
    let (mut lane, directory) = start();
    let file = open(&mut lane, directory.path().join("first"));
    assert_eq!(failure_code(&mut lane, Request::Close { file }), None);
    open(&mut lane, directory.path().join("second"));
    assert_eq!(failure_code(&mut lane, Request::Sync { file }), Some("EBADF"));
}

#[test]
fn directories_are_made_listed_and_removed() {
    let (mut lane, directory) = start();
    let inner = directory.path().join("inner");
    assert_eq!(
        failure_code(&mut lane, Request::Mkdir { path: inner.clone(), permissions: Default::default() }),
        None
    );
    assert_eq!(
        failure_code(&mut lane, Request::Mkdir { path: inner.clone(), permissions: Default::default() }),
        Some("EEXIST")
    );
    fs::write(inner.join("a"), b"abc").unwrap();
    assert_eq!(failure_code(&mut lane, Request::Rename { path: inner.join("a"), to: inner.join("é") }), None);
    assert_eq!(failure_code(&mut lane, Request::SyncPath { path: inner.clone() }), None);
    assert!(
        matches!(ask(&mut lane, Request::List { path: inner.clone() }), Ok(Reply::Listed(names)) if names == ["é"])
    );
    let stat = ask(&mut lane, Request::Stat { path: inner.join("é") });
    assert!(matches!(stat, Ok(Reply::Stat(Stat { kind: Kind::File, size: 3, .. }))));
    assert_eq!(failure_code(&mut lane, Request::Rmdir { path: inner.clone() }), Some("ENOTEMPTY"));
    assert_eq!(failure_code(&mut lane, Request::Unlink { path: inner.join("é") }), None);
    assert_eq!(failure_code(&mut lane, Request::Rmdir { path: inner.clone() }), None);
    assert_eq!(failure_code(&mut lane, Request::Open { path: inner, create: None }), Some("ENOENT"));
}

#[cfg(unix)]
#[test]
fn files_and_directories_are_private() {
    use std::os::unix::fs::PermissionsExt;
    let (mut lane, directory) = start();
    let inner = directory.path().join("inner");
    assert_eq!(
        failure_code(&mut lane, Request::Mkdir { path: inner.clone(), permissions: Default::default() }),
        None
    );
    open(&mut lane, inner.join("file"));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&inner), mode(&inner.join("file"))), (0o700, 0o600));
}

#[cfg(unix)]
#[test]
fn failures_have_the_names_of_the_system() {
    let (mut lane, directory) = start();
    let path = directory.path().to_owned();
    fs::write(path.join("file"), b"").unwrap();
    assert_eq!(failure_code(&mut lane, Request::Stat { path: path.join("file/below") }), Some("ENOTDIR"));
    assert_eq!(failure_code(&mut lane, Request::Stat { path: path.join("nul\0") }), Some("EINVAL"));
    assert_eq!(failure_code(&mut lane, Request::Read { path, position: 0, length: 1 }), Some("EISDIR"));
    for (number, name) in [(libc::ENOSPC, "ENOSPC"), (libc::EDQUOT, "EDQUOT"), (libc::EROFS, "EROFS")] {
        assert_eq!(forelog_core::disk::error_name(&std::io::Error::from_raw_os_error(number)), name);
    }
}
