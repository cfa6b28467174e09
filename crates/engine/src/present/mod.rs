//! [`present`], the reader half: decides what a reader may see of an event. The result is a
//! [`View`].

mod view;

use bytes::Bytes;
use gts_gateway_event::json::OwnedScan;
use gts_gateway_event::{Attributes, EventRef, cloudevent};
use gts_gateway_id::Id;
use gts_gateway_policy::{Action, Grants, Principal};

pub use self::view::{Rewritten, View, Withheld};
use crate::admit::violations;
use crate::identify::{Data, Identified, Lookup, identify};
use crate::plan::{Cast, ReaderPlan};
use crate::route::CastTo;
use crate::{Context, Snapshot};

/// Who reads an event, and in which version.
#[derive(Debug, Clone, Copy)]
pub struct Reader<'a> {
    /// Its `subscribe` rules say what it may see.
    pub principal: &'a Principal,
    /// The minor that it gets.
    pub version: CastTo,
}

impl<'a> Reader<'a> {
    /// A reader who gets the versions that its principal `accepts`.
    pub fn new(principal: &'a Principal) -> Self {
        Self {
            principal,
            version: CastTo::Accepted,
        }
    }
}

/// Identifies an event, authorizes its reader and casts it. It needs no producer and no route.
///
/// Shadow mode never shows a reader more. The event may have reached its broker without passing
/// [`admit`](crate::admit()), so it is validated before a cast.
pub fn present(
    snapshot: &Snapshot,
    reader: Reader<'_>,
    event: EventRef<'_>,
    context: &Context<'_>,
) -> Result<View, Withheld> {
    let renewed = snapshot.policies().renewed(reader.principal);
    let principal = renewed.as_ref().unwrap_or(reader.principal);
    let find_plan = |claimed: &str| snapshot.reader_plan(principal, reader.version, claimed);
    let sent = event;
    let lookup = Lookup {
        snapshot,
        context,
        principal,
        action: Action::Subscribe,
    };
    let (event, cached) = identify(&lookup, event, find_plan, |_, _| false)?;
    let (type_id, schema) = (&cached.type_plan.type_id, &cached.type_plan.schema);
    if schema.is_none() {
        if event.may_fetch(snapshot, type_id, context, principal, Action::Subscribe) {
            return Err(Withheld::Pending(type_id.clone()));
        }
        event
            .body
            .reject_broken_json()
            .map_err(Withheld::Unreadable)?;
    }
    let visible =
        (cached.reader.authorize(snapshot, Some(principal), &event)).ok_or(Withheld::Denied)?;
    if let (Some(schema), Some(_)) = (schema, cached.reader.target())
        && let Some([first, ..]) = violations(schema, event.body.data()).as_deref()
    {
        return Err(Withheld::CastFailed(format!(
            "it does not fit its own type: {first}"
        )));
    }
    let mut view = visible.cast(false)?;
    if let Some(rewritten) = &mut view.0 {
        rewritten.key = sent.key.map(Bytes::copy_from_slice);
        rewritten.headers = sent.headers.to_vec();
        for header in &mut rewritten.headers {
            cloudevent::retype_header(header, rewritten.type_id.as_id());
        }
    }
    Ok(view)
}

/// Proof that a reader's rules allow an event as it was sent.
#[derive(Clone, Copy)]
pub(crate) struct Visible<'a> {
    snapshot: &'a Snapshot,
    plan: &'a ReaderPlan,
    /// A route without a subscriber has none, and sees every event.
    principal: Option<&'a Principal>,
    event: &'a Identified<'a>,
}

impl ReaderPlan {
    #[inline]
    pub(crate) fn authorize<'a>(
        &'a self,
        snapshot: &'a Snapshot,
        principal: Option<&'a Principal>,
        event: &'a Identified<'a>,
    ) -> Option<Visible<'a>> {
        let visible = Visible {
            snapshot,
            plan: self,
            principal,
            event,
        };
        (self.grants.is_none() || visible.allows(event.body.attributes())).then_some(visible)
    }
}

