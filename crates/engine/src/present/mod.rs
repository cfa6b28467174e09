//! [`present`], the reader half: decides what a reader may see of an event. The result is a
//! [`View`].

mod metadata;
mod rewrite;
mod view;
mod visible;

use bytes::Bytes;
use gts_gateway_event::{EventRef, Header};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::{Action, Principal};

pub(crate) use self::rewrite::{Changes, Failure, Sent};
pub use self::view::{Rewritten, View, Withheld};
pub(crate) use self::visible::Visible;
use crate::admit::violations;
use crate::identify::{Lookup, UNKNOWN_TYPE, identify};
use crate::route::CastTo;
use crate::{Context, Snapshot};

/// Who reads an event, and in which version.
#[derive(Debug, Clone, Copy)]
pub struct Reader<'a> {
    /// Its `subscribe` rules and its masks say what it may see.
    pub principal: &'a Principal,
    /// The version that it gets.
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

/// Identifies an event, authorizes its reader, casts it and masks it. It needs no producer and no
/// route.
///
/// Shadow mode never shows a reader more. The event may have reached its broker without passing
/// [`admit`](crate::admit()), so it is validated before a cast or a mask.
pub fn present(
    snapshot: &Snapshot,
    reader: Reader<'_>,
    event: EventRef<'_>,
    context: &Context<'_>,
) -> Result<View, Withheld> {
    run_steps(snapshot, reader, true, event, context).map_err(|it| concealed(snapshot, it))
}

impl Snapshot {
    /// Masks an event for a caller whom other rules let see it, such as one who lists dead letters.
    /// It authorizes nothing and casts nothing. A caller without masks gets any event, even one that
    /// cannot be read.
    pub fn mask_for(
        &self,
        caller: &Principal,
        event: EventRef<'_>,
        context: &Context<'_>,
    ) -> Result<View, Withheld> {
        let renewed = self.policies().renewed(caller);
        let reader = Reader {
            principal: renewed.as_ref().unwrap_or(caller),
            version: CastTo::AsSent,
        };
        run_steps(self, reader, false, event, context).or_else(|withheld| {
            match IdBuf::parse(UNKNOWN_TYPE) {
                Ok(type_id) if !self.policies().has_masks(reader.principal) => Ok(View {
                    type_id,
                    rewritten: None,
                }),
                _ => Err(concealed(self, withheld)),
            }
        })
    }
}

#[cold]
fn concealed(snapshot: &Snapshot, mut withheld: Withheld) -> Withheld {
    if let Withheld::Unreadable(rejection) = &mut withheld {
        snapshot.conceal(rejection);
    }
    withheld
}

#[inline]
fn run_steps(
    snapshot: &Snapshot,
    reader: Reader<'_>,
    authorizes: bool,
    sent: EventRef<'_>,
    context: &Context<'_>,
) -> Result<View, Withheld> {
    let renewed = snapshot.policies().renewed(reader.principal);
    let principal = renewed.as_ref().unwrap_or(reader.principal);
    let find_plan = |claimed: &str| snapshot.reader_plan(principal, reader.version, claimed);
    let lookup = Lookup {
        snapshot,
        context,
        principal,
        action: Action::Subscribe,
    };
    let (event, cached) = identify(&lookup, sent, find_plan, |_, _| false)?;
    let (type_plan, plan) = (&*cached.type_plan, &cached.reader);
    let type_id = type_plan.type_id.clone();
    if type_plan.schema.is_none() {
        if event.may_fetch(snapshot, &type_id, context, principal, Action::Subscribe) {
            return Err(Withheld::Pending(type_id));
        }
        event
            .body
            .reject_broken_json()
            .map_err(Withheld::Unreadable)?;
    }
    if let Some(id) = type_plan.pending(context) {
        return Err(Withheld::Pending(id.clone()));
    }
    let visible = match authorizes {
        true => plan.authorize(snapshot, Some(principal), &event),
        false => Some(plan.waive(snapshot, Some(principal), &event)),
    };
    let changes = visible.ok_or(Failure::Denied).and_then(|visible| {
        if let Some(schema) = type_plan.schema.as_ref().filter(|_| plan.reads_body())
            && let Some([first, ..]) = violations(schema, event.body.data()).as_deref_mut()
        {
            type_plan.tagged(snapshot).conceal(first);
            return Err(Failure::Cast(format!(
                "it does not fit its own type: {first}"
            )));
        }
        visible.changes(Sent::valid(type_plan, sent), false)
    });
    match changes {
        Ok(changes) => Ok(View {
            rewritten: changes.map(|it| Box::new(whole(*it, sent, &type_id, &plan.delivered))),
            type_id,
        }),
        Err(Failure::Denied) => Err(Withheld::Denied {
            type_id: Some(type_id),
        }),
        Err(Failure::Cast(detail) | Failure::Mask(detail)) => {
            Err(Withheld::CastFailed { type_id, detail })
        }
    }
}

/// The event with its changes. A relay sets `gts-*` headers anew, but here those that came in stay.
#[inline(never)]
fn whole(changes: Changes, sent: EventRef<'_>, from: &IdBuf, to: &IdBuf) -> Rewritten {
    let mut headers = changes.headers.unwrap_or_else(|| sent.headers.to_vec());
    let is_cast = from != to;
    for header in (headers.iter_mut()).filter(|header| is_cast && header.is("gts-type")) {
        let claim = header.text().and_then(|text| Id::parse(text).ok());
        let id = claim.map_or_else(|| to.clone(), |claim| claim.retyped(to.as_id()));
        *header = Header::new(header.name.clone(), id.to_string());
    }
    Rewritten {
        type_id: to.clone(),
        body: (changes.body).or_else(|| sent.body.map(Bytes::copy_from_slice)),
        key: (changes.key).unwrap_or_else(|| sent.key.map(Bytes::copy_from_slice)),
        headers,
        is_cast,
        is_masked: changes.is_masked,
    }
}
