//! Compatibility of two messages, by field number and wire type: [`Comparison`].

use std::collections::{HashMap, HashSet, VecDeque};

use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor};

use super::Protobuf;
use super::decode::is_closed;
use super::source::DIRECTIVE;
use super::wire::{range, reads_same_bits, type_name};
use crate::language::{Difference, child_path};

/// Two schemas can pair every message of one with every message of the other.
const MAX_WORK: usize = 200_000;

#[derive(Default)]
pub(super) struct Comparison {
    pub(super) differences: Vec<Difference>,
    /// Where the new version's integer type holds fewer values than the old one's.
    pub(super) narrowed: Vec<String>,
    /// Whether the old and the new version refuse undeclared fields.
    closed: (bool, bool),
    seen: HashSet<(String, String)>,
    waiting: VecDeque<(MessageDescriptor, MessageDescriptor, String)>,
    work: usize,
}

impl Comparison {
    pub(super) fn new(old: &Protobuf, new: &Protobuf) -> Result<Self, String> {
        let mut comparison = Self {
            closed: (old.is_closed, new.is_closed),
            ..Self::default()
        };
        comparison.enqueue(&old.message, &new.message, "");
        while let Some((old, new, path)) = comparison.waiting.pop_front() {
            comparison.message(&old, &new, &path);
            if comparison.work > MAX_WORK {
                return Err("the two schemas are too intricate to compare".to_owned());
            }
        }
        Ok(comparison)
    }

    /// Compares two minors. The message may be renamed, but not swapped for another of the file.
    pub(super) fn of_minors(old: &Protobuf, new: &Protobuf) -> Result<Self, String> {
        let mut comparison = Self::new(old, new)?;
        let (before, after) = (old.message.full_name(), new.message.full_name());
        let has = |schema: &Protobuf, name| {
            schema
                .message
                .parent_pool()
                .get_message_by_name(name)
                .is_some()
        };
        if before != after && (has(new, before) || has(old, after)) {
            let message = format!(
                "the type stood for the message {before}, and now for {after}; name one in a comment, `// {DIRECTIVE} NAME`"
            );
            comparison.note("/", (false, false), message);
        }
        Ok(comparison)
    }

    fn is_new(&mut self, old: &str, new: &str) -> bool {
        self.work <= MAX_WORK && self.seen.insert((old.to_owned(), new.to_owned()))
    }

    fn enqueue(&mut self, old: &MessageDescriptor, new: &MessageDescriptor, path: &str) {
        if self.is_new(old.full_name(), new.full_name()) {
            self.waiting
                .push_back((old.clone(), new.clone(), path.to_owned()));
        }
    }

    fn note(&mut self, path: &str, (backward, forward): (bool, bool), message: String) {
        self.differences.push(Difference {
            path: path.to_owned(),
            message,
            backward,
            forward,
        });
    }

    fn message(&mut self, old: &MessageDescriptor, new: &MessageDescriptor, path: &str) {
        self.work += 1 + old.fields().len() + new.fields().len();
        let mut kept = Vec::new();
        for before in old.fields() {
            let (number, path) = (before.number(), child_path(path, before.name()));
            if let Some(moved) = new
                .get_field_by_name(before.name())
                .filter(|after| after.number() != number)
            {
                self.note(
                    &path,
                    (false, false),
                    format!("the field moved from number {number} to {}", moved.number()),
                );
            }
            match new.get_field(number) {
                Some(after) => {
                    self.field(&before, &after, &path);
                    kept.push((before, after));
                }
                None => {
                    let message = format!("{} {number} was removed", noun(&before));
                    self.note(&path, (!self.closed.1, !before.is_required()), message);
                }
            }
        }
        for added in new
            .fields()
            .filter(|after| old.get_field(after.number()).is_none())
        {
            let message = format!("{} {} was added", noun(&added), added.number());
            self.note(
                &child_path(path, added.name()),
                (!added.is_required(), !self.closed.0),
                message,
            );
        }
        for (one, other) in newly_exclusive(kept.iter().map(|(before, after)| (before, after))) {
            self.note(
                &child_path(path, other),
                (false, true),
                format!("it now shares a oneof with {one}"),
            );
        }
        for (one, other) in newly_exclusive(kept.iter().map(|(before, after)| (after, before))) {
            self.note(
                &child_path(path, other),
                (true, false),
                format!("it no longer shares a oneof with {one}"),
            );
        }
    }

