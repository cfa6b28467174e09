//! Holds the lines that wait for a writer thread, and limits how long their senders wait. Main
//! type: [`LineQueue`].

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Stream;

/// The queue is full at this many bytes.
const CAPACITY: u64 = 4 << 20;
/// The memory that a queued line takes besides its text.
const LINE_OVERHEAD: u64 = 48;
/// An output is blocked if it takes fewer bytes than this in one [`PERIOD`].
const MIN_PROGRESS: u64 = 1 << 20;
const PERIOD: Duration = Duration::from_secs(1);
/// The total time in one [`PERIOD`] that senders wait to see their own lines written.
const WAIT_BUDGET: Duration = Duration::from_millis(100);
/// Linux's `PIPE_BUF`. A pipe takes a write of this size whole or not at all.
const MAX_BATCH_BYTES: usize = 4096;

/// What a sender does when the output is blocked.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WhenBlocked {
    Wait,
    Drop,
}

/// Lines in order, for one output.
pub(crate) struct LineQueue {
    when_blocked: WhenBlocked,
    state: Mutex<State>,
    has_work: Condvar,
    has_progress: Condvar,
}

/// An offset counts the bytes of all lines since the start, with their overhead.
struct State {
    lines: VecDeque<(Stream, Box<[u8]>)>,
    must_reopen: bool,
    /// The offset after the last line that was queued.
    queued: u64,
    /// The offset after the last line that the writer has finished with.
    written: u64,
    /// Senders do not wait for their own lines until the writer reaches this offset.
    slow_until: u64,
    /// Senders do not wait for room until the writer reaches this offset.
    blocked_until: u64,
    period_start: Instant,
    /// The part of [`WAIT_BUDGET`] that is spent in this period.
    waited: Duration,
}

/// The writer's next piece of work.
#[derive(Default)]
pub(super) struct Batch {
    /// The file must be opened again before `text` is written.
    pub(super) must_reopen: bool,
    pub(super) text: Vec<u8>,
    /// The stream of each line in `text`.
    pub(super) streams: Vec<Stream>,
}

impl LineQueue {
    pub(super) fn new(when_blocked: WhenBlocked) -> Self {
        Self {
            when_blocked,
            state: Mutex::new(State {
                lines: VecDeque::new(),
                must_reopen: false,
                queued: 0,
                written: 0,
                slow_until: 0,
                blocked_until: 0,
                period_start: Instant::now(),
                waited: Duration::ZERO,
            }),
            has_work: Condvar::new(),
            has_progress: Condvar::new(),
        }
    }

    /// Queues a line, or drops and counts it if the queue is full and the output is blocked.
    pub(crate) fn push(&self, stream: Stream, line: &[u8]) {
        let mut state = self.state.lock();
        if self.when_blocked == WhenBlocked::Drop && !self.wait_for_room(&mut state) {
            drop(state);
            return stream.count_dropped();
        }
        state.lines.push_back((stream, line.into()));
        state.queued += line.len() as u64 + LINE_OVERHEAD;
        self.has_work.notify_one();
        let end = state.queued;
        match self.when_blocked {
            WhenBlocked::Wait => self
                .has_progress
                .wait_while(&mut state, |state| state.written < end),
            WhenBlocked::Drop => self.wait_within_budget(&mut state, end),
        }
    }

    /// Asks the writer to open its file again before the next write.
    pub(crate) fn reopen(&self) {
        self.state.lock().must_reopen = true;
        self.has_work.notify_one();
    }

    /// Waits for the lines that are queued now. Returns false if the output is blocked.
    pub(super) fn flush(&self) -> bool {
        let mut state = self.state.lock();
        let end = state.queued;
        while state.written < end {
            let next = end.min(state.written + MIN_PROGRESS);
            if !self.wait_for(&mut state, next, PERIOD) {
                return false;
            }
        }
        true
    }

    /// Waits for work, and fills `batch` with it. The caller must then call [`Self::finish`].
    pub(super) fn take(&self, batch: &mut Batch) {
        let mut state = self.state.lock();
        self.has_work.wait_while(&mut state, |state| {
            state.lines.is_empty() && !state.must_reopen
        });
        batch.must_reopen = std::mem::take(&mut state.must_reopen);
        while let Some((stream, line)) = state.lines.pop_front_if(|(_, line)| {
            batch.text.is_empty() || batch.text.len() + line.len() <= MAX_BATCH_BYTES
        }) {
            batch.text.extend_from_slice(&line);
            batch.streams.push(stream);
        }
    }

    /// Frees the room of a batch that was written or lost, and empties the batch.
    pub(super) fn finish(&self, batch: &mut Batch) {
        let size = batch.text.len() as u64 + batch.streams.len() as u64 * LINE_OVERHEAD;
        batch.text.clear();
        batch.streams.clear();
        self.state.lock().written += size;
        self.has_progress.notify_all();
    }

    /// Lets a burst wait for a healthy output. A blocked output costs one wait, not one per line.
    fn wait_for_room(&self, state: &mut MutexGuard<'_, State>) -> bool {
        if state.queued - state.written < CAPACITY {
            return true;
        }
        if state.written < state.blocked_until {
            return false;
        }
        let next = state.written + MIN_PROGRESS;
        let has_room = self.wait_for(state, next, PERIOD);
        if !has_room {
            state.blocked_until = state.queued;
        }
        has_room
    }

    /// Waits for a line to be written, so that a crash cannot lose it. The budget keeps a slow
    /// output, or a flood of lines, from slowing events much.
    fn wait_within_budget(&self, state: &mut MutexGuard<'_, State>, end: u64) {
        let now = Instant::now();
        if now - state.period_start >= PERIOD {
            (state.period_start, state.waited) = (now, Duration::ZERO);
        }
        let budget = WAIT_BUDGET.saturating_sub(state.waited);
        if budget.is_zero() || state.written < state.slow_until {
            return;
        }
        if !self.wait_for(state, end, budget) {
            state.slow_until = end;
        }
        state.waited += now.elapsed();
    }

    /// Returns whether the writer reached `offset` in time.
    fn wait_for(&self, state: &mut MutexGuard<'_, State>, offset: u64, timeout: Duration) -> bool {
        self.has_progress
            .wait_while_for(state, |state| state.written < offset, timeout);
        state.written >= offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blocked_queue_keeps_the_oldest_lines_within_its_capacity_and_then_recovers() {
        let queue = LineQueue::new(WhenBlocked::Drop);
        let line = |number: u64| format!("{number:0975}\n");
        for number in 0..5000 {
            queue.push(Stream::Log, line(number).as_bytes());
        }
        assert!(!queue.flush());

        let (mut batch, mut text) = (Batch::default(), Vec::new());
        while !queue.state.lock().lines.is_empty() {
            queue.take(&mut batch);
            assert!(batch.text.len() <= MAX_BATCH_BYTES && batch.text.ends_with(b"\n"));
            text.extend_from_slice(&batch.text);
            queue.finish(&mut batch);
        }
        let kept: String = (0..CAPACITY / 1024).map(line).collect();
        assert!(text == kept.as_bytes());
        assert!(queue.flush());

        queue.push(Stream::Log, b"again\n");
        queue.take(&mut batch);
        assert_eq!(batch.text, b"again\n");
    }
}
