//! The first stage: reads the headers and the body once, and finds the event's type.

use std::borrow::Cow;

use super::{
    Context, Reason, Snapshot,
    decision::{Case, Stop, refuse},
    delivery::MAX_HOPS,
    plan::Casts,
};
use crate::{
    event::{
        Attributes, Claims, Defect, Event, Named,
        cloudevent::{self, Envelope},
        json::{Node, ScanError, scan},
        without_bom,
    },
    id::IdBuf,
    policy::Principal,
    schema::{BodyError, Type, Violation},
};

/// What the schema applies to.
pub(super) enum Data<'a> {
    Tombstone,
    Json(Node<'a>),
    /// Bytes of another format, and how they do not fit their type.
    Bytes(&'a [u8], Vec<Violation>),
    /// Bytes that are not JSON, of a type that is not registered.
    Unknown(&'a [u8], &'a ScanError),
}

/// An event's body, read.
pub(super) struct Body<'a> {
    pub(super) data: Data<'a>,
    /// The CloudEvent around the data.
    pub(super) envelope: Option<Envelope<'a>>,
    /// How many gateways it has passed.
    pub(super) hops: u8,
}

impl Body<'_> {
    /// With no schema to say what format it has, a body that starts as JSON must be JSON.
    pub(super) fn refuse_broken_json(&self) -> Result<(), Stop> {
        match self.data {
            Data::Unknown(bytes, error)
                if matches!(
                    without_bom(bytes).trim_ascii_start(),
                    [] | [b'{' | b'[' | b'"', ..]
                ) =>
            {
                Err(malformed(error))
            }
            _ => Ok(()),
        }
    }
}

fn malformed(detail: impl ToString) -> Stop {
    refuse(Reason::Malformed, detail.to_string())
}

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

#[inline]
fn check_size(event: &Event, most: usize) -> Result<(), Stop> {
    let size = match (&event.defect, &event.body) {
        (Some(Defect::TooLarge(size)), _) => format!("{size} or more"),
        (_, Some(body)) if body.len() > most => body.len().to_string(),
        _ => return Ok(()),
    };
    Err(refuse(
        Reason::TooLarge,
        format!("the body has {size} bytes, and the limit is {most}"),
    ))
}

#[inline]
fn hops(event: &Event) -> Result<u8, Stop> {
    let mut most = 0;
    for header in event.headers.iter().filter(|header| header.is("gts-hops")) {
        let digits = (header.text().map(str::trim))
            .filter(|text| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
            .ok_or_else(|| malformed("the header `gts-hops` is not a whole number"))?;
        most = most.max(digits.parse().unwrap_or(u8::MAX));
    }
    if usize::from(most) >= MAX_HOPS {
        return Err(refuse(
            Reason::Loop,
            format!("`gts-hops` has reached {MAX_HOPS}: the event is going round in a circle"),
        ));
    }
    Ok(most)
}

/// Adds the headers' claims. Says whether the content type, if there is one, is a structured CloudEvent's.
#[inline]
fn read_headers<'a>(event: &'a Event, claims: &mut Claims<'a>) -> Result<Option<bool>, Stop> {
    let (mut is_structured, mut has_attributes) = (None, false);
    for header in &event.headers {
        has_attributes |= header.starts_with("ce");
        if header.is("gts-type") {
            claims.add_header(header);
        } else if header.is("content-type") {
            let marks = header.marks_structured_cloudevent();
            if is_structured
                .replace(marks)
                .is_some_and(|before| before != marks)
            {
                return Err(malformed(
                    "one `content-type` says that the body is a CloudEvent, and another that it is not",
                ));
            }
        }
    }
    if has_attributes {
        cloudevent::read_headers(event, claims).map_err(malformed)?;
    }
    Ok(is_structured)
}
