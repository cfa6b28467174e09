//! [`Context`]: what a source adds to a decision.

use std::time::Instant;

use gts_gateway_id::IdBuf;
use gts_gateway_policy::{BatchCharge, Mode, Rates};

/// The settings of one decision. The default enforces the policies and counts no rates.
#[derive(Debug, Clone, Copy, Default)]
pub struct Context<'a> {
    /// Whether a refusal stops the event.
    pub mode: Mode,
    /// Whether events are only judged, and go to no route.
    pub observes: bool,
    /// The type of an event that names none.
    pub default_type: Option<&'a IdBuf>,
    /// The topic or subject that the event is in. It tells apart the subjects that share a schema id.
    pub topic: Option<&'a str>,
    /// For a redrive, the one route to try.
    pub only_route: Option<&'a str>,
    /// Types that the remote registry does not have.
    pub absent: &'a [IdBuf],
    /// The rate counters to charge, and the time.
    pub rates: Option<(&'a Rates, Instant)>,
    /// The batch that the event is charged with, if that passes or fails whole.
    pub batch: Option<&'a BatchCharge>,
}
