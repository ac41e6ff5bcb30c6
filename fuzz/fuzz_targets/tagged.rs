#![no_main]

use forelog_core::codec::{Codec, Sepia, Tagged};
use forelog_fuzz::{Draft, Trial};

/// The stored records, a choice of how many entries they are, and a choice of how far they expand.
type Block = (Vec<u8>, u8, Option<u8>);
/// The trial, the file's tag, the IV if it is encrypted, its blocks, and bytes to verify as they are.
type Input<'a> = (Trial, [u8; 8], Option<[u8; 16]>, Vec<Block>, &'a [u8]);

libfuzzer_sys::fuzz_target!(|input: Input<'_>| {
    let (trial, tag, iv, blocks, raw) = input;
    let (mut draft, mut seq) = (Draft::default(), trial.first_seq());
    for (stored, count, ratio) in &blocks {
        // These ratios keep a whole draft within what one call of `verify` takes.
        let expanded = ratio.map_or(0, |ratio| stored.len() * usize::from(ratio % 100));
        let most_entries = if expanded == 0 { stored.len() / 9 } else { expanded / 9 };
        let count = usize::from(*count).min(most_entries);
        if count == 0 {
            continue;
        }
        let [length, entries, expanded] =
            [16 + stored.len(), count, expanded].map(|size| (size as u32).to_le_bytes());
        draft.add_block(
            &[&[0; 8][..], &length, &seq.to_le_bytes(), &entries, &expanded].concat(),
            stored,
            count,
        );
        draft.bytes.extend(vec![0; if iv.is_some() { 32 } else { 4 }]);
        seq += count as u64;
    }
    let codec = Codec::Tagged(Tagged::new(&tag, iv.map(|iv| Sepia::new(&[1; 32], &[2; 32], &iv))));
    trial.run(&codec, &draft);
    trial.verify(&codec, raw);
});
