//! Converts a lane's replies to JavaScript values.

use forelog_core::codec::{self, Stop};
use forelog_core::disk::{self, Kind};
use forelog_core::lane;
use napi::bindgen_prelude::ToNapiValue;
use napi::sys;
use napi_derive::napi;

use crate::convert::Copied;

#[napi(object, object_from_js = false)]
pub struct Verified {
    pub bytes_read: f64,
    pub length: f64,
    /// The memory of a `Uint32Array`.
    pub offsets: Copied<Vec<u8>>,
    pub next_seq: f64,
    pub stop: &'static str,
    pub stop_at: f64,
    pub unfinished: f64,
    pub detail: f64,
}

impl Verified {
    pub fn new(verified: &codec::Verified, bytes_read: usize) -> Self {
        let (stop, detail) = match verified.stop {
            Stop::Short(needed) => ("short", needed),
            Stop::Damaged => ("damaged", 0),
            Stop::Misplaced => ("misplaced", 0),
            Stop::Version(found) => ("version", found),
            Stop::Key => ("key", 0),
        };
        Self {
            bytes_read: bytes_read as f64,
            length: verified.length as f64,
            offsets: Copied(verified.offsets.iter().flat_map(|offset| offset.to_ne_bytes()).collect()),
            next_seq: verified.next_seq.map_or(-1.0, |seq| seq as f64),
            stop,
            stop_at: verified.stop_at as f64,
            unfinished: verified.unfinished as f64,
            detail: detail as f64,
        }
    }
}

#[napi(object, object_from_js = false)]
pub struct Stat {
    pub kind: &'static str,
    pub size: f64,
    pub id: String,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub links: f64,
}

impl Stat {
    fn new(stat: &disk::Stat) -> Self {
        Self {
            kind: kind_name(stat.kind),
            size: stat.size as f64,
            id: format!("{}:{}", stat.device, stat.inode),
            mode: stat.mode,
            uid: stat.owner.uid,
            gid: stat.owner.gid,
            links: stat.links as f64,
        }
    }
}

pub struct Reply(pub lane::Reply);

impl ToNapiValue for Reply {
    unsafe fn to_napi_value(env: sys::napi_env, reply: Self) -> napi::Result<sys::napi_value> {
        // SAFETY: each conversion needs only a valid `env`, which the caller vouches for.
        unsafe {
            match reply.0 {
                lane::Reply::Done => ToNapiValue::to_napi_value(env, ()),
                lane::Reply::Opened(file) => ToNapiValue::to_napi_value(env, file as f64),
                lane::Reply::Bytes(bytes) => ToNapiValue::to_napi_value(env, Copied(bytes)),
                lane::Reply::Path(path) => ToNapiValue::to_napi_value(env, path.to_string_lossy().as_ref()),
                lane::Reply::Listed(names) => ToNapiValue::to_napi_value(env, names),
                lane::Reply::Scanned { bytes_read, verified, .. } => {
                    ToNapiValue::to_napi_value(env, Verified::new(&verified, bytes_read))
                }
                lane::Reply::Stat(stat) => ToNapiValue::to_napi_value(env, Stat::new(&stat)),
            }
        }
    }
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::File => "file",
        Kind::Directory => "directory",
        Kind::Other => "other",
    }
}