    fn field(&mut self, old: &FieldDescriptor, new: &FieldDescriptor, path: &str) {
        let number = old.number();
        if old.name() != new.name() {
            self.note(
                path,
                (true, true),
                format!("field {number} was renamed to {}", new.name()),
            );
        }
        if old.is_required() != new.is_required() {
            let now = if new.is_required() {
                "now"
            } else {
                "no longer"
            };
            self.note(
                path,
                (old.is_required(), new.is_required()),
                format!("field {number} is {now} required"),
            );
        }
        let is_many = |field: &FieldDescriptor| field.is_list() || field.is_map();
        if is_many(old) != is_many(new) {
            let now = if is_many(new) { "now" } else { "no longer" };
            self.note(
                path,
                (is_many(new), is_many(old)),
                format!("field {number} is {now} repeated"),
            );
        }
        let (before, after) = (old.kind(), new.kind());
        let verdict = match (&before, &after) {
            _ if old.is_group() != new.is_group() => (false, false),
            (Kind::Message(before), Kind::Message(after)) => {
                return self.enqueue(before, after, path);
            }
            (Kind::Enum(before), Kind::Enum(after)) => return self.values(before, after, path),
            _ if before == after => return,
            _ => (reads(&after, &before), reads(&before, &after)),
        };
        let message = format!(
            "field {number} changed from {} to {}",
            type_name(old),
            type_name(new)
        );
        if let (true, Some(from), Some(to)) = (verdict.0, range(&before), range(&after))
            && !(to.contains(from.start()) && to.contains(from.end()))
        {
            self.narrowed
                .push(format!("{path}: {message}, which holds fewer values"));
        }
        self.note(path, verdict, message);
    }

    fn values(&mut self, old: &EnumDescriptor, new: &EnumDescriptor, path: &str) {
        if !self.is_new(old.full_name(), new.full_name()) {
            return;
        }
        self.work += old.values().len() + new.values().len();
        if is_closed(old) != is_closed(new) {
            self.note(
                path,
                (is_closed(old), is_closed(new)),
                "the enum is closed in one version and open in the other".to_owned(),
            );
        }
        for value in old.values() {
            let moved = new.get_value_by_name(value.name()).map(|it| it.number());
            if let Some(to) = moved.filter(|number| *number != value.number()) {
                let (name, from) = (value.name(), value.number());
                let message = format!("the enum value {name} moved from number {from} to {to}");
                self.note(path, (false, false), message);
            }
        }
        for value in old
            .values()
            .filter(|value| new.get_value(value.number()).is_none())
        {
            self.note(
                path,
                (!is_closed(new), true),
                format!("the enum value {} was removed", value.name()),
            );
        }
        for value in new
            .values()
            .filter(|value| old.get_value(value.number()).is_none())
        {
            self.note(
                path,
                (true, !is_closed(old)),
                format!("the enum value {} was added", value.name()),
            );
        }
    }
}

fn noun(field: &FieldDescriptor) -> &'static str {
    if field.is_required() {
        "required field"
    } else {
        "field"
    }
}

/// Whether a field of type `reader` takes all that one of another type, `writer`, wrote.
fn reads(reader: &Kind, writer: &Kind) -> bool {
    match reader {
        Kind::Enum(of) if is_closed(of) => false,
        Kind::String | Kind::Message(_) => false,
        _ => reads_same_bits(reader, writer),
    }
}

/// Names of fields that a writer can set together, and of which the reader keeps only one.
fn newly_exclusive<'a>(
    fields: impl Iterator<Item = (&'a FieldDescriptor, &'a FieldDescriptor)>,
) -> Vec<(&'a str, &'a str)> {
    let oneof = |field: &FieldDescriptor| field.field_descriptor_proto().oneof_index;
    let mut first = HashMap::new();
    let clashes = fields.filter_map(|(written, read)| {
        let earlier = *first.entry(oneof(read)?).or_insert(written);
        let were_exclusive =
            earlier == written || (oneof(written).is_some() && oneof(written) == oneof(earlier));
        (!were_exclusive).then(|| (earlier.name(), written.name()))
    });
    clashes.collect()
}
