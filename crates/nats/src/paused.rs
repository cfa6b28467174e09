//! Where the events of paused subjects wait. The main type is [`PausedQueue`].

use std::collections::{HashMap, VecDeque};

use gts_gateway_relay::Lane;

/// For each subject that has fallen behind, its events in order.
pub(super) struct PausedQueue<T> {
    rows: HashMap<Lane, Row<T>>,
    /// The rows that are not paused, in the order of their turns.
    resumed: VecDeque<Lane>,
    len: usize,
}

struct Row<T> {
    paused: bool,
    items: VecDeque<T>,
}

impl<T> PausedQueue<T> {
    pub(super) fn new() -> Self {
        Self {
            rows: HashMap::new(),
            resumed: VecDeque::new(),
            len: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether a new event of `lane` has to wait behind others.
    pub(super) fn holds(&self, lane: &Lane) -> bool {
        self.rows.contains_key(lane)
    }

    /// Adds the newest event of a lane that the paused [holds](PausedQueue::holds).
    pub(super) fn push(&mut self, lane: &Lane, item: T) {
        if let Some(row) = self.rows.get_mut(lane) {
            row.items.push_back(item);
            self.len += 1;
        }
    }

    /// Pauses a lane, and puts `older` before what it holds of it.
    pub(super) fn pause(&mut self, lane: &Lane, older: impl DoubleEndedIterator<Item = T>) {
        let row = self.rows.entry(lane.clone()).or_insert(Row {
            paused: true,
            items: VecDeque::new(),
        });
        if !std::mem::replace(&mut row.paused, true) {
            self.resumed.retain(|resumed| resumed != lane);
        }
        for item in older.rev() {
            row.items.push_front(item);
            self.len += 1;
        }
    }

    pub(super) fn resume(&mut self, lane: &Lane) {
        if self
            .rows
            .get_mut(lane)
            .is_some_and(|row| std::mem::take(&mut row.paused))
        {
            self.resumed.push_back(lane.clone());
        }
    }

    /// The oldest event of the resumed lane whose turn it is.
    pub(super) fn pop(&mut self) -> Option<(Lane, T)> {
        let lane = self.resumed.pop_front()?;
        let row = self.rows.get_mut(&lane)?;
        let item = row.items.pop_front();
        if row.items.is_empty() {
            self.rows.remove(&lane);
        } else {
            self.resumed.push_back(lane.clone());
        }
        self.len -= usize::from(item.is_some());
        Some((lane, item?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_comes_back_in_order_and_only_while_resumed() {
        let (lane, mut paused) = (Lane::from("a"), PausedQueue::new());
        paused.pause(&lane, 3..5);
        paused.push(&lane, 5);
        assert_eq!(paused.pop(), None);
        paused.resume(&lane);
        paused.pause(&lane, 1..3);
        assert_eq!((paused.pop(), paused.len()), (None, 5));
        paused.resume(&lane);
        paused.resume(&lane);
        let items: Vec<_> = std::iter::from_fn(|| paused.pop())
            .map(|(_, item)| item)
            .collect();
        assert_eq!(items, [1, 2, 3, 4, 5]);
        assert!(!paused.holds(&lane));
    }
}
