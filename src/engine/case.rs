//! [`Case`]: all that the stages of a decision know about one event.

use std::{sync::Arc, time::Instant};

use super::{Reason, Rejection, Snapshot, body::Body, plan::Plan};
use crate::{
    event::{Attributes, Event},
    id::IdBuf,
    policy::{Mode, Principal, Rates, Rule},
};

/// What the source adds to a decision. The default enforces, and counts no rates.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Context<'a> {
    pub(crate) mode: Mode,
    /// The type of an event that names none.
    pub(crate) default_type: Option<&'a IdBuf>,
    /// For a redrive, the one route to try.
    pub(crate) only_route: Option<&'a str>,
    /// Types that the remote registry does not have.
    pub(crate) absent: &'a [IdBuf],
    /// The counts that rules' rates are held to, and the time.
    pub(crate) rates: Option<(&'a Rates, Instant)>,
}

/// An event whose type is established, before its judge.
#[derive(Clone, Copy)]
pub(super) struct Case<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) principal: &'a Principal,
    pub(super) context: &'a Context<'a>,
    pub(super) event: &'a Event,
    pub(super) body: &'a Body<'a>,
    pub(super) plan: &'a Plan,
    /// The event's own identifiers, under its resolved type.
    pub(super) instances: &'a [IdBuf],
    pub(super) attributes: Attributes<'a>,
}

impl Case<'_> {
    /// A rejection with all that is established so far.
    #[cold]
    pub(super) fn rejection(
        &self,
        reason: Reason,
        detail: impl Into<String>,
        rule: Option<&Arc<Rule>>,
    ) -> Rejection {
        Rejection {
            type_id: Some(self.plan.course.type_id.clone()),
            instance: self.instances.first().cloned(),
            rule: rule.cloned(),
            ..Rejection::new(reason, detail)
        }
    }
}
