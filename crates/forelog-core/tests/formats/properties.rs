//! What holds in every format, over seeded random logs.

use fastrand::Rng;
use forelog_core::codec::HeaderSize::{Long, Short};
use forelog_core::codec::{Codec, Stop};

use crate::{kv, nodedb, outcome, sealed, sepia, tagged, wal_db};

const POSITION: u64 = 104;

struct Log {
    codec: Codec,
    /// Ready to be sealed.
    draft: Vec<u8>,
    /// Worked out without the codec.
    stored: Vec<u8>,
    /// The number of entries and of bytes at the start, and after each batch.
    batch_ends: Vec<(usize, usize)>,
}

impl Log {
    fn new(codec: Codec) -> Self {
        Self { codec, draft: Vec::new(), stored: Vec::new(), batch_ends: vec![(0, 0)] }
    }

    fn next_seq(&self) -> u64 {
        self.batch_ends.last().unwrap().0 as u64 + 1
    }

    fn add_batch(&mut self, entries: usize, draft: &[u8], stored: &[u8]) {
        self.draft.extend(draft);
        self.stored.extend(stored);
        self.batch_ends.push((self.next_seq() as usize - 1 + entries, self.stored.len()));
    }

    fn whole_batches_within(&self, length: usize) -> (usize, usize) {
        *self.batch_ends.iter().rfind(|(_, end)| *end <= length).unwrap()
    }

    fn add_values(&mut self, values: &[Vec<u8>]) {
        let numbered = (self.next_seq()..).zip(values);
        if let Codec::Kv = self.codec {
            let last = self.next_seq() + values.len() as u64 - 1;
            let kind = |seq| if seq == last { kv::PUT } else { kv::PUT_AND_MORE };
            let batch: Vec<u8> = numbered.flat_map(|(seq, value)| kv::entry(seq, kind(seq), value)).collect();
            self.add_batch(values.len(), &batch, &batch);
        } else if let Codec::Tagged(_) = self.codec {
            let records: Vec<u8> = values.iter().flat_map(|value| [&[0; 9], &value[..]].concat()).collect();
            let block = tagged::block(self.next_seq(), values.len() as u32, 0, &records);
            self.add_batch(values.len(), &block, &block);
        } else {
            let records: Vec<u8> = numbered.flat_map(|(seq, value)| sepia::record(1, seq, value)).collect();
            let stored = sepia::block(&records, POSITION + self.stored.len() as u64);
            self.add_batch(values.len(), &sepia::draft(&records), &stored);
        }
    }
}

fn random_logs(seed: u64) -> Vec<Log> {
    let mut rng = Rng::with_seed(seed);
    let size = if rng.bool() { Short } else { Long };
    let keyed = nodedb::keyed_codec(size, &[&nodedb::KEY]);
    let mut logs =
        [Codec::Kv, tagged::codec(), sepia::codec(), Codec::WalDb, nodedb::plain_codec(size), keyed]
            .map(Log::new);
    let [kv, tagged, sepia, wal_db, plain, keyed] = &mut logs;
    for _ in 0..4 {
        let values: Vec<Vec<u8>> =
            (0..rng.usize(1..4)).map(|_| (0..rng.usize(..300)).map(|_| rng.u8(..)).collect()).collect();
        kv.add_values(&values);
        tagged.add_values(&values);
        sepia.add_values(&values);
        let (seq, value) = (plain.next_seq(), &values[0]);
        wal_db.add_batch(1, &wal_db::record(value), &wal_db::record(value));
        let record = nodedb::record(size, nodedb::PUT, seq, value);
        plain.add_batch(1, &record, &record);
        let draft = nodedb::record(size, nodedb::ENCRYPTED_PUT, seq, &[&value[..], &[0; 16]].concat());
        keyed.add_batch(1, &draft, &nodedb::encrypted(size, seq, value));
    }
    logs.into()
}

fn for_each_log(check: impl Fn(&Log, u64)) {
    for seed in 0..20 {
        random_logs(seed).iter().for_each(|log| check(log, seed));
    }
}

#[test]
fn sealing_gives_the_stored_bytes() {
    for_each_log(|log, seed| {
        assert_eq!(sealed(&log.codec, log.draft.clone(), POSITION), log.stored, "seed {seed}")
    });
}

#[test]
fn sealing_refuses_lengths_that_do_not_add_up() {
    for_each_log(|log, seed| {
        for mut bytes in [log.draft[..log.draft.len() - 1].to_vec(), [&log.draft[..], &[0]].concat()] {
            assert_eq!(log.codec.seal(&mut bytes, POSITION).unwrap_err().code, "EINVAL", "seed {seed}");
        }
    });
}

#[test]
fn every_cut_gives_the_whole_batches_before_it_and_asks_for_more() {
    for_each_log(|log, seed| {
        for cut in 0..=log.stored.len() {
            let (entries, length, stop, stop_at) = outcome(&log.codec, &log.stored[..cut], POSITION, Some(1));
            assert_eq!((entries, length), log.whole_batches_within(cut), "seed {seed}, cut {cut}");
            let asks_for_more = matches!(stop, Stop::Short(needed) if stop_at + needed as usize > cut);
            assert!(asks_for_more, "seed {seed}, cut {cut}: {stop:?}");
        }
    });
}

#[test]
fn a_flipped_bit_in_any_byte_ends_the_log_before_its_batch() {
    for_each_log(|log, seed| {
        let mut rng = Rng::with_seed(seed);
        for at in 0..log.stored.len() {
            let mut bytes = log.stored.clone();
            bytes[at] ^= 1 << rng.u8(..8);
            let (entries, length, stop, _) = outcome(&log.codec, &bytes, POSITION, Some(1));
            assert_eq!((entries, length), log.whole_batches_within(at), "seed {seed}, byte {at}");
            assert!(matches!(stop, Stop::Damaged | Stop::Short(_)), "seed {seed}, byte {at}: {stop:?}");
        }
    });
}
