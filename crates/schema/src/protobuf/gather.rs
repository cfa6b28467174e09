//! Sorts the records of a message by field, as a consumer's parser would see them: [`gather`].
//!
//! A record takes as little as two bytes on the wire, so only its number and its place are kept.

use std::collections::BTreeMap;

use prost_reflect::{Kind, MessageDescriptor};

use super::wire::{Record, integer};
use crate::language::cursor::{Cursor, DecodeError};

/// A record's field number, and its offset in the body.
type Place = (u32, u32);

/// The records of one message, less the members of a oneof that lost to another.
pub(super) struct Fields<'a> {
    within: Cursor<'a>,
    /// Sorted.
    places: Vec<Place>,
}

/// The records of one field, in their order on the wire.
#[derive(Clone, Copy)]
pub(super) struct Records<'a> {
    within: Cursor<'a>,
    places: &'a [Place],
}

/// The bytes that merge into one message.
#[derive(Clone, Copy)]
pub(super) enum Parts<'a> {
    One(Cursor<'a>),
    /// The payload of each occurrence of a field that is not repeated.
    Merged(Records<'a>),
}

/// The declared fields of a message that is known to be well formed.
pub(super) fn gather<'a>(
    of: &MessageDescriptor,
    parts: Parts<'a>,
) -> Result<Fields<'a>, DecodeError> {
    let within = match parts {
        Parts::One(cursor) => cursor,
        Parts::Merged(records) => records.within,
    };
    let mut places = Vec::new();
    // For each oneof, where the last run of one member starts.
    let mut chosen = BTreeMap::<i32, Place>::new();
    let oneof_of = |number| Some(of.get_field(number)?.field_descriptor_proto().oneof_index);
    for mut part in parts.iter() {
        while let (offset, Some(record)) = (part.offset(), Record::next(&mut part, 0)?) {
            let Some(oneof) = oneof_of(record.number) else {
                continue;
            };
            let too_long = |_| DecodeError::malformed("the message is longer than 4 GiB");
            let place = (record.number, u32::try_from(offset).map_err(too_long)?);
            if let Some(oneof) = oneof
                && chosen.get(&oneof).is_none_or(|run| run.0 != record.number)
            {
                chosen.insert(oneof, place);
            }
            if places.len() == places.capacity() && places.len() >= MANY {
                // Doubling would hold the old list and the new one at once.
                places.reserve_exact(count(parts)? - places.len());
            }
            places.push(place);
        }
    }
    if !chosen.is_empty() {
        places.retain(|&(number, offset)| {
            let run = oneof_of(number).flatten().and_then(|it| chosen.get(&it));
            run.is_none_or(|&(_, start)| offset >= start)
        });
    }
    places.sort_unstable();
    Ok(Fields { within, places })
}

/// From this many records on, they are counted before more room is made.
const MANY: usize = 1024;

fn count(parts: Parts<'_>) -> Result<usize, DecodeError> {
    let mut count = 0;
    for mut part in parts.iter() {
        while Record::next(&mut part, 0)?.is_some() {
            count += 1;
        }
    }
    Ok(count)
}

impl Fields<'_> {
    /// Each field that is on the wire, by number.
    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, Records<'_>)> {
        let runs = self.places.chunk_by(|one, other| one.0 == other.0);
        runs.filter_map(|places| Some((places.first()?.0, self.records(places))))
    }

    /// The records of one field. It may have none.
    pub(super) fn get(&self, number: u32) -> Records<'_> {
        let start = self.places.partition_point(|place| place.0 < number);
        let end = self.places.partition_point(|place| place.0 <= number);
        self.records(self.places.get(start..end).unwrap_or_default())
    }

    fn records<'f>(&'f self, places: &'f [Place]) -> Records<'f> {
        Records {
            within: self.within,
            places,
        }
    }
}

impl<'a> Records<'a> {
    pub(super) fn len(self) -> usize {
        self.places.len()
    }

    pub(super) fn is_empty(self) -> bool {
        self.places.is_empty()
    }

    pub(super) fn get(self, index: usize) -> Option<Record<'a>> {
        let (_, offset) = self.places.get(index)?;
        Record::next(&mut self.within.at(*offset as usize), 0).ok()?
    }

    pub(super) fn last(self) -> Option<Record<'a>> {
        self.get(self.len().checked_sub(1)?)
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Record<'a>> {
        (0..self.len()).filter_map(move |index| self.get(index))
    }
}

impl<'a> Parts<'a> {
    fn iter(self) -> impl Iterator<Item = Cursor<'a>> {
        let (one, merged) = match self {
            Self::One(cursor) => (Some(cursor), None),
            Self::Merged(records) => (None, Some(records.iter().map(|it| it.payload))),
        };
        one.into_iter().chain(merged.into_iter().flatten())
    }

    pub(super) fn last(self) -> Option<Cursor<'a>> {
        match self {
            Self::One(cursor) => Some(cursor),
            Self::Merged(records) => records.last().map(|record| record.payload),
        }
    }
}

/// The key of a map's entry, which is the last field 1.
pub(super) fn key_of(mut entry: Cursor<'_>) -> Result<Option<Record<'_>>, DecodeError> {
    let mut key = None;
    while let Some(record) = Record::next(&mut entry, 0)? {
        key = Some(record).filter(|it| it.number == 1).or(key);
    }
    Ok(key)
}

/// A map's key as the name of a member.
pub(super) fn key_text(kind: &Kind, key: Option<Record<'_>>) -> Result<String, DecodeError> {
    let number = || key.map_or(Ok(0), |key| integer(kind, key.payload));
    Ok(match kind {
        Kind::String => key.map_or(Ok(""), |key| key.payload.text())?.to_owned(),
        Kind::Bool => (number()? == 1).to_string(),
        _ => number()?.to_string(),
    })
}
