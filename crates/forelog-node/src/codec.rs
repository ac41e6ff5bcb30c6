//! Codecs, and the one constructor of each format.

use std::sync::Arc;

use forelog_core::codec::{self, HeaderSize, NodeDb, Sepia, Tagged};
use forelog_core::failure::{self, Failure};
use napi_derive::napi;

use crate::convert::{BytesMut, Result, exactly, guard, sequence, unsigned};
use crate::reply::Verified;

#[napi]
pub struct Codec {
    /// Queued work holds the other references, and the last one to go wipes the keys.
    shared: Option<Arc<codec::Codec>>,
}

#[napi]
impl Codec {
    #[napi]
    pub fn seal(&self, bytes: BytesMut, position: f64) -> Result<()> {
        guard(|| self.shared()?.seal(bytes, unsigned(position)?))
    }

    #[napi]
    pub fn verify(&self, bytes: BytesMut, position: f64, next_seq: f64) -> Result<Verified> {
        guard(|| {
            let verified = self.shared()?.verify(bytes, unsigned(position)?, sequence(next_seq));
            Ok(Verified::new(&verified, bytes.len()))
        })
    }

    #[napi]
    pub fn dispose(&mut self) {
        self.shared.take_if(|codec| codec.has_keys());
    }
}

impl Codec {
    fn new(codec: codec::Codec) -> Self {
        Self { shared: Some(Arc::new(codec)) }
    }

    pub(crate) fn shared(&self) -> failure::Result<&Arc<codec::Codec>> {
        self.shared.as_ref().ok_or_else(wiped)
    }
}

pub(crate) fn wiped() -> Failure {
    Failure::invalid("the codec's keys have been wiped")
}

/// With a `tag`, the codec is for version 2.
#[napi]
pub fn kv_codec(tag: Option<&[u8]>) -> Result<Codec> {
    guard(|| tag.map_or_else(|| Ok(Codec::new(codec::Codec::Kv)), |tag| tagged(tag, None)))
}

#[napi]
pub fn wal_db_codec() -> Codec {
    Codec::new(codec::Codec::WalDb)
}

/// With a `tag`, the codec is for version 3.
#[napi]
pub fn sepia_codec(cipher_key: &[u8], mac_key: &[u8], iv: &[u8], tag: Option<&[u8]>) -> Result<Codec> {
    guard(|| {
        let (cipher_key, mac_key) =
            (exactly(cipher_key, "the cipher key")?, exactly(mac_key, "the MAC key")?);
        let sepia = Sepia::new(cipher_key, mac_key, exactly(iv, "the IV")?);
        match tag {
            Some(tag) => tagged(tag, Some(sepia)),
            None => Ok(Codec::new(codec::Codec::Sepia(sepia))),
        }
    })
}

fn tagged(tag: &[u8], sepia: Option<Box<Sepia>>) -> failure::Result<Codec> {
    Ok(Codec::new(codec::Codec::Tagged(Tagged::new(exactly(tag, "the tag")?, sepia))))
}

#[napi]
pub fn nodedb_codec(header_size: u32, preamble: Option<&[u8]>, keys: Vec<&[u8]>) -> Result<Codec> {
    guard(|| {
        let header_size = match header_size {
            54 => HeaderSize::Short,
            63 => HeaderSize::Long,
            _ => return Err(Failure::invalid("a header has 54 or 63 bytes")),
        };
        let preamble = preamble.map(|preamble| exactly(preamble, "the preamble")).transpose()?;
        let keys = keys.iter().map(|key| exactly(key, "a key")).collect::<failure::Result<Vec<_>>>()?;
        Ok(Codec::new(codec::Codec::NodeDb(NodeDb::new(header_size, preamble, &keys))))
    })
}
