//! Reads Confluent's frame, before the payload or in a header, and finds the type that it names.

use std::sync::Arc;

use gts_gateway_event::frame::{self, FrameError, SchemaId, VALUE_HEADER};
use gts_gateway_event::{Claims, EventRef, Header};
use gts_gateway_id::{Id, excerpt};
use gts_gateway_schema::{Format, Selection, Type};

use super::lookup::Lookup;
use crate::{NotAdmitted, Reason, Rejection};

/// How many subjects a rejection lists.
const MAX_LISTED: usize = 8;

/// Where a record has its schema id, and in which form.
#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    pub(super) id: SchemaId,
    pub(super) is_header: bool,
}

/// What the first bytes of a body, or its header, turned out to be.
pub(super) enum Framing<'a, 's> {
    None,
    /// A frame of this type, and the payload without it. A tombstone has none.
    Known(Frame, &'s Type, Option<&'a [u8]>),
    /// It names no schema that we know. The event may still name its type in another way.
    Unknown(Unknown),
}

#[derive(Clone, Copy)]
pub(super) enum Unknown {
    Id(Frame),
    Cut(FrameError),
}

/// Reads the frame. `header` is the event's `__value_schema_id`, which wins over a prefix, and
/// `claims` are those of its other headers.
#[inline]
pub(super) fn read<'a, 's>(
    lookup: &Lookup<'s, '_>,
    event: EventRef<'a>,
    header: Option<&Header>,
    claims: &Claims<'_>,
) -> Result<Framing<'a, 's>, NotAdmitted> {
    match (header, event.body) {
        (Some(header), body) => read_header(lookup, header, body, claims),
        (None, Some(body)) if frame::has_magic(body) => read_prefix(lookup, body, claims),
        _ => Ok(Framing::None),
    }
}

#[inline(never)]
fn read_header<'a, 's>(
    lookup: &Lookup<'s, '_>,
    header: &Header,
    body: Option<&'a [u8]>,
    claims: &Claims<'_>,
) -> Result<Framing<'a, 's>, NotAdmitted> {
    let malformed = |cause| Rejection::malformed(format!("the header `{VALUE_HEADER}`: {cause}"));
    let (id, rest) = SchemaId::read(header.value.as_deref().unwrap_or_default())
        .map_err(|error| malformed(error.to_string()))?;
    let frame = Frame {
        id,
        is_header: true,
    };
    let Some((schema, rest)) = find(lookup, id, rest, || hint(lookup, claims))? else {
        lookup.require(id)?;
        return Ok(Framing::Unknown(Unknown::Id(frame)));
    };
    if !rest.is_empty() {
        return Err(malformed(format!("{} bytes follow its frame", rest.len())).into());
    }
    Ok(Framing::Known(frame, schema, body))
}

#[inline(never)]
fn read_prefix<'a, 's>(
    lookup: &Lookup<'s, '_>,
    body: &'a [u8],
    claims: &Claims<'_>,
) -> Result<Framing<'a, 's>, NotAdmitted> {
    let (id, rest) = match SchemaId::read(body) {
        Ok(read) => read,
        Err(error) => return Ok(Framing::Unknown(Unknown::Cut(error))),
    };
    // A registry's ids are positive 32-bit integers, so this body has no frame.
    if matches!(id, SchemaId::Number(number) if number.cast_signed() < 0) {
        return Ok(Framing::None);
    }
    let frame = Frame {
        id,
        is_header: false,
    };
    let hinted = hint(lookup, claims);
    if hinted.is_some_and(|schema| schema.reads_without_registry(id)) {
        return Ok(Framing::None);
    }
    if let Some((schema, payload)) = find(lookup, id, rest, || hinted)? {
        return Ok(Framing::Known(frame, schema, Some(payload)));
    }
    // A bare Avro datum can start with any bytes, but a registry's ids are below 2^24.
    if body.starts_with(&[0, 0]) || hinted.is_none_or(|schema| schema.format() != Format::Avro) {
        lookup.require(id)?;
    }
    Ok(Framing::Unknown(Unknown::Id(frame)))
}

/// The registered type that the headers claim, or else the source's default.
#[inline]
fn hint<'s>(lookup: &Lookup<'s, '_>, claims: &Claims<'_>) -> Option<&'s Type> {
    let catalog = lookup.snapshot.catalog();
    let found = match claims.resolve(|id| catalog.get(id).is_some()).ok()? {
        Some(claimed) => catalog.resolve(Id::parse(&claimed.type_text).ok()?),
        None => catalog.resolve(lookup.context.default_type?.as_id()),
    };
    found.map(Arc::as_ref)
}

