#![no_main]

use forelog_core::codec::{Codec, Sepia};
use forelog_fuzz::{Draft, Trial};

/// The keys and values of its records.
type Block = Vec<(Vec<u8>, Vec<u8>)>;

libfuzzer_sys::fuzz_target!(|input: (Trial, [u8; 16], Vec<Block>, &[u8])| {
    let (trial, iv, blocks, raw) = input;
    let (mut draft, mut seq) = (Draft::default(), trial.first_seq());
    for block in blocks.iter().filter(|block| !block.is_empty()) {
        let length: usize = block.iter().map(|(key, value)| 21 + key.len() + value.len()).sum();
        draft.bytes.extend((length as u32).to_le_bytes());
        for (key, value) in block {
            let [length, key_length, value_length] = [21 + key.len() + value.len(), key.len(), value.len()]
                .map(|size| (size as u32).to_le_bytes());
            draft.add_entry(
                &[&length[..], &[1], &seq.to_le_bytes(), &key_length, &value_length, key].concat(),
                value,
            );
            seq += 1;
        }
        draft.bytes.extend([0; 32]);
    }
    let codec = Codec::Sepia(Sepia::new(&[1; 32], &[2; 32], &iv));
    trial.run(&codec, &draft);
    trial.verify(&codec, raw);
});
