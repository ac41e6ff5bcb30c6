//! `sepia` 2: blocks of a length, AES-256-CTR ciphertext and the keyed BLAKE3 of those two. Version 3
//! protects its blocks in the same way, and lays them out as `tagged` says.

use aes::Aes256Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher};
use ctr::{Ctr128BE, CtrCore};
use zeroize::Zeroizing;

use super::frame::{array_at, for_each_frame, front, u32_at, u64_at};
use super::verified::{Progress, Stop, Verified, require};
use crate::digest::Key;
use crate::failure::Failure;

const LENGTH_SIZE: usize = 4;
pub(super) const MAC_SIZE: usize = 32;

const RECORD_LENGTH_AT: usize = 0;
const TYPE_AT: usize = 4;
const SEQ_AT: usize = 5;
const KEY_LENGTH_AT: usize = 13;
const VALUE_LENGTH_AT: usize = 17;
const RECORD_HEADER_SIZE: usize = 21;

const PUT: u8 = 1;
const DELETE: u8 = 2;
const COMPRESSED: u8 = 0x80;

pub struct Sepia {
    cipher: Aes256Enc,
    mac_key: Zeroizing<Key>,
    iv: u128,
}

impl Sepia {
    /// The codec is boxed, so that moving it leaves no copy of the keys.
    pub fn new(cipher_key: &Key, mac_key: &Key, iv: &[u8; 16]) -> Box<Self> {
        Box::new(Self {
            cipher: Aes256Enc::new(cipher_key.into()),
            mac_key: Zeroizing::new(*mac_key),
            iv: u128::from_be_bytes(*iv),
        })
    }

    pub(super) fn seal(&self, bytes: &mut [u8], position: u64) -> Result<(), Failure> {
        for_each_frame(bytes, LENGTH_SIZE, block_length, |block, at| {
            self.seal_block(block, LENGTH_SIZE, position + at as u64);
            Ok(())
        })
    }

    /// Encrypts a block from `text_at` up to its MAC, and fills the MAC in.
    pub(super) fn seal_block(&self, block: &mut [u8], text_at: usize, position: u64) {
        let (covered, mac) = block.split_at_mut(block.len() - MAC_SIZE);
        self.apply_keystream(&mut covered[text_at..], position);
        mac.copy_from_slice(blake3::keyed_hash(&self.mac_key, covered).as_bytes());
    }

    /// Returns whether a block's MAC holds, and decrypts it from `text_at` on only if so.
    pub(super) fn open_block(&self, block: &mut [u8], text_at: usize, position: u64) -> bool {
        let (covered, mac) = block.split_at_mut(block.len() - MAC_SIZE);
        // `blake3::Hash` compares in constant time.
        let is_intact = blake3::keyed_hash(&self.mac_key, covered) == array_at::<MAC_SIZE>(mac, 0);
        if is_intact {
            self.apply_keystream(&mut covered[text_at..], position);
        }
        is_intact
    }

    pub(super) fn verify(&self, bytes: &mut [u8], position: u64, progress: Progress) -> Verified {
        progress.run(|progress| self.check_block(&mut bytes[progress.at..], position, progress))
    }

    fn check_block(&self, rest: &mut [u8], position: u64, progress: &mut Progress) -> Result<(), Stop> {
        let header = front(rest, LENGTH_SIZE as u64)?;
        require(u32_at(header, 0) as usize >= RECORD_HEADER_SIZE, Stop::Damaged)?;
        let length = block_length(header);
        let block = front(rest, length)?;
        require(self.open_block(block, LENGTH_SIZE, position + progress.at as u64), Stop::Damaged)?;
        check_records(&block[LENGTH_SIZE..block.len() - MAC_SIZE], progress)?;
        progress.at += block.len();
        progress.end_batch();
        Ok(())
    }

    fn apply_keystream(&self, text: &mut [u8], block_position: u64) {
        let counter = self.iv.wrapping_add(block_position.into()).to_be_bytes();
        Ctr128BE::from_core(CtrCore::inner_iv_init(&self.cipher, &counter.into())).apply_keystream(text);
    }
}

fn block_length(header: &[u8]) -> u64 {
    (LENGTH_SIZE + MAC_SIZE) as u64 + u64::from(u32_at(header, 0))
}

fn check_records(records: &[u8], progress: &mut Progress) -> Result<(), Stop> {
    // An unknown type counts only once the whole block is known to be in its place.
    let mut unknown_type = None;
    let mut at = 0;
    while at < records.len() {
        let header = records.get(at..at + RECORD_HEADER_SIZE).ok_or(Stop::Misplaced)?;
        let length = u32_at(header, RECORD_LENGTH_AT) as usize;
        let content = u64::from(u32_at(header, KEY_LENGTH_AT)) + u64::from(u32_at(header, VALUE_LENGTH_AT));
        let seq = u64_at(header, SEQ_AT);
        require(length as u64 == RECORD_HEADER_SIZE as u64 + content, Stop::Misplaced)?;
        require(length <= records.len() - at && progress.follows(seq), Stop::Misplaced)?;
        if !matches!(header[TYPE_AT] & !COMPRESSED, PUT | DELETE) {
            unknown_type.get_or_insert(header[TYPE_AT]);
        }
        progress.add_entry(progress.at + LENGTH_SIZE + at, Some(seq));
        at += length;
    }
    unknown_type.map_or(Ok(()), |found| Err(Stop::Version(found.into())))
}
