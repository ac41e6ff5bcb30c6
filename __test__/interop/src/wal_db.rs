use wal_db::{Lsn, Wal, WalStore};

use crate::job::{Action, Answer, Job, Record, Result};

pub fn run(job: &Job) -> Result<Answer> {
    match job.segment_size {
        Some(size) => act(&Wal::open_segmented(&job.path, size)?, &job.action),
        None => act(&Wal::open(&job.path)?, &job.action),
    }
}

fn act<S: WalStore>(wal: &Wal<S>, action: &Action) -> Result<Answer> {
    let mut answer = Answer::new();
    match action {
        Action::Read => {
            for record in wal.iter()? {
                let record = record?;
                answer.push(Record::new(record.lsn().get(), record.into_data()));
            }
        }
        Action::Write(commits) => {
            for commit in commits {
                for record in commit {
                    answer.push(Record::new(wal.append(&record.value)?.get(), Vec::new()));
                }
                wal.sync()?;
            }
        }
        Action::TruncateBefore(seq) => {
            let _head = wal.truncate_before(Lsn::new(*seq))?;
        }
        Action::TruncateAfter(seq) => wal.truncate_after(Lsn::new(*seq))?,
        Action::Seal(_) | Action::Unseal(_) => return Err("wal-db has no storage segments".into()),
    }
    Ok(answer)
}
