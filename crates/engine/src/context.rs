//! [`Context`]: what a source adds to a decision.

use std::time::Instant;

use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Mode, Rates};

/// The settings of one decision. The default enforces the policies and counts no rates.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context<'a> {
    /// Whether a refusal stops the event.
    pub mode: Mode,
    /// The type of an event that names none.
    pub default_type: Option<&'a IdBuf>,
    /// For a redrive, the one route to try.
    pub only_route: Option<&'a str>,
    /// Types that the remote registry does not have.
    pub absent: &'a [IdBuf],
    /// The rate counters to charge, and the time.
    pub rates: Option<(&'a Rates, Instant)>,
}
