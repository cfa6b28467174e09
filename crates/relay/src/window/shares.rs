//! The rule that divides a window between principals. The main type is [`Limits`].

use super::Load;

/// The size of a window.
#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    pub(super) total: Load,
    /// A larger request is treated as if it had this size, so that it cannot wait for ever.
    pub(super) largest: Load,
}

/// What is in use when a request is decided.
#[derive(Debug, Clone, Copy)]
pub(super) struct Usage {
    pub(super) total: Load,
    /// The asking principal's part of `total`.
    pub(super) principal: Load,
    /// The asking lane's part of `principal`.
    pub(super) lane: Load,
}

impl Usage {
    #[inline]
    pub(super) fn plus(self, load: Load) -> Self {
        Self {
            total: self.total + load,
            principal: self.principal + load,
            lane: self.lane + load,
        }
    }
}

impl Limits {
    /// Whether a lane may take `wanted` more.
    ///
    /// A principal must leave more free than it holds, and its lane's part counts twice. So one
    /// principal gets under half of the window, and one lane under a third. The last eighth is for
    /// principals that hold little. Those that are stuck thus leave room for the others.
    #[inline]
    pub(super) fn allow(&self, usage: Usage, wanted: Load) -> bool {
        let wanted = wanted.min(self.largest);
        let is_first = usage.principal == Load::default();
        let allows = |measure: fn(Load) -> usize| {
            let (limit, wanted) = (measure(self.total), measure(wanted));
            let Some(free) = limit.checked_sub(measure(usage.total) + wanted) else {
                return false;
            };
            let own = measure(usage.lane) + measure(usage.principal) + wanted;
            is_first || own <= free.saturating_sub(limit / 8).max(free / 32)
        };
        allows(|load| load.events) && allows(|load| load.bytes)
    }
}
