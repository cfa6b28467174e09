//! Writes the log and the audit log, so that a blocked output cannot stop a gateway. Main type:
//! [`LineQueue`].
//!
//! A short command waits for each line, however long that takes. A command that serves calls
//! [`drop_logs_when_blocked`] first. Its waits are then limited, and it drops what does not fit.

mod queue;
mod writer;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use parking_lot::Mutex;
use prometheus::{IntCounterVec, Opts};

pub(crate) use self::queue::LineQueue;
use self::queue::WhenBlocked;
use crate::NAMESPACE;

/// The queue for standard error. Only a command that serves has one.
static STDERR: OnceLock<Arc<LineQueue>> = OnceLock::new();
/// The queues of the audit files, for [`flush_logs`].
static FILES: Mutex<Vec<Arc<LineQueue>>> = Mutex::new(Vec::new());

/// The counters of `log_lines_dropped_total`. They are global because standard error is.
pub(crate) static DROPPED: LazyLock<prometheus::Result<IntCounterVec>> = LazyLock::new(|| {
    let help = "Lines that were lost because their output was blocked or failed.";
    let opts = Opts::new("log_lines_dropped_total", help).namespace(NAMESPACE);
    let counters = IntCounterVec::new(opts, &["stream"])?;
    for stream in [Stream::Log, Stream::Audit] {
        counters.with_label_values(&[stream.label()]);
    }
    Ok(counters)
});

/// The log that a line belongs to. Both may go to standard error.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Stream {
    Log,
    Audit,
}

impl Stream {
    fn label(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Audit => "audit",
        }
    }

    fn count_dropped(self) {
        if let Ok(counters) = &*DROPPED {
            counters.with_label_values(&[self.label()]).inc();
        }
    }
}

/// Makes the log, the audit log and panic messages drop lines when their output is blocked.
///
/// Call it before the audit log is opened, and call [`flush_logs`] before the process exits.
pub fn drop_logs_when_blocked() -> io::Result<()> {
    let queue = Arc::new(LineQueue::new(WhenBlocked::Drop));
    writer::spawn_for_stderr(queue.clone())?;
    STDERR.get_or_init(|| queue);
    // The default hook writes to standard error itself. If that blocked, the panic would never
    // unwind, and the gateway would not notice it.
    std::panic::set_hook(Box::new(|panic| {
        let thread = std::thread::current();
        let mut text = format!(
            "thread '{}' {panic}\n",
            thread.name().unwrap_or("<unnamed>")
        );
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            text += &format!("{backtrace}\n");
        }
        write_stderr(text.as_bytes());
    }));
    Ok(())
}

/// Writes whole lines to standard error, in order with the log.
pub fn write_stderr(lines: &[u8]) {
    write_stderr_as(Stream::Log, lines);
}

pub(crate) fn write_stderr_as(stream: Stream, lines: &[u8]) {
    match STDERR.get() {
        Some(queue) => queue.push(stream, lines),
        // If standard error is closed, there is nowhere to report that.
        None => drop(io::stderr().write_all(lines)),
    }
}

/// Opens an audit file for appending. Its writer thread runs until the process exits.
pub(crate) fn open_audit_file(path: &Path) -> io::Result<Arc<LineQueue>> {
    let queue = Arc::new(LineQueue::new(match STDERR.get() {
        Some(_) => WhenBlocked::Drop,
        None => WhenBlocked::Wait,
    }));
    writer::spawn_for_audit_file(queue.clone(), path)?;
    FILES.lock().push(queue.clone());
    Ok(queue)
}

/// Waits for the queued lines to be written. It gives up on an output that is blocked.
pub fn flush_logs() {
    let files = FILES.lock().clone();
    for file in files {
        if !file.flush() {
            tracing::error!("the audit log is blocked; its last records are lost");
        }
    }
    if let Some(queue) = STDERR.get() {
        queue.flush();
    }
}
