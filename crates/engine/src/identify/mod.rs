//! The first step of both halves: reads an event once and finds its type. It gives an [`Identified`].

mod body;
mod headers;

use std::sync::Arc;

use gts_gateway_event::cloudevent::Envelope;
use gts_gateway_event::json::OwnedScan;
use gts_gateway_event::{ClaimedType, Claims, EventRef, TransportError};
use gts_gateway_id::{IdBuf, IdError};
use gts_gateway_policy::{Action, Principal, Rule};

pub(crate) use self::body::{Body, Data};
pub(crate) use self::headers::hops;
use self::headers::{Framing, read_headers, verify_size};
use crate::plan::TypePlan;
use crate::{Context, Reason, Rejection, Snapshot};

/// Stands for the type of an event that names none, when shadow mode lets it through.
pub(crate) const UNKNOWN_TYPE: &str = "gts.x.gateway._.unknown.v1~";

/// An event whose type is known. It borrows the event's bytes and owns what was parsed from them.
pub(crate) struct Identified<'a> {
    pub(crate) body: Body<'a>,
    /// The event's own identifiers, under its resolved type.
    pub(crate) instances: Vec<IdBuf>,
    /// How many gateways it has passed.
    pub(crate) hops: u8,
}

/// Reads `event`. `find_plan` looks up the claimed type, so one cache lookup serves the whole half.
///
/// A body stays undecoded if `is_denied` knows that its values cannot matter. A decoder's errors
/// would tell the sender about a schema that it has no right to.
#[inline]
pub(crate) fn identify<'a, P: AsRef<TypePlan>>(
    snapshot: &Snapshot,
    event: EventRef<'a>,
    context: &Context<'_>,
    find_plan: impl FnOnce(&str) -> Result<Arc<P>, IdError>,
    is_denied: impl FnOnce(&P, &[IdBuf]) -> bool,
) -> Result<(Identified<'a>, Arc<P>), Box<Rejection>> {
    verify_size(event, snapshot.events().max_bytes)?;
    let hops = hops(event)?;
    if let Some(TransportError::Malformed(detail)) = event.transport_error {
        return Err(Rejection::malformed(detail));
    }
    let mut body = Body::scan(event.body);
    let mut unwrapped = None;
    let mut claims = Claims::default();
    let Framing {
        is_structured,
        is_binary,
    } = read_headers(event, &mut claims)?;
    let (mut json, mut is_envelope) = (body.root(), false);
    match (json, is_structured) {
        (Some(Err(error)), Some(true)) => return Err(Rejection::malformed(error)),
        (Some(Ok(root)), _) if is_structured.unwrap_or_else(|| Envelope::is_recognized(root)) => {
            let envelope = Envelope::parse(root, &snapshot.events().id_fields, &mut claims)
                .map_err(Rejection::malformed)?;
            is_envelope = true;
            json = Some(match envelope.data() {
                Some(data) => Ok(data),
                None => {
                    let bytes = envelope.decoded().map_err(Rejection::malformed)?;
                    unwrapped.insert(OwnedScan::new(bytes)).root()
                }
            });
        }
        _ => {}
    }
    if let Some(Ok(root)) = json {
        claims.add_fields(root, &snapshot.events().id_fields);
    }

    // Without a type to name another format, a body that is not JSON is reported as malformed.
    let untyped = |reason, detail: String| match json {
        Some(Err(error)) if !is_envelope && !is_binary => Rejection::malformed(error),
        _ => Rejection::boxed(reason, detail),
    };
    let by_default = || {
        context.default_type.map(|id| ClaimedType {
            type_text: id.as_str().into(),
            instances: Vec::new(),
        })
    };
    let ClaimedType {
        type_text,
        mut instances,
    } = (claims.resolve(|id| snapshot.catalog().get(id).is_some()))
        .map_err(|detail| untyped(Reason::InvalidId, detail))?
        .or_else(by_default)
        .ok_or_else(|| untyped(Reason::MissingId, missing_id(snapshot, event, is_envelope)))?;
    let plan = find_plan(&type_text).map_err(|_| untyped(Reason::InvalidId, claims.fault()))?;
    drop(type_text);
    drop(claims);

    let TypePlan {
        type_id, schema, ..
    } = (*plan).as_ref();
    for id in instances
        .iter_mut()
        .filter(|id| id.as_id().parent().is_some())
    {
        *id = id.as_id().retyped(type_id.as_id());
    }
    if is_envelope {
        body.set_envelope(unwrapped);
    }
    if is_envelope || is_binary {
        body.allow_no_data(schema.as_deref());
    }
    let is_plain_json =
        matches!(body.json(), Some(Ok(_))) && schema.as_ref().is_none_or(|it| it.is_json());
    if !is_plain_json && !is_denied(&plan, &instances) {
        body.decode(schema.as_deref()).map_err(|detail| Rejection {
            type_id: Some(type_id.clone()),
            ..Rejection::new(Reason::Malformed, detail)
        })?;
    }
    Ok((
        Identified {
            body,
            instances,
            hops,
        },
        plan,
    ))
}

impl Identified<'_> {
    /// A rejection with all that is known of the event.
    #[cold]
    pub(crate) fn rejection(
        &self,
        plan: &TypePlan,
        reason: Reason,
        detail: impl Into<String>,
        rule: Option<&Arc<Rule>>,
    ) -> Box<Rejection> {
        Box::new(Rejection {
            type_id: Some(plan.type_id.clone()),
            instance: self.instances.first().cloned(),
            rule: rule.cloned(),
            ..Rejection::new(reason, detail)
        })
    }

    /// Whether to fetch a missing type from the remote registry. Nothing is fetched for a principal
    /// that no allow could match.
    pub(crate) fn may_fetch(
        &self,
        snapshot: &Snapshot,
        type_id: &IdBuf,
        context: &Context<'_>,
        principal: &Principal,
        action: Action,
    ) -> bool {
        let could_allow = |id: &IdBuf| {
            snapshot
                .policies()
                .could_allow(principal, action, id.as_id())
        };
        snapshot.has_remote
            && !context.absent.contains(type_id)
            && (could_allow(type_id) || self.instances.iter().any(could_allow))
    }
}

#[cold]
fn missing_id(snapshot: &Snapshot, event: EventRef<'_>, is_envelope: bool) -> String {
    match event.body {
        _ if is_envelope => {
            "neither `type` nor `dataschema` of the CloudEvent holds a GTS identifier".to_owned()
        }
        None => "a tombstone names its type in the `gts-type` header".to_owned(),
        Some(_) => format!(
            "the event names no type: put a GTS identifier in the `gts-type` header, or in one of the fields `{}`",
            snapshot.events().id_fields.join("`, `")
        ),
    }
}
