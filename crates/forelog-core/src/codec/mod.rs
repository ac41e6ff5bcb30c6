//! The per-byte work of each format. To seal is to fill in checksums and encrypt. To verify is to check
//! and decrypt. Both work in place on frames, a frame being what one checksum covers: an entry, or a
//! block of entries.
//!
//! [`Codec`] calls the module of its format. Those modules split the bytes with `frame`, and record
//! what they find in `verified`. The order of the checks is part of the contract, since both backends
//! must stop at the same frame for the same reason.

mod frame;
mod gcm;
mod kv;
mod nodedb;
mod sepia;
mod tagged;
mod verified;
mod wal_db;

pub use nodedb::{HeaderSize, NodeDb};
pub use sepia::Sepia;
pub use tagged::Tagged;
pub use verified::{MAX_SEQ, Stop, Verified};

use crate::failure::Result;
use verified::Progress;

/// What sealing and verifying need to know of one file. Dropping it wipes its keys.
pub enum Codec {
    Kv,
    Sepia(Box<Sepia>),
    Tagged(Tagged),
    NodeDb(NodeDb),
    WalDb,
}

impl Codec {
    /// Finishes whole frames in place. `position` is the file offset of `bytes[0]`.
    ///
    /// # Panics
    ///
    /// If a `nodedb` record asks for encryption and the codec has no key.
    pub fn seal(&self, bytes: &mut [u8], position: u64) -> Result<()> {
        match self {
            Self::Kv => kv::seal(bytes),
            Self::Sepia(sepia) => sepia.seal(bytes, position),
            Self::Tagged(tagged) => tagged.seal(bytes, position),
            Self::NodeDb(nodedb) => nodedb.seal(bytes),
            Self::WalDb => wal_db::seal(bytes),
        }
    }

    /// Checks frames from `bytes[0]` on and decrypts them in place. A `next_seq` of `None` lets the
    /// first entry have any sequence.
    pub fn verify(&self, bytes: &mut [u8], position: u64, next_seq: Option<u64>) -> Verified {
        // Offsets have 32 bits. Anything further on is left for another call.
        let reach = bytes.len().min(u32::MAX as usize);
        let bytes = &mut bytes[..reach];
        let progress = Progress::new(next_seq);
        match self {
            Self::Kv => kv::verify(bytes, progress),
            Self::Sepia(sepia) => sepia.verify(bytes, position, progress),
            Self::Tagged(tagged) => tagged.verify(bytes, position, progress),
            Self::NodeDb(nodedb) => nodedb.verify(bytes, position, progress),
            Self::WalDb => wal_db::verify(bytes, position, progress),
        }
    }

    pub fn has_keys(&self) -> bool {
        match self {
            Self::Kv | Self::WalDb => false,
            Self::Sepia(_) => true,
            Self::Tagged(tagged) => tagged.has_keys(),
            Self::NodeDb(nodedb) => nodedb.has_keys(),
        }
    }
}
