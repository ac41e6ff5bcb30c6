//! Runs one job, given as JSON on stdin, through one of the crates, and prints its answer as JSON.
//! A crate's error goes to stderr, with exit status 1.

mod job;
mod nodedb;
mod wal_db;

use job::{Answer, Job};

fn main() -> job::Result<()> {
    let job: Job = serde_json::from_reader(std::io::stdin().lock())?;
    let answer: Answer = match job.version.as_str() {
        "wal-db 1.0.0" => wal_db::run(&job)?,
        "nodedb-wal 0.4.0" => nodedb::v0_4::run(&job)?,
        "nodedb-wal 0.6.2" => nodedb::v0_6::run(&job)?,
        other => return Err(format!("no such crate: {other}").into()),
    };
    println!("{}", serde_json::to_string(&answer)?);
    Ok(())
}
