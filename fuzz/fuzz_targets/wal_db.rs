#![no_main]

use forelog_core::codec::Codec;
use forelog_fuzz::{Draft, Trial};

libfuzzer_sys::fuzz_target!(|input: (Trial, Vec<Vec<u8>>, &[u8])| {
    let (trial, payloads, raw) = input;
    let mut draft = Draft::default();
    for payload in &payloads {
        draft.add_entry(&[[0; 4], (payload.len() as u32).to_le_bytes()].concat(), payload);
    }
    trial.run(&Codec::WalDb, &draft);
    let (verified, _) = trial.verify(&Codec::WalDb, raw);
    assert_eq!(verified.next_seq, Some(u64::from(trial.position) + verified.length as u64));
});
