//! A thread that does what it is given to a disk, in order.
//!
//! The queue has no bound of its own. The engine limits the bytes that it has accepted and not yet
//! committed, and only one request is open at a time.

mod executor;
mod mailbox;
mod placement;
mod pool;
mod request;
mod spin;
mod worker;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use request::{Commit, FileHandle, Reply, Request, Scan, ScanBuffer};

use crate::codec::Codec;
use crate::disk::Disk;
use crate::failure::{Failure, Result};
use mailbox::Mailbox;
use worker::{Job, Shared};

/// On a machine with no processor to spare, moving the caller helps nothing, so it must be rare.
const MOVE_INTERVAL: Duration = Duration::from_millis(10);

/// Dropping it waits for the job in progress, drops the rest, and closes the lane's files.
pub struct Lane {
    shared: Arc<Shared>,
    /// Present until the lane is dropped.
    running: Option<(Sender<Job>, JoinHandle<()>)>,
    /// From `submit` until `take`.
    request_open: bool,
    caller_moved: Cell<Instant>,
}

impl Lane {
    /// `wake` is called, on either thread, when a request has finished and `arm` has asked for it.
    pub fn start(disk: impl Disk, wake: impl Fn() + Send + Sync + 'static) -> Result<Self> {
        let shared = Arc::new(Shared {
            mailbox: Mailbox::new(Box::new(wake)),
            pool: Default::default(),
            caller_spins: false.into(),
            processor: (-1).into(),
            stopping: false.into(),
        });
        let (sender, jobs) = mpsc::channel();
        let thread = thread::Builder::new().name("forelog-lane".into()).spawn({
            let shared = Arc::clone(&shared);
            move || worker::run(disk, &jobs, &shared)
        })?;
        Ok(Self {
            shared,
            running: Some((sender, thread)),
            request_open: false,
            caller_moved: Cell::new(Instant::now()),
        })
    }

    /// Copies `bytes`, to be sealed and written on the lane's thread. A commit reports a failure.
    pub fn append(
        &self,
        codec: Option<Arc<Codec>>,
        file: FileHandle,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        self.send(match self.shared.pool.copy(bytes) {
            Ok(bytes) => Job::Append { codec, file, position, bytes },
            Err(failure) => Job::FailedAppend(failure),
        })
    }

    /// Writes zeros over a range, at most `piece_bytes` at a time. A failure to write them is ignored.
    pub fn prepare(&self, file: FileHandle, position: u64, length: u64, piece_bytes: u64) -> Result<()> {
        self.send(Job::Prepare { file, position, length, piece_bytes })
    }

    pub fn submit(&mut self, request: Request) -> Result<()> {
        if self.request_open {
            return Err(Failure::invalid("a request is already open on this lane"));
        }
        self.send(Job::Request(request))?;
        self.request_open = true;
        Ok(())
    }

    /// Whether the open request has finished, after spinning for up to `spin`.
    pub fn ready(&self, spin: Duration) -> bool {
        if !spin.is_zero() {
            self.shared.caller_spins.store(true, Relaxed);
            self.make_way();
        }
        spin::spin_for(spin, || self.shared.mailbox.is_finished().then_some(())).is_some()
    }

    /// Returns when the open request has finished.
    pub fn block(&self) -> Result<()> {
        self.require_request()?;
        self.shared.mailbox.block();
        Ok(())
    }

    /// Asks for a call of `wake` when the open request has finished.
    pub fn arm(&self) -> Result<()> {
        self.require_request()?;
        self.shared.caller_spins.store(false, Relaxed);
        self.shared.mailbox.arm();
        Ok(())
    }

    /// The outcome of the finished request.
    pub fn take(&mut self) -> Result<Reply> {
        let reply = self.shared.mailbox.take().ok_or_else(|| Failure::invalid("no request has finished"))?;
        self.request_open = false;
        reply
    }

    fn make_way(&self) {
        let crowded = placement::current_processor() == Some(self.shared.processor.load(Relaxed));
        if crowded && self.caller_moved.get().elapsed() >= MOVE_INTERVAL {
            placement::leave();
            self.caller_moved.set(Instant::now());
        }
    }

    fn require_request(&self) -> Result<()> {
        if self.request_open { Ok(()) } else { Err(Failure::invalid("no request is open on this lane")) }
    }

    fn send(&self, job: Job) -> Result<()> {
        let sent = self.running.as_ref().and_then(|(jobs, _)| jobs.send(job).ok());
        sent.ok_or_else(|| Failure::new("EPANIC", "the lane's thread has ended"))
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Relaxed);
        if let Some((jobs, thread)) = self.running.take() {
            // Hanging up is what wakes a parked thread.
            drop(jobs);
            let _ = thread.join();
        }
    }
}
