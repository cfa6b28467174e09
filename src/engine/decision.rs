//! [`decide`]: the stages in their order.

use super::{
    Rejection, Snapshot, Verdict,
    case::{Case, Context},
    reading,
    stop::Stop,
};
use crate::{event::Event, id::IdBuf, policy::Principal};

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