impl Visible<'_> {
    /// The reader needs an allow on the type that it gets, and no deny on the type that was sent.
    fn allows(&self, attributes: Attributes<'_>) -> bool {
        let (Some(grants), Some(principal)) = (&self.plan.grants, self.principal) else {
            return self.plan.grants.is_none();
        };
        let allows = |delivered: &Grants, sent: Option<&Grants>| {
            delivered.decide(principal, attributes).allows()
                && !sent.is_some_and(|sent| sent.decide(principal, attributes).forbids())
        };
        let (policies, instances) = (self.snapshot.policies(), &self.event.instances);
        if instances.is_empty() || !policies.has_instance_rules() {
            return allows(&grants.delivered, grants.sent.as_ref());
        }
        instances.iter().all(|id| {
            let with = |grants, id: Id<'_>| {
                policies.with_instance(grants, principal, Action::Subscribe, id)
            };
            let as_delivered = id.as_id().retyped(self.plan.delivered.as_id());
            let sent = grants.sent.as_ref().map(|sent| with(sent, id.as_id()));
            allows(
                &with(&grants.delivered, as_delivered.as_id()),
                sent.as_ref(),
            )
        })
    }

    /// Casts the event, if the reader needs that. With `needs_defaults`, the view's attributes
    /// include the defaults that the cast filled in.
    #[inline]
    pub(crate) fn cast(self, needs_defaults: bool) -> Result<View, Withheld> {
        match &self.plan.cast {
            Ok(None) => Ok(View(None)),
            Ok(Some(cast)) => self.rewrite(cast, needs_defaults || self.plan.has_predicates),
            Err(cause) => Err(Withheld::CastFailed(cause.clone())),
        }
    }

    #[inline(never)]
    fn rewrite(
        self,
        Cast { target, plan, .. }: &Cast,
        needs_defaults: bool,
    ) -> Result<View, Withheld> {
        let (body, sent) = (&self.event.body, self.event.body.attributes());
        let renamed = body.headers_for(target).map_err(Withheld::CastFailed)?;
        let view = |body, filled| {
            View(Some(Box::new(Rewritten {
                type_id: target.id().clone(),
                body,
                key: None,
                headers: Vec::new(),
                filled,
                renamed,
            })))
        };
        let cast = match body.data() {
            Data::Tombstone => return Ok(view(None, None)),
            Data::Json(root) => plan.apply_json(root, &self.snapshot.events().id_fields),
            Data::Bytes(bytes, _) | Data::Unknown(bytes, _) => plan.apply_bytes(bytes),
        }
        .map_err(|error| Withheld::CastFailed(error.detail))?;

        let mut filled = None;
        if cast.filled && needs_defaults && sent.are_known() {
            let unreadable =
                || Withheld::CastFailed("the result of the cast cannot be read".to_owned());
            let decoded = if target.is_json() {
                None
            } else {
                target.decode(&cast.body).map_err(|_| unreadable())?
            };
            let values = filled.insert(OwnedScan::new(
                decoded.map_or_else(|| cast.body.clone(), Vec::from),
            ));
            values.root().map_err(|_| unreadable())?;
        }
        let whole = match body.envelope() {
            Some(envelope) => {
                let id_fields = &self.snapshot.events().id_fields;
                envelope.rewritten(&cast.body, target.is_json(), target.id().as_id(), id_fields)
            }
            None if body.lacks_data => Vec::new(),
            None => cast.body,
        };
        let whole = body.reframe(whole, target).map_err(Withheld::CastFailed)?;
        let has_defaults = filled.is_some();
        let view = view(Some(Bytes::from(whole)), filled);
        if has_defaults && !self.allows(view.attributes(sent)) {
            return Err(Withheld::Denied);
        }
        Ok(view)
    }
}