/// The type that `id` and the message indexes at the start of `rest` name, and what follows them.
#[inline]
fn find<'a, 's>(
    lookup: &Lookup<'s, '_>,
    id: SchemaId,
    rest: &'a [u8],
    hint: impl FnOnce() -> Option<&'s Type>,
) -> Result<Option<(&'s Type, &'a [u8])>, NotAdmitted> {
    let versions = lookup.snapshot.catalog().with_schema_id(id);
    let Some(first) = versions.first() else {
        return Ok(None);
    };
    let (indexes, rest) = match first.format() {
        Format::Protobuf => frame::read_indexes(rest).map_err(Rejection::malformed)?,
        _ => (frame::Indexes::new(), rest),
    };
    let message = |version: &'s Arc<Type>| {
        version.message_at(&indexes).map_err(|cause| {
            Box::new(Rejection {
                type_id: Some(version.id().clone()),
                ..Rejection::new(Reason::Malformed, cause)
            })
        })
    };
    let of_topic = lookup.context.topic.and_then(|topic| {
        let with = |suffix: &str| newest(versions, |it| suffix_of(it, topic) == Some(suffix));
        with("value").or_else(|| with(message(first).ok()?.record_name()?))
    });
    let version = match of_topic {
        Some(version) => version,
        None => {
            let version = without_topic(versions, hint);
            lookup.require_topic(id, version.is_some())?;
            version.ok_or_else(|| ambiguous(lookup, id, versions))?
        }
    };
    Ok(Some((message(version)?, rest)))
}

/// The version to take where no subject is named for the record's topic.
#[inline]
fn without_topic<'s>(
    versions: &'s [Arc<Type>],
    hint: impl FnOnce() -> Option<&'s Type>,
) -> Option<&'s Arc<Type>> {
    let subject = match (versions.first(), versions.last()) {
        (Some(first), Some(last)) if subject_of(first) == subject_of(last) => return Some(last),
        _ => hint().map(subject_of),
    };
    newest(versions, |it| Some(subject_of(it)) == subject)
}

/// A subject has one schema twice if it was deleted and registered again.
#[inline]
fn newest(versions: &[Arc<Type>], is_wanted: impl Fn(&Type) -> bool) -> Option<&Arc<Type>> {
    versions.iter().rfind(|version| is_wanted(version))
}

#[inline]
fn subject_of(version: &Type) -> &str {
    version.subject().map_or("", |it| &it.subject)
}

/// What follows `<topic>-` in the version's subject.
#[inline]
fn suffix_of<'s>(version: &'s Type, topic: &str) -> Option<&'s str> {
    subject_of(version).strip_prefix(topic)?.strip_prefix('-')
}

/// It names only the subjects that the principal may use.
#[cold]
fn ambiguous(lookup: &Lookup<'_, '_>, id: SchemaId, versions: &[Arc<Type>]) -> Box<Rejection> {
    let subjects = || versions.chunk_by(|one, other| subject_of(one) == subject_of(other));
    let mut listed: Vec<_> = subjects()
        .filter_map(|versions| versions.last().filter(|it| lookup.may_use(it)))
        .take(MAX_LISTED)
        .map(|it| format!("`{}`", excerpt(subject_of(it), 100)))
        .collect();
    if listed.is_empty() {
        return lookup.denial();
    }
    match subjects().count() - listed.len() {
        0 => {}
        others => listed.push(format!("{others} more")),
    }
    Rejection::boxed(
        Reason::InvalidId,
        format!(
            "the schema id {id} is ambiguous: it serves the subjects {}, and none is the topic's; name the type in `gts-type`",
            listed.join(", ")
        ),
    )
}

impl Unknown {
    /// Whether an event that names `schema` in another way is read as if it had no frame. A type
    /// that is not registered may yet be fetched.
    pub(super) fn is_left_to(self, schema: Option<&Type>, body: Option<&[u8]>) -> bool {
        let Some(schema) = schema else { return true };
        match (self, schema.subject(), schema.format()) {
            (Self::Id(frame), subject, _) if frame.is_header => subject.is_none(),
            (_, None, Format::Avro | Format::Xsd) => true,
            (_, Some(_), Format::Avro) => schema
                .decode_selected(body.unwrap_or_default(), &Selection::default())
                .is_ok(),
            _ => false,
        }
    }

    #[cold]
    pub(super) fn rejection(self, lookup: &Lookup<'_, '_>) -> Box<Rejection> {
        match self {
            Self::Id(frame) => lookup.unknown(frame.id),
            Self::Cut(error) => Rejection::malformed(error),
        }
    }
}
