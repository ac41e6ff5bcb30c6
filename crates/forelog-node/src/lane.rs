//! The calls on a lane.
//!
//! A commit makes four of them, so they are made cheap. They take plain numbers and bytes, and name
//! their lane by its id, because it takes Node-API longer to unwrap one object than to do all the rest.

use std::sync::Arc;
use std::time::Duration;

use forelog_core::failure::{self, Failure};
use forelog_core::lane::{Commit, Request, Scan};
use napi::Env;
use napi::bindgen_prelude::{Function, Object, Unknown};
use napi_derive::napi;

use crate::buffer_ref::BufferRef;
use crate::codec::{Codec, wiped};
use crate::convert::{BytesMut, Result, guard, sequence, unsigned};
use crate::lifetime::{LaneId, LaneOwner, OpenLane, with_lane};
use crate::reply::Reply;
use crate::request::{duration, read_request};

/// The lane ends when this is closed or collected.
#[napi]
pub struct LaneHandle {
    owner: LaneOwner,
}

#[napi]
impl LaneHandle {
    #[napi(getter)]
    pub fn id(&self) -> LaneId {
        self.owner.id
    }

    #[napi]
    pub fn close(&self) -> Result<()> {
        guard(|| {
            self.owner.end();
            Ok(())
        })
    }
}

/// `wake` is called from the event loop after `lane_request_wake`. A call may be left over from an
/// earlier request.
#[napi]
pub fn open_lane(env: &Env, wake: Function<(), ()>) -> Result<LaneHandle> {
    guard(|| Ok(LaneHandle { owner: LaneOwner::start(env, &wake)? }))
}

#[napi]
pub fn lane_set_inline(id: LaneId, on: bool) -> Result<()> {
    on_lane(id, |open| {
        open.lane.set_inline(on);
        Ok(())
    })
}

/// Chooses the codec that later appends are sealed with.
#[napi]
pub fn lane_set_codec(id: LaneId, codec: &Codec) -> Result<()> {
    on_lane(id, |open| {
        open.codec = Arc::downgrade(codec.shared()?);
        Ok(())
    })
}

#[napi]
pub fn lane_append(id: LaneId, seal: bool, file: f64, position: f64, bytes: BytesMut) -> Result<()> {
    on_lane(id, |open| {
        let codec = seal.then(|| open.codec.upgrade().ok_or_else(wiped)).transpose()?;
        open.lane.append(codec.as_ref(), unsigned(file)?, unsigned(position)?, bytes);
        Ok(())
    })
}

#[napi]
pub fn lane_prepare(id: LaneId, file: f64, position: f64, length: f64, piece_bytes: f64) -> Result<()> {
    on_lane(id, |open| {
        open.lane.prepare(unsigned(file)?, unsigned(position)?, unsigned(length)?, unsigned(piece_bytes)?);
        Ok(())
    })
}

#[napi]
pub fn lane_commit(id: LaneId, file: f64, mark_file: f64, mark_position: f64, mark: &[u8]) -> Result<()> {
    on_lane(id, |open| {
        if file == -1.0 {
            return open.lane.submit(Request::Commit(None), &[]);
        }
        let commit = Commit {
            file: unsigned(file)?,
            mark_file: unsigned(mark_file)?,
            mark_position: unsigned(mark_position)?,
        };
        open.lane.submit(Request::Commit(Some(commit)), mark)
    })
}

#[napi]
pub fn lane_write(id: LaneId, file: f64, position: f64, bytes: &[u8], sync: bool) -> Result<()> {
    on_lane(id, |open| {
        let (file, position) = (unsigned(file)?, unsigned(position)?);
        let request =
            if sync { Request::WriteAndSync { file, position } } else { Request::Write { file, position } };
        open.lane.submit(request, bytes)
    })
}

/// `bounds` has the start and the end of each range in turn.
#[napi]
pub fn lane_compress(id: LaneId, bytes: &[u8], bounds: &[u32]) -> Result<()> {
    let ranges = bounds.chunks_exact(2).map(|pair| pair[0] as usize..pair[1] as usize).collect();
    on_lane(id, |open| open.lane.submit(Request::Compress { ranges }, bytes))
}

/// Fills `buffer`, which the caller must leave alone until `lane_take`.
#[napi]
#[allow(clippy::too_many_arguments, reason = "the fields of a scan request, in their order")]
pub fn lane_scan(
    env: &Env,
    id: LaneId,
    path: String,
    position: f64,
    buffer: Unknown,
    codec: &Codec,
    log_position: f64,
    next_seq: f64,
) -> Result<()> {
    on_lane(id, |open| {
        // SAFETY: `OpenLane` keeps the reference until the scan has finished or the lane has stopped.
        // lane.ts allocates the buffer for this call, and shows it to nobody before `lane_take`.
        let (reference, buffer) = unsafe { BufferRef::new(env, buffer) }?;
        let scan = Scan {
            path: path.into(),
            position: unsigned(position)?,
            buffer,
            codec: Arc::clone(codec.shared()?),
            log_position: unsigned(log_position)?,
            next_seq: sequence(next_seq),
        };
        open.lane.submit(Request::Scan(scan), &[])?;
        open.scan_buffer = Some(reference);
        Ok(())
    })
}

/// Submits any of the requests that have no call of their own.
#[napi]
pub fn lane_submit(id: LaneId, request: Object) -> Result<()> {
    let request = guard(|| read_request(&request))?;
    on_lane(id, |open| open.lane.submit(request, &[]))
}

#[napi]
pub fn lane_ready(id: LaneId, spin_us: f64) -> Result<bool> {
    on_lane(id, |open| Ok(open.lane.ready(duration(spin_us / 1e6))))
}

#[napi]
pub fn lane_block(id: LaneId) -> Result<()> {
    on_lane(id, |open| open.lane.block())
}

/// Asks for a call of `wake`, and keeps the process alive until `lane_cancel_wake` or `lane_take`.
#[napi]
pub fn lane_request_wake(id: LaneId) -> Result<()> {
    on_lane(id, |open| {
        open.lane.request_wake()?;
        open.callback.keep_alive(true)
    })
}

#[napi]
pub fn lane_cancel_wake(id: LaneId) -> Result<()> {
    on_lane(id, |open| open.callback.keep_alive(false))
}

#[napi]
pub fn lane_take(id: LaneId) -> Result<Reply> {
    on_lane(id, |open| {
        open.callback.keep_alive(false)?;
        // A call that comes too early fails, and the lane's thread is then still using the buffer.
        if open.lane.ready(Duration::ZERO) {
            open.scan_buffer = None;
        }
        open.lane.take().map(Reply)
    })
}

#[napi]
pub fn lane_hold(id: LaneId, descriptor: i32) -> Result<()> {
    on_lane(id, |open| open.hold(descriptor))
}

fn on_lane<T>(id: LaneId, work: impl FnOnce(&mut OpenLane) -> failure::Result<T>) -> Result<T> {
    guard(|| with_lane(id, work).unwrap_or_else(|| Err(Failure::invalid("the lane is closed"))))
}
