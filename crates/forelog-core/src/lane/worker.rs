//! The lane's thread: takes jobs in order until it is told to stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::sync::mpsc::Receiver;
use std::thread;
use std::time::Duration;

use super::executor::Executor;
use super::mailbox::Mailbox;
use super::placement::current_processor;
use super::pool::Pool;
use super::request::{FileHandle, Request};
use super::spin::spin_for;
use crate::codec::Codec;
use crate::disk::Disk;
use crate::failure::Failure;

/// Long enough for a caller to run some dozens of writers and come back with their next commit.
const NEXT_JOB_SPIN: Duration = Duration::from_micros(300);

pub enum Job {
    Append { codec: Option<Arc<Codec>>, file: FileHandle, position: u64, bytes: Vec<u8> },
    FailedAppend(Failure),
    Prepare { file: FileHandle, position: u64, length: u64, piece_bytes: u64 },
    Request(Request),
}

pub struct Shared {
    pub mailbox: Mailbox,
    pub pool: Pool,
    /// The caller spins for its replies, so it values time over CPU and its next job is near.
    pub caller_spins: AtomicBool,
    /// Where the thread was when it last answered, or -1.
    pub processor: AtomicI32,
    /// Jobs that are still queued are to be dropped.
    pub stopping: AtomicBool,
}

pub fn run(disk: impl Disk, jobs: &Receiver<Job>, shared: &Shared) {
    let mut executor = Executor::new(disk);
    while let Some(job) = next_job(jobs, shared).filter(|_| !shared.stopping.load(Relaxed)) {
        match job {
            Job::Append { codec, file, position, mut bytes } => {
                executor.append(codec.as_deref(), file, position, &mut bytes);
                shared.pool.give_back(bytes);
            }
            Job::FailedAppend(failure) => executor.fail(failure),
            Job::Prepare { file, position, length, piece_bytes } => {
                executor.prepare(file, position, length, piece_bytes)
            }
            Job::Request(request) => {
                let reply = executor.answer(request);
                shared.processor.store(current_processor().unwrap_or(-1), Relaxed);
                shared.mailbox.finish(reply);
            }
        }
    }
}

fn next_job(jobs: &Receiver<Job>, shared: &Shared) -> Option<Job> {
    if shared.caller_spins.load(Relaxed) {
        // The caller may be waiting for this very processor, to make the job on.
        let poll = || jobs.try_recv().inspect_err(|_| thread::yield_now()).ok();
        if let Some(job) = spin_for(NEXT_JOB_SPIN, poll) {
            return Some(job);
        }
        shared.caller_spins.store(false, Relaxed);
    }
    jobs.recv().ok()
}
