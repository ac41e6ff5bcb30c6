#![no_main]

use arbitrary::Arbitrary;
use forelog_core::codec::{Codec, HeaderSize, NodeDb};
use forelog_fuzz::{Draft, Trial};

const KEY: &[u8; 32] = &[1; 32];
const PREAMBLE: &[u8; 16] = b"WALP\x01\0\0\0abcd\0\0\0\0";

#[derive(Arbitrary, Debug)]
enum Frame {
    Record(Vec<u8>),
    Padding(u8),
    /// Padding up to the next 4,096 bytes. Once it is damaged, it is a gap of stale bytes.
    Alignment,
}

fn header(size: usize, kind: u32, seq: u64, payload_length: usize) -> Vec<u8> {
    let length = (payload_length as u32).to_le_bytes();
    [&b"WNYS\x01\0"[..], &kind.to_le_bytes(), &seq.to_le_bytes(), &[0; 12], &length, &vec![0; size - 34]]
        .concat()
}

fn lay_out(trial: &Trial, frames: &[Frame], size: usize, encrypted: bool) -> Draft {
    let (kind, tag_size) = if encrypted { (0xC001, 16) } else { (0x8001, 0) };
    let (mut draft, mut seq) = (Draft::default(), trial.first_seq());
    for frame in frames.iter().take(32) {
        let header_end = trial.position as usize + draft.bytes.len() + size;
        let padding = match frame {
            Frame::Padding(length) => usize::from(*length),
            Frame::Alignment => header_end.next_multiple_of(4096) - header_end,
            Frame::Record(payload) => {
                draft.add_entry(&header(size, kind, seq, payload.len() + tag_size), payload);
                draft.bytes.extend(vec![0; tag_size]);
                seq += 1;
                continue;
            }
        };
        draft.bytes.extend([header(size, 0, 0, padding), vec![0; padding]].concat());
    }
    draft
}

libfuzzer_sys::fuzz_target!(|input: (Trial, bool, bool, Vec<Frame>, &[u8])| {
    let (trial, short, encrypted, frames, raw) = input;
    let size = if short { HeaderSize::Short } else { HeaderSize::Long };
    let codec = |preamble, keys: &[&[u8; 32]]| Codec::NodeDb(NodeDb::new(size, preamble, keys));
    // The writer always has a key, since an edit may ask it to encrypt.
    let writer = codec(Some(PREAMBLE), &[KEY]);
    let reader = if encrypted { codec(Some(PREAMBLE), &[&[2; 32], KEY]) } else { codec(None, &[]) };
    trial.run_between(&writer, &reader, &lay_out(&trial, &frames, size as usize, encrypted));
    trial.verify(&reader, raw);
});
