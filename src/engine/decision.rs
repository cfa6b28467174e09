//! [`decide`]: the stages in their order.

use std::{sync::Arc, time::Instant};

use super::{
    Reason, Rejection, Snapshot, Verdict,
    plan::Plan,
    reading::{self, Body},
};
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

/// How a decision ends early. It is boxed to keep the good path's results small.
pub(super) type Stop = Box<Verdict>;

#[cold]
pub(super) fn refuse(reason: Reason, detail: impl Into<String>) -> Stop {
    Box::new(Verdict::Rejected(Rejection::new(reason, detail)))
}

/// Identifies, authorizes, validates, routes and casts one event. It does no I/O.
pub(crate) fn decide(
    snapshot: &Snapshot,
    principal: &Principal,
    event: &Event,
    context: &Context<'_>,
) -> Verdict {
    let renewed = snapshot.policies().renewed(principal);
    let principal = renewed.as_ref().unwrap_or(principal);
    let judged = reading::read(snapshot, principal, event, context, |case| {
        case.refuse_to_guess()?;
        let permit = case.authorize()?;
        let cleared = case.validate(permit)?;
        case.dispatch(cleared)
    });
    judged.map_or_else(
        |stop| match *stop {
            Verdict::Rejected(rejection) => Verdict::Rejected(Rejection {
                principal: Some(principal.clone()),
                ..rejection
            }),
            other => other,
        },
        Verdict::Routed,
    )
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

    /// Asks for a schema that the remote registry may have, unless the event is denied either way.
    fn refuse_to_guess(&self) -> Result<(), Stop> {
        let course = &self.plan.course;
        if course.schema.is_some() {
            return Ok(());
        }
        let could_emit = |id: &IdBuf| {
            self.snapshot
                .policies()
                .could_emit(self.principal, id.as_id())
        };
        let is_settled =
            || course.type_id.as_id().last().minor.is_some() && self.attributes.are_known();
        if self.snapshot.has_remote
            && !self.context.absent.contains(&course.type_id)
            && (could_emit(&course.type_id) || self.instances.iter().any(could_emit))
            && !(is_settled() && self.ruling().is_denied())
        {
            return Err(Box::new(Verdict::Pending(course.type_id.clone())));
        }
        self.body.refuse_broken_json()
    }
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Box::new(Verdict::Rejected(rejection))
    }
}
