//! Queues the events of paused subjects. The main type is [`PausedQueue`].

use std::collections::{HashMap, VecDeque};

use gts_gateway_relay::Lane;

/// Keeps events in order for each lane that is paused, or was resumed and has not caught up.
pub(super) struct PausedQueue<T> {
    lanes: HashMap<Lane, LaneQueue<T>>,
    /// The lanes that are not paused, in round-robin order.
    resumed: VecDeque<Lane>,
    len: usize,
}

struct LaneQueue<T> {
    paused: bool,
    items: VecDeque<T>,
}

impl<T> PausedQueue<T> {
    pub(super) fn new() -> Self {
        Self {
            lanes: HashMap::new(),
            resumed: VecDeque::new(),
            len: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether a new event of `lane` has to wait behind others.
    pub(super) fn contains(&self, lane: &Lane) -> bool {
        self.lanes.contains_key(lane)
    }

    /// Appends an event to a lane that the queue [contains](PausedQueue::contains).
    pub(super) fn push(&mut self, lane: &Lane, item: T) {
        if let Some(queue) = self.lanes.get_mut(lane) {
            queue.items.push_back(item);
            self.len += 1;
        }
    }

    /// Pauses a lane, and puts `older` in front of its queued events.
    pub(super) fn pause(&mut self, lane: &Lane, older: impl DoubleEndedIterator<Item = T>) {
        let queue = self.lanes.entry(lane.clone()).or_insert(LaneQueue {
            paused: true,
            items: VecDeque::new(),
        });
        if !std::mem::replace(&mut queue.paused, true) {
            self.resumed.retain(|resumed| resumed != lane);
        }
        for item in older.rev() {
            queue.items.push_front(item);
            self.len += 1;
        }
    }

    pub(super) fn resume(&mut self, lane: &Lane) {
        if self
            .lanes
            .get_mut(lane)
            .is_some_and(|queue| std::mem::take(&mut queue.paused))
        {
            self.resumed.push_back(lane.clone());
        }
    }

    /// Removes the oldest event of the next resumed lane.
    pub(super) fn pop(&mut self) -> Option<(Lane, T)> {
        let lane = self.resumed.pop_front()?;
        let queue = self.lanes.get_mut(&lane)?;
        let item = queue.items.pop_front();
        if queue.items.is_empty() {
            self.lanes.remove(&lane);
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
        assert!(!paused.contains(&lane));
    }
}
