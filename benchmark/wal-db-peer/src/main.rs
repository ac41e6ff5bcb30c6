//! Runs one measurement on the wal-db crate and prints its figures as JSON.

use std::error::Error;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use wal_db::{Wal, WalError};

type Outcome = Result<String, Box<dyn Error>>;

const FILLER: u8 = 7;
const USAGE: &str = "usage: wal-db-peer write PATH RECORD_BYTES WRITERS BATCH MILLISECONDS MAX_BYTES
       wal-db-peer fill PATH RECORD_BYTES COUNT
       wal-db-peer replay PATH COUNT";

struct Work {
    record: Vec<u8>,
    writers: usize,
    batch: usize,
    duration: Duration,
    max_bytes: u64,
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1000.0
}

/// Returns when each commit began and ended.
fn commit_in_loop(wal: &Wal, work: &Work) -> Result<Vec<(Instant, Instant)>, WalError> {
    let deadline = Instant::now() + work.duration;
    let mut commits = Vec::new();
    loop {
        let began = Instant::now();
        for _ in 1..work.batch {
            let _lsn = wal.append(&work.record)?;
        }
        let _lsn = wal.append_and_sync(&work.record)?;
        let ended = Instant::now();
        commits.push((began, ended));
        if ended >= deadline || wal.len() >= work.max_bytes {
            return Ok(commits);
        }
    }
}

fn write(path: &str, work: &Work) -> Outcome {
    let wal = Wal::open(path)?;
    // Starting the threads is kept out of the measured time.
    let barrier = Barrier::new(work.writers);
    let commits = thread::scope(|scope| {
        let run = || {
            barrier.wait();
            commit_in_loop(&wal, work)
        };
        let writers: Vec<_> = (0..work.writers).map(|_| scope.spawn(run)).collect();
        writers
            .into_iter()
            .map(|writer| writer.join().expect("a writer panicked"))
            .collect::<Result<Vec<_>, _>>()
    })?
    .concat();

    let began = commits.iter().map(|commit| commit.0).min().ok_or(USAGE)?;
    let ended = commits.iter().map(|commit| commit.1).max().ok_or(USAGE)?;
    let mut latencies: Vec<_> = commits.iter().map(|(from, to)| *to - *from).collect();
    latencies.sort_unstable();
    let at = |percent: usize| milliseconds(latencies[(latencies.len() * percent).div_ceil(100) - 1]);
    let entries = commits.len() * work.batch;
    let per_second = entries as f64 / (ended - began).as_secs_f64();
    let (p50, p99) = (at(50), at(99));
    Ok(format!(r#"{{"entries":{entries},"perSecond":{per_second},"p50Ms":{p50},"p99Ms":{p99}}}"#))
}

fn fill(path: &str, record: &[u8], count: usize) -> Outcome {
    let wal = Wal::open(path)?;
    for _ in 0..count {
        let _lsn = wal.append(record)?;
    }
    wal.sync()?;
    Ok(format!(r#"{{"entries":{count}}}"#))
}

fn replay(path: &str, count: usize) -> Outcome {
    let began = Instant::now();
    let wal = Wal::open(path)?;
    let open = began.elapsed();
    let mut intact = 0;
    for record in wal.iter()? {
        intact += usize::from(record?.data().last() == Some(&FILLER));
    }
    let whole = began.elapsed();
    if intact != count {
        return Err(format!("wal-db gave back {intact} of {count} entries").into());
    }
    let per_second = count as f64 / (whole - open).as_secs_f64();
    let (open, whole) = (milliseconds(open), milliseconds(whole));
    Ok(format!(r#"{{"entries":{count},"perSecond":{per_second},"openMs":{open},"recoveryMs":{whole}}}"#))
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [command, path, numbers @ ..] = args.as_slice() else {
        return Err(USAGE.into());
    };
    let numbers = numbers.iter().map(|text| text.parse()).collect::<Result<Vec<usize>, _>>()?;
    let figures = match (command.as_str(), numbers.as_slice()) {
        ("write", &[record_bytes, writers, batch, duration_ms, max_bytes]) => {
            let work = Work {
                record: vec![FILLER; record_bytes],
                writers,
                batch,
                duration: Duration::from_millis(duration_ms as u64),
                max_bytes: max_bytes as u64,
            };
            write(path, &work)?
        }
        ("fill", &[record_bytes, count]) => fill(path, &vec![FILLER; record_bytes], count)?,
        ("replay", &[count]) => replay(path, count)?,
        _ => return Err(USAGE.into()),
    };
    println!("{figures}");
    Ok(())
}
