//! [`Load`]: a number of events, and their size.

use std::ops::{Add, AddAssign, Div, Sub, SubAssign};

use gts_gateway_event::{Event, Header};

use crate::flow::InFlight;

/// A number of events, and the bytes that they take.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Load {
    /// The number of events.
    pub events: usize,
    /// Their size in memory.
    pub bytes: usize,
}

impl Load {
    #[inline]
    pub(crate) fn of(event: &Event) -> Self {
        Self {
            events: 1,
            bytes: event.size() + event.headers.len() * size_of::<Header>(),
        }
    }

    /// Whether it is below `limit` in both measures.
    #[inline]
    pub(crate) fn is_under(self, limit: Self) -> bool {
        self.events < limit.events && self.bytes < limit.bytes
    }

    /// Whether it is above `limit` in either measure.
    #[inline]
    pub(crate) fn is_over(self, limit: Self) -> bool {
        self.events > limit.events || self.bytes > limit.bytes
    }

    /// The smaller value of each measure.
    pub(crate) fn min(self, other: Self) -> Self {
        Self {
            events: self.events.min(other.events),
            bytes: self.bytes.min(other.bytes),
        }
    }

    /// The larger value of each measure.
    pub(crate) fn max(self, other: Self) -> Self {
        Self {
            events: self.events.max(other.events),
            bytes: self.bytes.max(other.bytes),
        }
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

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            events: self.events + other.events,
            bytes: self.bytes + other.bytes,
        }
    }
}

/// Stops at zero.
impl Sub for Load {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self {
            events: self.events.saturating_sub(other.events),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }
}

impl AddAssign for Load {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Load {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Div<usize> for Load {
    type Output = Self;

    #[inline]
    fn div(self, parts: usize) -> Self {
        Self {
            events: self.events / parts,
            bytes: self.bytes / parts,
        }
    }
}
