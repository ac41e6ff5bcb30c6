//! What the fuzz targets of the formats share. Random bytes almost never pass a checksum, so each
//! target lays out frames, and these are altered both before sealing (to reach the checks behind
//! the checksum) and after it (as a disk would).

use arbitrary::Arbitrary;
use forelog_core::codec::{Codec, MAX_SEQ, Stop, Verified};

#[derive(Arbitrary, Debug)]
pub struct Edit {
    at: u16,
    mask: u8,
}

#[derive(Arbitrary, Debug)]
pub struct Trial {
    pub position: u32,
    start: u64,
    any_sequence: bool,
    before_sealing: Vec<Edit>,
    after_sealing: Vec<Edit>,
    cut: u16,
}

/// A log that is still to be sealed.
#[derive(Default)]
pub struct Draft {
    pub bytes: Vec<u8>,
    /// Where each entry starts, and where its value does, with that value.
    entries: Vec<(u32, usize, Vec<u8>)>,
}

impl Draft {
    pub fn add_entry(&mut self, header: &[u8], value: &[u8]) {
        self.add_block(header, value, 1);
    }

    /// Adds `count` entries that are all reported at one offset, and have `records` in place of a value.
    pub fn add_block(&mut self, header: &[u8], records: &[u8], count: usize) {
        let entry = (self.bytes.len() as u32, self.bytes.len() + header.len(), records.to_vec());
        self.entries.extend(vec![entry; count]);
        self.bytes.extend([header, records].concat());
    }
}

impl Trial {
    /// Leaves room for every entry that an input can hold.
    pub fn first_seq(&self) -> u64 {
        1 + self.start % (MAX_SEQ - (1 << 20))
    }

    pub fn run(&self, codec: &Codec, draft: &Draft) {
        self.run_between(codec, codec, draft);
    }

    pub fn run_between(&self, writer: &Codec, reader: &Codec, draft: &Draft) {
        let mut stored = draft.bytes.clone();
        writer.seal(&mut stored, self.position.into()).expect("a valid draft seals");
        self.check_round_trip(reader, draft, &stored);
        self.check_damage(reader, draft, &stored);

        let mut forged = edited(&draft.bytes, &self.before_sealing);
        // Edited lengths may not add up. The frames before that point are sealed all the same.
        let _ = writer.seal(&mut forged, self.position.into());
        self.verify(reader, &forged);
    }

    fn check_round_trip(&self, codec: &Codec, draft: &Draft, stored: &[u8]) {
        let (verified, plain) = self.verify(codec, stored);
        assert_eq!((verified.length, verified.offsets.len()), (stored.len(), draft.entries.len()));
        assert_true_prefix(draft, &verified, &plain);
    }

    /// Values are compared after one edit only: with several, a fuzzer could forge a matching CRC.
    fn check_damage(&self, codec: &Codec, draft: &Draft, stored: &[u8]) {
        let kept = &stored[..stored.len().saturating_sub(self.cut.into())];
        let damaged = edited(kept, self.after_sealing.get(..1).unwrap_or_default());
        let (verified, plain) = self.verify(codec, &damaged);
        assert_true_prefix(draft, &verified, &plain);
        self.verify(codec, &edited(kept, &self.after_sealing));
    }

    /// Verifies a copy, and asserts what holds for any bytes at all.
    pub fn verify(&self, codec: &Codec, bytes: &[u8]) -> (Verified, Vec<u8>) {
        let (position, next_seq) = (self.position.into(), (!self.any_sequence).then(|| self.first_seq()));
        let is_tagged = matches!(codec, Codec::Tagged(_));
        let mut plain = bytes.to_vec();
        let verified = codec.verify(&mut plain, position, next_seq);
        assert!(verified.length <= verified.stop_at && verified.stop_at <= bytes.len());
        assert!(
            verified
                .offsets
                .is_sorted_by(|earlier, later| earlier < later || (is_tagged && earlier == later))
        );
        assert!(verified.offsets.last().is_none_or(|&last| (last as usize) < verified.length));
        if let Stop::Short(needed) = verified.stop {
            assert!(verified.stop_at as u64 + needed > bytes.len() as u64);
        }
        if let (Some(first), false) = (next_seq, matches!(codec, Codec::WalDb)) {
            assert_eq!(verified.next_seq, Some(first + verified.offsets.len() as u64));
        }

        // A reader that goes on after the last whole batch must meet the same stop.
        let length = verified.length;
        let resumed =
            codec.verify(&mut bytes[length..].to_vec(), position + length as u64, verified.next_seq);
        assert_eq!(
            (resumed.length, resumed.stop, length + resumed.stop_at),
            (0, verified.stop, verified.stop_at)
        );
        (verified, plain)
    }
}

/// Whatever was accepted is the first entries of the draft, with their values intact.
fn assert_true_prefix(draft: &Draft, verified: &Verified, plain: &[u8]) {
    assert!(verified.offsets.len() <= draft.entries.len());
    for (found, (offset, value_at, value)) in verified.offsets.iter().zip(&draft.entries) {
        assert_eq!((found, &plain[*value_at..][..value.len()]), (offset, &value[..]));
    }
}

fn edited(bytes: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut copy = bytes.to_vec();
    for edit in edits.iter().filter(|_| !bytes.is_empty()) {
        copy[usize::from(edit.at) % bytes.len()] ^= edit.mask;
    }
    copy
}
