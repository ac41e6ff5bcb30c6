//! The result of `verify`, and the bookkeeping that leads to it.

/// The largest integer that JavaScript holds exactly.
pub const MAX_SEQ: u64 = (1 << 53) - 1;

/// Why `verify` stopped at a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The failed check needs this many bytes, counted from the start of the frame.
    Short(u64),
    Damaged,
    /// The frame is intact, but it does not belong at this place in this file.
    Misplaced,
    /// The frame is intact, but this version, operation, set of flags or type is unknown.
    Version(u64),
    /// The frame is intact, but none of the keys decrypts it.
    Key,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verified {
    /// Bytes through the last whole batch, and through padding that follows it.
    pub length: usize,
    /// Where each entry of those batches starts, or its block if that is a tagged one.
    pub offsets: Vec<u32>,
    /// The sequence after the last of `offsets`, or as given if there is none.
    pub next_seq: Option<u64>,
    pub stop: Stop,
    /// Where the frame that stopped it starts.
    pub stop_at: usize,
    /// How many entries of an unfinished batch lie between `length` and `stop_at`.
    pub unfinished: usize,
}

/// How far one call of `verify` has got.
pub(super) struct Progress {
    /// Where the frame being checked starts. It is never less than `whole.length`.
    pub at: usize,
    /// The sequence that the next entry must have, counting the entries of an unfinished batch.
    pub next_seq: Option<u64>,
    offsets: Vec<u32>,
    whole: WholeBatches,
}

/// The state at the end of the last whole batch, which is all that a caller gets to see.
struct WholeBatches {
    length: usize,
    entries: usize,
    next_seq: Option<u64>,
}

impl Progress {
    pub fn new(next_seq: Option<u64>) -> Self {
        Self { at: 0, next_seq, offsets: Vec::new(), whole: WholeBatches { length: 0, entries: 0, next_seq } }
    }

    pub fn follows(&self, seq: u64) -> bool {
        (1..=MAX_SEQ).contains(&seq) && self.next_seq.is_none_or(|next| next == seq)
    }

    pub fn add_entry(&mut self, offset: usize, seq: Option<u64>) {
        self.offsets.push(offset as u32);
        self.next_seq = seq.map(|seq| seq + 1);
    }

    pub fn end_batch(&mut self) {
        self.whole = WholeBatches { length: self.at, entries: self.offsets.len(), next_seq: self.next_seq };
    }

    /// Calls `check_frame`, which moves past one frame, until it gives a reason to stop.
    pub fn run(mut self, mut check_frame: impl FnMut(&mut Self) -> Result<(), Stop>) -> Verified {
        let stop = loop {
            if let Err(stop) = check_frame(&mut self) {
                break stop;
            }
        };
        let WholeBatches { length, entries, next_seq } = self.whole;
        let unfinished = self.offsets.len() - entries;
        self.offsets.truncate(entries);
        Verified { length, offsets: self.offsets, next_seq, stop, stop_at: self.at, unfinished }
    }
}

/// Makes one of the checks that the contract lists for each format.
pub(super) fn require(holds: bool, otherwise: Stop) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(otherwise) }
}
