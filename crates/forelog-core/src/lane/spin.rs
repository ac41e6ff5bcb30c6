//! Waiting without sleeping. Two wake-ups cost about as much as a sync on a fast disk.

use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

/// With one processor, a spinning thread only keeps the other from doing what it waits for.
static WORTHWHILE: LazyLock<bool> =
    LazyLock::new(|| thread::available_parallelism().is_ok_and(|count| count.get() > 1));

/// Polls until there is a value or `limit` has passed. Reading the clock is the only pause between
/// polls: a hypervisor takes the pause instruction as a reason to run another guest.
pub fn spin_for<T>(limit: Duration, mut poll: impl FnMut() -> Option<T>) -> Option<T> {
    let mut found = poll();
    if found.is_none() && !limit.is_zero() && *WORTHWHILE {
        let start = Instant::now();
        while found.is_none() && start.elapsed() < limit {
            found = poll();
        }
    }
    found
}
