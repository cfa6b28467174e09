//! Apache Avro: [`Avro`] validates and decodes bodies; [`compare`] and [`Cast`] follow the
//! specification's schema resolution.
//!
//! Decoding never allocates memory for a length or a count that a body claims.

mod cast;
pub(super) mod confluent;
mod declare;
mod decode;
mod defaults;
mod encode;
mod fingerprint;
mod fit;
mod framing;
mod inline;
mod mask;
mod migrate;
mod model;
#[cfg(test)]
mod oracle;
mod parse;
mod places;
mod resolve;
mod select;
mod steps;
#[cfg(test)]
mod tests;
mod wire;

use serde_json::Value;

use self::framing::{Frames, Framing};
use self::model::{TypeId, Types, unqualified};
use self::resolve::{Resolution, Roots};
use self::steps::{Effect, Note};
use self::wire::Reader;
use crate::language::attributes::Attributes;
use crate::language::cursor::{Cursor, DecodeError};
use crate::language::{Difference, MAX_DEPTH, Place, SchemaError};

pub(super) use self::cast::Cast;
pub(super) use self::inline::{inline, mentions, names};
pub(super) use self::migrate::Migration;
pub(super) use self::parse::Tolerance;

/// A compiled Avro schema.
#[derive(Debug)]
pub struct Avro {
    types: Types,
    root: TypeId,
    frames: Frames,
}

/// A valid body: its framing, its datum and the datum's attributes.
type Decoded<'a> = (Framing, Cursor<'a>, Attributes);

impl Avro {
    pub(super) fn compile(document: &Value) -> Result<Self, SchemaError> {
        Self::compile_with(document, Tolerance::Nothing)
    }

    pub(super) fn compile_with(
        document: &Value,
        tolerance: Tolerance,
    ) -> Result<Self, SchemaError> {
        let (types, root) = parse::parse(document, tolerance)?;
        let fingerprint = fingerprint::of(&types, root)
            .ok_or_else(|| SchemaError::error(Place::Whole, too_deep()))?;
        let frames = Frames::new(document, fingerprint)?;
        Ok(Self {
            types,
            root,
            frames,
        })
    }

    pub(super) fn decode(
        &self,
        body: &[u8],
        sent_bytes: usize,
    ) -> Result<Option<String>, DecodeError> {
        self.read(body, || Attributes::for_event(sent_bytes))
            .map(|(_, _, attributes)| attributes.finish())
    }

    /// Validates `body`, and writes all its values.
    fn read<'a>(
        &self,
        body: &'a [u8],
        attributes: impl Fn() -> Attributes,
    ) -> Result<Decoded<'a>, DecodeError> {
        self.read_with(body, |reader| {
            let mut out = attributes();
            decode::value(&self.types, self.root, reader, &mut out).map(|()| out)
        })
    }

    /// Finds the framing under which `walk` finds `body` valid.
    fn read_with<'a>(
        &self,
        body: &'a [u8],
        walk: impl Fn(&mut Reader<'a>) -> Result<Attributes, DecodeError>,
    ) -> Result<Decoded<'a>, DecodeError> {
        let read_as = |framing| {
            let datum = self.frames.datum(framing, body)?;
            let mut reader = Reader::new(datum);
            let out = walk(&mut reader)?;
            reader.finish().map(|()| (framing, datum, out))
        };
        let (None, Some(marked)) = (self.frames.only, Frames::marked(body)) else {
            return read_as(self.frames.only.unwrap_or(Framing::Binary));
        };
        // Registries count their schemas up from 1 or 100,000, so a real id starts with a zero byte.
        let framed = read_as(marked);
        let is_likely = marked == Framing::SingleObject
            || body.starts_with(&[0, 0])
            || (framed.is_ok() && self.frames.knows_confluent_id());
        match (framed, read_as(Framing::Binary)) {
            (Ok(framed), Ok(_)) if marked == Framing::SingleObject => Ok(framed),
            // A policy must not see one decoding while a consumer sees the other.
            (Ok(_), Ok(_)) if is_likely => Err(DecodeError::malformed(
                "the body is valid both as a bare datum and as a Confluent frame: set `gts-framing` in the schema",
            )),
            (_, Ok(decoded)) => Ok(decoded),
            (framed, _) if is_likely => framed,
            (_, Err(error)) => Err(error),
        }
    }

    /// The named type `part`, by its full name or else its short one, as a schema of its own.
    pub(super) fn excerpt(&self, part: &str) -> Result<String, String> {
        let names = || {
            self.types
                .0
                .iter()
                .enumerate()
                .filter_map(|(id, ty)| Some((id, &ty.name.as_ref()?.full)))
        };
        let mut short = names().filter(|(_, name)| unqualified(name) == part);
        let id = match (
            names().find(|(_, name)| *name == part),
            short.next(),
            short.next(),
        ) {
            (Some((id, _)), ..) | (None, Some((id, _)), None) => id,
            (None, Some((_, one)), Some((_, other))) => {
                return Err(format!("`{part}` may be {one} or {other}"));
            }
            (None, None, _) => return Err(format!("the schema defines no record `{part}`")),
        };
        self.types
            .to_json(id)
            .map(|json| format!("{json:#}"))
            .ok_or_else(too_deep)
    }
}

fn too_deep() -> String {
    format!("the schema is nested over {MAX_DEPTH} deep")
}

/// Resolves each version against the other.
pub(super) fn compare(old: &Avro, new: &Avro) -> Result<Vec<Difference>, String> {
    let mut differences = Vec::new();
    for (writer, reader, is_backward) in [(old, new, true), (new, old, false)] {
        for note in Resolution::new(writer, reader, Roots::SameName)?.notes {
            let message = match (note.effect, is_backward) {
                (Effect::Defaulted, true) => "a field with a default was added".to_owned(),
                (Effect::Defaulted, false) => "a field with a default was removed".to_owned(),
                (_, true) => format!("when the new version reads the old, {}", note.message),
                (_, false) => format!("when the old version reads the new, {}", note.message),
            };
            let (backward, forward) =
                (!(note.fails() && is_backward), !note.fails() || is_backward);
            differences.push(Difference {
                path: note.path,
                message,
                backward,
                forward,
            });
        }
    }
    Ok(differences)
}

/// The first thing that `derived` can write and `base` cannot read.
pub(super) fn base_incompatibility(derived: &Avro, base: &Avro) -> Result<Option<String>, String> {
    let notes = Resolution::new(derived, base, Roots::AnyName)?.notes;
    Ok(notes.iter().find(|note| note.fails()).map(Note::describe))
}
