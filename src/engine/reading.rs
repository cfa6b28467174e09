//! The first stage: reads the headers and the body once, and finds the event's type.

use std::borrow::Cow;

use super::{
    Reason, Snapshot,
    body::{Body, Data},
    case::{Case, Context},
    leg::Casts,
    preamble::{check_size, hops, read_headers},
    stop::{Stop, malformed, refuse},
};
use crate::{
    event::{
        Attributes, Claims, Defect, Event, Named,
        cloudevent::Envelope,
        json::{Node, ScanError, scan},
        without_bom,
    },
    id::IdBuf,
    policy::Principal,
    schema::{BodyError, Type},
};

/// The data before its type is known: as JSON, if it is that, and as bytes, if it has any.
struct Raw<'a> {
    json: Option<Result<Node<'a>, &'a ScanError>>,
    bytes: Option<&'a [u8]>,
    envelope: Option<Envelope<'a>>,
}

struct Reader<'a> {
    snapshot: &'a Snapshot,
    principal: &'a Principal,
    event: &'a Event,
    context: &'a Context<'a>,
    hops: u8,
}

/// Reads `event`, and hands it to `then`, since what is read borrows from this call.
#[inline]
pub(super) fn read<T>(
    snapshot: &Snapshot,
    principal: &Principal,
    event: &Event,
    context: &Context<'_>,
    then: impl FnOnce(&Case<'_>) -> Result<T, Stop>,
) -> Result<T, Stop> {
    check_size(event, snapshot.events().max_bytes)?;
    let reader = Reader {
        snapshot,
        principal,
        event,
        context,
        hops: hops(event)?,
    };
    if let Some(Defect::Malformed(detail)) = &event.defect {
        return Err(malformed(detail));
    }
    let scanned = event.body.as_deref().map(|body| scan(without_bom(body)));
    let (text, decoded, inner);
    let mut claims = Claims::default();
    let mut raw = Raw {
        json: scanned
            .as_ref()
            .map(|it| it.as_ref().map(|scan| scan.root())),
        bytes: event.body.as_deref(),
        envelope: None,
    };
    let is_structured = read_headers(event, &mut claims)?;
    match (raw.json, is_structured) {
        (Some(Err(error)), Some(true)) => return Err(malformed(error)),
        (Some(Ok(root)), _) if is_structured.unwrap_or_else(|| Envelope::is_recognized(root)) => {
            let envelope = Envelope::open(root, &mut claims).map_err(malformed)?;
            raw.envelope = Some(envelope);
            if let Some(data) = envelope.data() {
                text = data.as_str();
                (raw.json, raw.bytes) = (Some(Ok(data)), text.as_deref().map(str::as_bytes));
            } else {
                decoded = envelope.decoded().map_err(malformed)?;
                inner = scan(without_bom(&decoded));
                (raw.json, raw.bytes) = (
                    Some(inner.as_ref().map(|scan| scan.root())),
                    Some(decoded.as_slice()),
                );
            }
        }
        _ => {}
    }
    if let Some(Ok(root)) = raw.json {
        claims.add_fields(root, &snapshot.events().id_fields);
    }
    reader.identify(&claims, &raw, then)
}

impl Reader<'_> {
    #[inline]
    fn identify<T>(
        &self,
        claims: &Claims<'_>,
        raw: &Raw<'_>,
        then: impl FnOnce(&Case<'_>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let Self {
            snapshot,
            principal,
            event,
            context,
            hops,
        } = *self;
        // A body that is not JSON, and has no type to say what else it is, is malformed first.
        let unnamed = |reason, detail: String| {
            raw.json
                .and_then(Result::err)
                .map_or_else(|| refuse(reason, detail), malformed)
        };
        let by_default = || {
            context.default_type.map(|id| Named {
                type_text: id.as_str().into(),
                instances: Vec::new(),
            })
        };
        let Named {
            type_text,
            mut instances,
        } = (claims.agree(|id| snapshot.catalog().get(id).is_some()))
            .map_err(|detail| unnamed(Reason::InvalidId, detail))?
            .or_else(by_default)
            .ok_or_else(|| unnamed(Reason::MissingId, missing(snapshot, raw)))?;
        let plan = snapshot
            .plan(principal, &type_text, Casts::On)
            .map_err(|_| unnamed(Reason::InvalidId, claims.fault()))?;
        for id in instances
            .iter_mut()
            .filter(|id| id.as_id().parent().is_some())
        {
            *id = id.as_id().retyped(plan.course.type_id.as_id());
        }
        let (data, decoded) = data(raw, plan.course.schema.as_deref())
            .map_err(|detail| typed(detail, &plan.course.type_id))?;
        let decoded = decoded
            .as_deref()
            .map(|text| scan(text.as_bytes()))
            .transpose()
            .map_err(malformed)?;
        let attributes = match (&data, &decoded) {
            (Data::Json(root), _) => Attributes::Of(*root),
            (_, Some(decoded)) => Attributes::Of(decoded.root()),
            _ => Attributes::Unknown,
        };
        let body = &Body {
            data,
            envelope: raw.envelope,
            hops,
        };
        then(&Case {
            snapshot,
            principal,
            context,
            event,
            body,
            plan: &plan,
            instances: &instances,
            attributes,
        })
    }
}

fn typed(detail: Cow<'_, str>, type_id: &IdBuf) -> Stop {
    super::Rejection {
        type_id: Some(type_id.clone()),
        ..super::Rejection::new(Reason::Malformed, detail)
    }
    .into()
}

/// The data in its type's format and, if that is not JSON, the attributes that it decodes to.
#[inline]
fn data<'a>(
    raw: &Raw<'a>,
    schema: Option<&Type>,
) -> Result<(Data<'a>, Option<String>), Cow<'static, str>> {
    match (raw.json, schema) {
        (None, _) => Ok((Data::Tombstone, None)),
        (_, Some(schema)) if !schema.is_json() => {
            let bytes = raw.bytes.ok_or(
                "the type's format is not JSON, so a CloudEvent carries it in `data_base64`",
            )?;
            match schema.decode(bytes) {
                Ok(attributes) => Ok((Data::Bytes(bytes, Vec::new()), attributes)),
                Err(BodyError::Violations(violations)) => {
                    Ok((Data::Bytes(bytes, violations), None))
                }
                Err(BodyError::Malformed(detail)) => Err(detail.into()),
            }
        }
        (Some(Ok(root)), _) => Ok((Data::Json(root), None)),
        (Some(Err(error)), Some(_)) => Err(error.to_string().into()),
        (Some(Err(error)), None) => Ok((Data::Unknown(raw.bytes.unwrap_or_default(), error), None)),
    }
}

fn missing(snapshot: &Snapshot, raw: &Raw<'_>) -> String {
    match (raw.envelope, raw.json) {
        (Some(_), _) => {
            "neither `type` nor `dataschema` of the CloudEvent holds a GTS identifier".to_owned()
        }
        (_, None) => "a tombstone names its type in the `gts-type` header".to_owned(),
        _ => format!(
            "the event names no type: put a GTS identifier in the `gts-type` header, or in one of the fields `{}`",
            snapshot.events().id_fields.join("`, `")
        ),
    }
}
