//! No event is lost, duplicated or held up, whatever fails.
//!
//! With `GTS_TEST_LONG=1` the same tests run at full size; `scripts/soak` does that.

pub(crate) mod access;
mod crashes;
mod files;
mod messages;
mod mixed;
mod outages;
mod permissions;
mod platform;
mod refusals;
mod reports;
mod restarts;
mod stalled_log;
mod streams;
mod traffic;
mod views;
mod waiting;

/// A quantity of the short form or the long one.
fn sized(short: usize, long: usize) -> usize {
    if std::env::var_os("GTS_TEST_LONG").is_some() {
        long
    } else {
        short
    }
}
