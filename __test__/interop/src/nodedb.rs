//! The two releases have types of the same names, so what they share is a macro.

macro_rules! shared_by_releases {
    () => {
        use release::crypto::{KeyRing, WalEncryptionKey};
        use release::preamble::{PREAMBLE_SIZE, SEG_PREAMBLE_MAGIC, SegmentPreamble};
        use release::{SegmentedWal, SegmentedWalConfig, WalRecord};

        use crate::job::{Action, Answer, Job, Record, Result};

        pub fn run(job: &Job) -> Result<Answer> {
            match &job.action {
                Action::Read => read(job),
                Action::Write(commits) => write(job, commits),
                Action::TruncateBefore(seq) => {
                    open(job)?.truncate_before(*seq)?;
                    Ok(Answer::new())
                }
                Action::TruncateAfter(_) => Err("nodedb-wal cannot drop a suffix".into()),
                Action::Seal(record) => seal(&key(job, 0)?, record),
                Action::Unseal(record) => unseal(&key(job, 0)?, record),
            }
        }

        fn key(job: &Job, index: usize) -> Result<WalEncryptionKey> {
            let bytes: [u8; 32] = hex::FromHex::from_hex(job.keys.get(index).ok_or("no key")?)?;
            Ok(WalEncryptionKey::from_bytes(&bytes)?)
        }

        fn ring(job: &Job) -> Result<Option<KeyRing>> {
            Ok(match job.keys.len() {
                0 => None,
                1 => Some(KeyRing::new(key(job, 0)?)),
                _ => Some(KeyRing::with_previous(key(job, 0)?, key(job, 1)?)),
            })
        }

        fn open(job: &Job) -> Result<SegmentedWal> {
            let mut config = SegmentedWalConfig::new(job.path.clone());
            config.segment_target_size = job.segment_size.unwrap_or(config.segment_target_size);
            config.writer_config.use_direct_io &= !job.buffered;
            Ok(SegmentedWal::open(config)?)
        }

        fn write(job: &Job, commits: &[Vec<Record>]) -> Result<Answer> {
            let mut wal = open(job)?;
            if let Some(ring) = ring(job)? {
                encrypt(&mut wal, ring)?;
            }
            let mut answer = Answer::new();
            for commit in commits {
                for record in commit {
                    answer.push(Record::new(append(&mut wal, record)?, Vec::new()));
                }
                wal.sync()?;
            }
            Ok(answer)
        }

        fn common_fields(stored: &WalRecord, value: Vec<u8>) -> Record {
            Record {
                record_type: stored.logical_record_type(),
                tenant_id: stored.header.tenant_id,
                vshard_id: stored.header.vshard_id,
                database_id: stored.header.database_id,
                ..Record::new(stored.header.lsn, value)
            }
        }

        fn seal(key: &WalEncryptionKey, record: &Record) -> Result<Answer> {
            let preamble = SegmentPreamble::new_seg(*key.epoch()).to_bytes();
            let stored = key.encrypt_aad(record.seq, &preamble, &record.value)?;
            Ok(vec![Record::new(record.seq, [&preamble[..], &stored].concat())])
        }

        fn unseal(key: &WalEncryptionKey, record: &Record) -> Result<Answer> {
            let (start, stored) = record.value.split_first_chunk::<PREAMBLE_SIZE>().ok_or("too short")?;
            let preamble = SegmentPreamble::from_bytes(start, &SEG_PREAMBLE_MAGIC)?;
            let value = key.decrypt_aad(preamble.epoch(), record.seq, &preamble.to_bytes(), stored)?;
            Ok(vec![Record::new(record.seq, value)])
        }
    };
}

pub mod v0_4 {
    use nodedb_wal_54 as release;

    shared_by_releases!();

    fn encrypt(wal: &mut SegmentedWal, ring: KeyRing) -> Result<()> {
        Ok(wal.set_encryption_ring(ring)?)
    }

    fn append(wal: &mut SegmentedWal, record: &Record) -> Result<u64> {
        let Record { record_type, tenant_id, vshard_id, database_id, .. } = *record;
        Ok(wal.append(record_type, tenant_id, vshard_id, database_id, &record.value)?)
    }

    /// This release's replay returns ciphertext, so each file is decrypted under its own preamble.
    fn read(job: &Job) -> Result<Answer> {
        let ring = ring(job)?;
        let mut answer = Answer::new();
        for segment in release::segment::discover_segments(&job.path)? {
            let reader = release::reader::WalReader::open(&segment.path)?;
            let epoch = reader.segment_preamble().map(|preamble| *preamble.epoch()).unwrap_or_default();
            let preamble = reader.segment_preamble().map(|preamble| preamble.to_bytes());
            for stored in reader.records() {
                let stored = stored?;
                let value = stored.decrypt_payload_ring(&epoch, preamble.as_ref(), ring.as_ref())?;
                let apply_key = u64::from_le_bytes(stored.header.reserved);
                answer.push(Record { apply_key, ..common_fields(&stored, value) });
            }
        }
        Ok(answer)
    }
}

pub mod v0_6 {
    use nodedb_wal_63 as release;

    shared_by_releases!();

    fn encrypt(wal: &mut SegmentedWal, ring: KeyRing) -> Result<()> {
        Ok(wal.configure_encryption_ring(ring)?)
    }

    fn append(wal: &mut SegmentedWal, record: &Record) -> Result<u64> {
        let Record { record_type, tenant_id, vshard_id, database_id, event_source, commit_hlc, .. } = *record;
        let target = release::RecordTarget {
            record_type,
            tenant_id,
            vshard_id,
            database_id,
            event_source,
            commit_hlc,
        };
        Ok(wal.append_keyed(target, &record.value, record.apply_key)?)
    }

    fn read(job: &Job) -> Result<Answer> {
        let records = release::segmented::replay_all_segments(&job.path, ring(job)?.as_ref())?;
        let with_all_fields = |stored: &WalRecord| Record {
            apply_key: stored.header.apply_key,
            event_source: stored.header.event_source,
            commit_hlc: stored.header.commit_hlc,
            ..common_fields(stored, stored.payload.clone())
        };
        Ok(records.iter().map(with_all_fields).collect())
    }
}
