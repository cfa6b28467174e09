//! Waiting on conditions. The main function is [`eventually`].

use std::time::{Duration, Instant};

/// Long enough for a busy machine. A passing test never waits this long.
pub(super) const TIMEOUT: Duration = Duration::from_secs(90);

/// The first value that `probe` gives. The test fails if there is none in time.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    let mut pause = Duration::from_millis(5);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}

/// Returns once `condition` holds. The test fails if it does not in time.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()));
}
