//! What the tests ask for, and what they get back. Bytes travel as hex.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Job {
    pub version: String,
    #[serde(default)]
    pub path: PathBuf,
    /// In `wal-db`, makes the log a directory. In `nodedb`, the size at which it rotates.
    pub segment_size: Option<u64>,
    /// Turns off the direct I/O that `nodedb-wal` uses by default.
    #[serde(default)]
    pub buffered: bool,
    /// The key that writes, then at most one previous key.
    #[serde(default)]
    pub keys: Vec<String>,
    pub action: Action,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Action {
    Read,
    /// Each list is one commit.
    Write(Vec<Vec<Record>>),
    TruncateBefore(u64),
    TruncateAfter(u64),
    /// Encrypts a value as a storage segment without its footer, which the crates know nothing of.
    Seal(Record),
    Unseal(Record),
}

#[derive(Default, Deserialize, Serialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Record {
    pub seq: u64,
    #[serde(with = "hex")]
    pub value: Vec<u8>,
    pub record_type: u32,
    pub tenant_id: u64,
    pub vshard_id: u32,
    pub database_id: u64,
    pub apply_key: u64,
    pub event_source: u8,
    pub commit_hlc: u64,
}

impl Record {
    pub fn new(seq: u64, value: Vec<u8>) -> Self {
        Self { seq, value, ..Self::default() }
    }
}

/// The records that were read, or the sequences of those that were written.
pub type Answer = Vec<Record>;
