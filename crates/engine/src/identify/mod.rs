//! The first step of both halves: reads an event once and finds its type. It gives an [`Identified`].

mod body;
mod decoded;
mod frame;
mod headers;
mod lookup;
mod names;
mod reframe;

use std::sync::Arc;

use gts_gateway_event::cloudevent::Envelope;
use gts_gateway_event::json::OwnedScan;
use gts_gateway_event::{ClaimedType, Claims, EventRef, TransportError};
use gts_gateway_id::{IdBuf, IdError};
use gts_gateway_policy::{Action, Principal, Rule};

pub(crate) use self::body::{Body, Data};
use self::frame::Framing;
pub(crate) use self::headers::hops;
use self::headers::{Form, read_headers, verify_size};
pub(crate) use self::lookup::Lookup;
pub use self::names::NameMapping;
use self::names::Names;
use crate::plan::TypePlan;
use crate::{Context, NotAdmitted, Reason, Rejection, SchemaRequest, Snapshot};

/// Stands for the type of an event that names none, when shadow mode lets it through.
pub const UNKNOWN_TYPE: &str = "gts.x.gateway._.unknown.v1~";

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
    lookup: &Lookup<'_, '_>,
    event: EventRef<'a>,
    find_plan: impl FnOnce(&str) -> Result<Arc<P>, IdError>,
    is_denied: impl FnOnce(&P, &[IdBuf]) -> bool,
) -> Result<(Identified<'a>, Arc<P>), NotAdmitted> {
    let (snapshot, settings) = (lookup.snapshot, lookup.snapshot.events());
    verify_size(event, settings.max_bytes)?;
    let hops = hops(event)?;
    if let Some(TransportError::Malformed(detail)) = event.transport_error {
        return Err(Rejection::malformed(detail).into());
    }
    let (mut body, mut unwrapped);
    let mut claims = Claims::default();
    let Form {
        schema_id,
        is_structured,
        is_binary,
    } = read_headers(event, &mut claims)?;
    let mut names = (!settings.names.is_empty()).then(Box::<Names>::default);
    if let Some(names) = &mut names {
        names.read_headers(&settings.names, event.headers, &mut claims)?;
    }
    let framing = frame::read(lookup, event, schema_id, &claims)?;
    (body, unwrapped) = match framing {
        Framing::Known(frame, schema, payload) => {
            claims.add("schema id", schema.id().as_str().into());
            (Body::framed(frame, schema, payload), None)
        }
        _ => (Body::scan(event.body), None),
    };

    let (mut json, mut envelope) = (body.root(), None);
    let is_recognized = |root| body.frame.is_none() && Envelope::is_recognized(root);
    match (json, is_structured) {
        (_, Some(true)) if body.frame.is_some() => {
            let detail = "a record with a schema id cannot be a CloudEvent in structured mode";
            return Err(Rejection::malformed(detail).into());
        }
        (Some(Err(error)), Some(true)) => return Err(Rejection::malformed(error).into()),
        (Some(Ok(root)), declared) if declared.unwrap_or_else(|| is_recognized(root)) => {
            let parsed = Envelope::parse(root, &settings.id_fields, &mut claims)
                .map_err(Rejection::malformed)?;
            envelope = Some(root);
            json = Some(match parsed.data() {
                Some(data) => Ok(data),
                None => {
                    let bytes = parsed.decoded().map_err(Rejection::malformed)?;
                    unwrapped.insert(OwnedScan::new(bytes)).root()
                }
            });
        }
        _ => {}
    }
    let (is_envelope, mut root) = (envelope.is_some(), json.and_then(Result::ok));
    if let Some(names) = &mut names {
        // The schema of a frame or a CloudEvent applies to all of its data.
        if body.frame.is_none() && !is_envelope {
            root = names.unwrap(&settings.names, root, &mut claims)?;
        }
        names.read_body(&settings.names, envelope, root, &mut claims)?;
    }
    if let Some(root) = root {
        claims.add_fields(root, &settings.id_fields);
    }

    // Without a type to name another format, a body that is not JSON is reported as malformed.
    let untyped = |reason, detail: String| match (&framing, json) {
        (Framing::Unknown(unknown), _) => unknown.rejection(lookup),
        (Framing::None, Some(Err(error))) if !is_envelope && !is_binary => {
            Rejection::malformed(error)
        }
        _ => Rejection::boxed(reason, detail),
    };
    let by_default = || {
        lookup.context.default_type.map(|id| ClaimedType {
            type_text: id.as_str().into(),
            instances: Vec::new(),
        })
    };
    let missing_id = || {
        let unmapped = names.as_ref().and_then(|names| names.unmapped.clone());
        unmapped.unwrap_or_else(|| missing_id(snapshot, event, is_envelope))
    };
    let ClaimedType {
        type_text,
        mut instances,
    } = (claims.resolve(|id| snapshot.catalog().get(id).is_some()))
        .map_err(|detail| untyped(Reason::InvalidId, detail))?
        .or_else(by_default)
        .ok_or_else(|| untyped(Reason::MissingId, missing_id()))?;
    let plan = find_plan(&type_text).map_err(|_| untyped(Reason::InvalidId, claims.fault()))?;
    drop(type_text);
    drop(claims);
    body.names = names;

    let TypePlan {
        type_id, schema, ..
    } = (*plan).as_ref();
    if let Framing::Unknown(unknown) = framing
        && !unknown.is_left_to(schema.as_deref(), event.body)
    {
        return Err(unknown.rejection(lookup).into());
    }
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
        body.decode((*plan).as_ref(), snapshot).map_err(|detail| {
            Box::new(Rejection {
                type_id: Some(type_id.clone()),
                ..Rejection::new(Reason::Malformed, detail)
            })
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
            && SchemaRequest::of(type_id.as_id()).is_none()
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
