//! The lane's methods. The frequent ones take plain arguments, which are far cheaper than objects.

use forelog_core::failure;
use forelog_core::lane::{Commit, Request, Scan};
use napi::Env;
use napi::bindgen_prelude::{Function, Object, Unknown};
use napi_derive::napi;

use crate::codec::Codec;
use crate::convert::{Result, guard, sequence, unsigned};
use crate::loan::Loan;
use crate::reply::Reply;
use crate::request::{duration, read_request};
use crate::running::{Owner, Running};

#[napi]
pub struct Lane {
    owner: Owner,
}

/// `wake` is called from the event loop after `arm`. A call may be left over from an earlier request.
#[napi]
pub fn open_lane(env: &Env, wake: Function<(), ()>) -> Result<Lane> {
    guard(|| Ok(Lane { owner: Owner::start(env, &wake)? }))
}

#[napi]
impl Lane {
    #[napi]
    pub fn append(&self, codec: Option<&Codec>, file: f64, position: f64, bytes: &[u8]) -> Result<()> {
        self.run(|running| {
            let codec = codec.map(Codec::share).transpose()?;
            running.lane.append(codec, unsigned(file)?, unsigned(position)?, bytes)
        })
    }

    #[napi]
    pub fn prepare(&self, file: f64, position: f64, length: f64, piece_bytes: f64) -> Result<()> {
        self.run(|running| {
            running.lane.prepare(
                unsigned(file)?,
                unsigned(position)?,
                unsigned(length)?,
                unsigned(piece_bytes)?,
            )
        })
    }

    #[napi]
    pub fn commit(&self, file: f64, mark_file: f64, mark_position: f64, mark: &[u8]) -> Result<()> {
        self.run(|running| {
            if file == -1.0 {
                return running.lane.submit(Request::Commit(None));
            }
            running.lane.submit(Request::Commit(Some(Commit {
                file: unsigned(file)?,
                mark_file: unsigned(mark_file)?,
                mark_position: unsigned(mark_position)?,
                mark: mark.to_vec(),
            })))
        })
    }

    /// Fills `buffer`, which the caller must leave alone until `take`.
    #[napi]
    #[allow(clippy::too_many_arguments, reason = "the fields of a scan request, in their order")]
    pub fn scan(
        &self,
        env: &Env,
        path: String,
        position: f64,
        buffer: Unknown,
        codec: &Codec,
        log_position: f64,
        next_seq: f64,
    ) -> Result<()> {
        self.run(|running| {
            // SAFETY: `Running` keeps the loan until the scan has finished or the thread has stopped,
            // and lane.ts allocates the buffer for this call and shows it to nobody before `take`.
            let (loan, buffer) = unsafe { Loan::new(env, buffer) }?;
            running.lane.submit(Request::Scan(Scan {
                path: path.into(),
                position: unsigned(position)?,
                buffer,
                codec: codec.share()?,
                log_position: unsigned(log_position)?,
                next_seq: sequence(next_seq),
            }))?;
            running.loan = Some(loan);
            Ok(())
        })
    }

    #[napi]
    pub fn submit(&self, request: Object) -> Result<()> {
        let request = guard(|| read_request(&request))?;
        self.run(|running| running.lane.submit(request))
    }

    #[napi]
    pub fn ready(&self, spin_us: f64) -> Result<bool> {
        self.run(|running| Ok(running.lane.ready(duration(spin_us / 1e6))))
    }

    #[napi]
    pub fn block(&self) -> Result<()> {
        self.run(|running| running.lane.block())
    }

    /// Asks for a call of `wake`, and keeps the process alive until `disarm` or `take`.
    #[napi]
    pub fn arm(&self) -> Result<()> {
        self.run(|running| {
            running.lane.arm()?;
            running.doorbell.keep_alive(true)
        })
    }

    #[napi]
    pub fn disarm(&self) -> Result<()> {
        self.run(|running| running.doorbell.keep_alive(false))
    }

    #[napi]
    pub fn take(&self) -> Result<Reply> {
        self.run(|running| {
            running.doorbell.keep_alive(false)?;
            // A `take` that comes too early fails, and the thread is then still using the loan.
            if running.lane.ready(Default::default()) {
                running.loan = None;
            }
            running.lane.take().map(Reply)
        })
    }

    #[napi]
    pub fn hold(&self, descriptor: i32) -> Result<()> {
        self.run(|running| running.hold(descriptor))
    }

    #[napi]
    pub fn close(&self) -> Result<()> {
        guard(|| {
            self.owner.end();
            Ok(())
        })
    }
}

impl Lane {
    fn run<T>(&self, work: impl FnOnce(&mut Running) -> failure::Result<T>) -> Result<T> {
        guard(|| self.owner.with(work))
    }
}
