#![no_main]

use forelog_core::codec::Codec;
use forelog_fuzz::{Draft, Trial};

/// A key, a value unless it is a delete, and whether more of the batch follows.
type Entry = (Vec<u8>, Option<Vec<u8>>, bool);

libfuzzer_sys::fuzz_target!(|input: (Trial, Vec<Entry>, &[u8])| {
    let (trial, entries, raw) = input;
    let mut draft = Draft::default();
    for (index, (key, value, more)) in entries.iter().enumerate() {
        let kind = [1, 0, if value.is_some() { 1 } else { 2 }, u8::from(*more && index + 1 < entries.len())];
        let value = value.as_deref().unwrap_or_default();
        let sizes = [key.len(), value.len()].map(|size| (size as u32).to_le_bytes()).concat();
        let seq = trial.first_seq() + index as u64;
        draft.add_entry(&[&seq.to_le_bytes()[..], &[0; 4], &kind, &sizes, key].concat(), value);
    }
    trial.run(&Codec::Kv, &draft);
    trial.verify(&Codec::Kv, raw);
});
