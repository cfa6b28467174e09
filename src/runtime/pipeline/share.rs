//! Divides a source's capacity so that nobody can take it all. The main type is [`Shares`].

use std::ops::{Add, AddAssign, Div, SubAssign};
use std::sync::Arc;

use foldhash::HashMap;

use crate::config::flow::InFlight;
use crate::event::{Event, Header};

/// Events, and the bytes that they take.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Load {
    pub(super) events: usize,
    pub(super) bytes: usize,
}

impl Load {
    pub(super) fn of(event: &Event) -> Self {
        Self {
            events: 1,
            bytes: event.size() + event.headers.len() * size_of::<Header>(),
        }
    }

    /// Whether it is below `limit` in both measures.
    pub(super) fn is_under(self, limit: Self) -> bool {
        self.events < limit.events && self.bytes < limit.bytes
    }

    /// Whether it is above `limit` in either measure.
    pub(super) fn is_over(self, limit: Self) -> bool {
        self.events > limit.events || self.bytes > limit.bytes
    }
}

impl From<InFlight> for Load {
    fn from(limit: InFlight) -> Self {
        Self {
            events: limit.events,
            bytes: limit.bytes,
        }
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            events: self.events + other.events,
            bytes: self.bytes + other.bytes,
        }
    }
}

impl AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Load {
    fn sub_assign(&mut self, other: Self) {
        self.events = self.events.saturating_sub(other.events);
        self.bytes = self.bytes.saturating_sub(other.bytes);
    }
}

impl Div<usize> for Load {
    type Output = Self;

    fn div(self, parts: usize) -> Self {
        Self {
            events: self.events / parts,
            bytes: self.bytes / parts,
        }
    }
}

/// What each principal has under way.
///
/// A principal may start an event while it holds less than remains free, and likewise a lane within
/// its principal's room. So one principal gets half of the limit and one lane a third, and those
/// that are stuck leave room for the next, without anyone knowing in advance how many there are.
pub(super) struct Shares {
    limit: Load,
    total: Load,
    principals: HashMap<Arc<str>, Load>,
}

impl Shares {
    pub(super) fn new(limit: Load) -> Self {
        Self {
            limit,
            total: Load::default(),
            principals: HashMap::default(),
        }
    }

    pub(super) fn total(&self) -> Load {
        self.total
    }

    /// Whether `principal` may start an event in a lane that has `lane` under way.
    pub(super) fn admits(&self, principal: &str, lane: Load) -> bool {
        let held = self.principals.get(principal).copied().unwrap_or_default();
        (lane + held + self.total).is_under(self.limit)
    }

    /// Takes `load` for a principal without lanes, if it has room.
    pub(super) fn try_take(&mut self, principal: &Arc<str>, load: Load) -> bool {
        let admitted = self.admits(principal, Load::default());
        if admitted {
            self.take(principal, load);
        }
        admitted
    }

    pub(super) fn take(&mut self, principal: &Arc<str>, load: Load) {
        self.total += load;
        match self.principals.get_mut(principal) {
            Some(held) => *held += load,
            None => drop(self.principals.insert(Arc::clone(principal), load)),
        }
    }

    pub(super) fn give_back(&mut self, principal: &str, load: Load) {
        self.total -= load;
        if let Some(held) = self.principals.get_mut(principal) {
            *held -= load;
            if held.events == 0 {
                self.principals.remove(principal);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many events of `bytes` a new lane can start.
    fn fill(shares: &mut Shares, principal: &str, bytes: usize) -> usize {
        let (mut lane, event) = (Load::default(), Load { events: 1, bytes });
        while shares.admits(principal, lane) {
            shares.take(&principal.into(), event);
            lane += event;
        }
        lane.events
    }

    #[test]
    fn those_that_are_stuck_leave_room_for_the_next() {
        let mut shares = Shares::new(Load {
            events: 900,
            bytes: 1 << 20,
        });
        assert_eq!(fill(&mut shares, "abc", 1), 300);
        assert_eq!(fill(&mut shares, "abc", 1), 100);
        let rest: usize = (0..1000).map(|_| fill(&mut shares, "abc", 1)).sum();
        assert_eq!(400 + rest, 450);
        assert_eq!(fill(&mut shares, "xyz", 1), 150);
    }

    #[test]
    fn bytes_bound_a_share_too_but_any_one_event_fits() {
        let limit = Load {
            events: 900,
            bytes: 9000,
        };
        assert_eq!(fill(&mut Shares::new(limit), "abc", 1000), 3);
        assert_eq!(fill(&mut Shares::new(limit), "abc", 50_000), 1);
    }
}
