//! The three framings of a datum, and their headers: [`Frames`].

use gts_gateway_event::frame::SchemaId;
use serde_json::Value;

use super::Avro;
use super::model::Shape;
use crate::language::cursor::{Cursor, DecodeError};
use crate::language::{Place, SchemaError};

const SINGLE_OBJECT: [u8; 2] = [0xc3, 0x01];
const CONFLUENT: [u8; 1] = [0];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Framing {
    /// The datum alone.
    Binary,
    /// `C3 01`, the schema's fingerprint, the datum.
    SingleObject,
    /// `00`, the schema's number in a Confluent registry, the datum.
    Confluent,
}

/// What a schema says about the frames of its bodies.
#[derive(Debug)]
pub(super) struct Frames {
    /// `gts-framing`: the only framing that is accepted.
    pub(super) only: Option<Framing>,
    /// `gts-confluent-id`.
    confluent_id: Option<u32>,
    fingerprint: [u8; 8],
    /// Whether the caller must have removed a Confluent frame.
    needs_outer_frame: bool,
}

impl Avro {
    /// Makes it read and write bare datums only. The engine handles the frames of a subject.
    pub(crate) fn leave_frames_to_caller(&mut self) {
        let only = self.frames.only.replace(Framing::Binary);
        self.frames.needs_outer_frame = only == Some(Framing::Confluent);
    }

    pub(crate) fn needs_outer_frame(&self) -> bool {
        self.frames.needs_outer_frame
    }

    pub(crate) fn reads_without_registry(&self, id: SchemaId) -> bool {
        matches!(
            self.frames.only,
            Some(Framing::Binary | Framing::SingleObject)
        ) || self.frames.confluent_id.map(SchemaId::Number) == Some(id)
    }

    pub(crate) fn is_bytes(&self) -> bool {
        matches!(self.types.get(self.root).shape, Shape::Bytes)
    }

    pub(crate) fn full_name(&self) -> Option<&str> {
        Some(&self.types.get(self.root).name.as_ref()?.full)
    }
}

impl Frames {
    pub(super) fn new(document: &Value, fingerprint: [u8; 8]) -> Result<Self, SchemaError> {
        let schema_error = |key: &str, what: &str| {
            SchemaError::error(
                Place::Pointer(format!("/{key}")),
                format!("`{key}` must be {what}"),
            )
        };
        let only = document.get("gts-framing").map(|name| match name.as_str() {
            Some("binary") => Ok(Framing::Binary),
            Some("single-object") => Ok(Framing::SingleObject),
            Some("confluent") => Ok(Framing::Confluent),
            _ => Err(schema_error(
                "gts-framing",
                "binary, single-object or confluent",
            )),
        });
        let confluent_id = document.get("gts-confluent-id").map(|id| {
            let id = id.as_u64().and_then(|id| u32::try_from(id).ok());
            id.ok_or_else(|| {
                schema_error(
                    "gts-confluent-id",
                    "a schema's number in a Confluent registry",
                )
            })
        });
        Ok(Self {
            only: only.transpose()?,
            confluent_id: confluent_id.transpose()?,
            fingerprint,
            needs_outer_frame: false,
        })
    }

    pub(super) fn knows_confluent_id(&self) -> bool {
        self.confluent_id.is_some()
    }

    /// The framing whose marker `body` starts with. A bare datum can start with the same bytes.
    pub(super) fn marked(body: &[u8]) -> Option<Framing> {
        match body {
            [0xc3, 0x01, ..] if body.len() >= 10 => Some(Framing::SingleObject),
            [0, ..] if body.len() >= 5 => Some(Framing::Confluent),
            _ => None,
        }
    }

    /// Validates the header, and returns the datum after it.
    pub(super) fn datum<'a>(
        &self,
        framing: Framing,
        body: &'a [u8],
    ) -> Result<Cursor<'a>, DecodeError> {
        let mut cursor = Cursor::new(body);
        match framing {
            Framing::Binary => {}
            Framing::SingleObject => {
                if cursor.array()? != SINGLE_OBJECT {
                    return Err(DecodeError::malformed(
                        "a single-object body starts with the bytes C3 01",
                    ));
                }
                let found: [u8; 8] = cursor.array()?;
                if self.fingerprint != found {
                    let (found, ours) = (hex::encode(found), hex::encode(self.fingerprint));
                    return Err(DecodeError::violation(format!(
                        "the body's schema fingerprint is {found}, but this type's is {ours}"
                    )));
                }
            }
            Framing::Confluent => {
                if cursor.array()? != CONFLUENT {
                    return Err(DecodeError::malformed(
                        "a Confluent-framed body starts with a zero byte",
                    ));
                }
                let found = u32::from_be_bytes(cursor.array()?);
                if let Some(ours) = self.confluent_id.filter(|ours| *ours != found) {
                    return Err(DecodeError::violation(format!(
                        "the body's Confluent schema id is {found}, but this type's is {ours}"
                    )));
                }
            }
        }
        Ok(cursor)
    }

    /// The header for a body that came in `framing` and is cast to this schema. It never keeps the
    /// old Confluent id, under which a consumer would misread the new bytes.
    pub(super) fn header_after(&self, framing: Framing) -> Result<Vec<u8>, DecodeError> {
        match (self.only.unwrap_or(framing), self.confluent_id) {
            (Framing::SingleObject, _) => {
                Ok([SINGLE_OBJECT.as_slice(), &self.fingerprint].concat())
            }
            (Framing::Confluent, Some(id)) => {
                Ok([CONFLUENT.as_slice(), &id.to_be_bytes()].concat())
            }
            (Framing::Confluent, None) if self.only.is_some() => Err(DecodeError::violation(
                "the target wants a Confluent frame, but has no `gts-confluent-id`",
            )),
            (Framing::Confluent | Framing::Binary, _) => Ok(Vec::new()),
        }
    }
}
