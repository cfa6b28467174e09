//! Reads a Protobuf message into [`Places`], for tags and masks.

use std::collections::HashMap;

use prost_reflect::{DescriptorPool, DynamicMessage, FieldDescriptor, Kind, MessageDescriptor};

use super::Protobuf;
use crate::tags::{Place, PlaceIx, Places, normalized};

struct Messages<'a> {
    places: &'a mut Places,
    known: HashMap<String, PlaceIx>,
    /// Messages that have a place, whose fields have none yet.
    pending: Vec<(MessageDescriptor, PlaceIx)>,
}

impl Protobuf {
    /// Adds the places of its message, and returns the first. Within one `major`, fields with the
    /// same number are the same field.
    pub(crate) fn add_places(&self, places: &mut Places, major: usize) -> PlaceIx {
        let mut messages = Messages {
            places,
            known: HashMap::new(),
            pending: Vec::new(),
        };
        let root = messages.message(&self.message);
        while let Some((message, ix)) = messages.pending.pop() {
            for field in message.fields() {
                let own = messages.field(&field);
                if let Some(place) = messages.places.get_mut(ix) {
                    place.named.insert(field.name().into(), Some(own));
                    place.add_alias(field.name(), &format!("#{major}.{}", field.number()));
                }
            }
        }
        root
    }
}

impl Messages<'_> {
    fn message(&mut self, of: &MessageDescriptor) -> PlaceIx {
        if let Some(known) = self.known.get(of.full_name()) {
            return *known;
        }
        let mut place = Place::default();
        place.tags = tags(of.parent_pool(), &of.options(), "confluent.message_meta");
        place.full_name = Some(of.full_name().to_owned());
        let ix = self.places.push(place);
        self.known.insert(of.full_name().to_owned(), ix);
        self.pending.push((of.clone(), ix));
        ix
    }

    fn field(&mut self, field: &FieldDescriptor) -> PlaceIx {
        let mut place = Place::default();
        place.tags = tags(
            field.parent_pool(),
            &field.options(),
            "confluent.field_meta",
        );
        match field.kind() {
            Kind::Message(entry) if field.is_map() => {
                place.other = Some(self.value(&entry.map_entry_value_field().kind()));
                place.is_map = true;
            }
            kind if field.is_list() => place.rest = Some(self.value(&kind)),
            kind => place.same.push(self.value(&kind)),
        }
        self.places.push(place)
    }

    fn value(&mut self, kind: &Kind) -> PlaceIx {
        let mut place = Place::default();
        match kind {
            Kind::Message(of) => return self.message(of),
            Kind::Enum(of) => {
                place.tags = tags(of.parent_pool(), &of.options(), "confluent.enum_meta");
            }
            _ => place.integer_bits = super::mask::integer_bits(kind),
        }
        self.places.push(place)
    }
}

/// The `tags` of one of Confluent's options.
fn tags(pool: &DescriptorPool, options: &DynamicMessage, option: &str) -> Vec<String> {
    let read = || {
        let meta = options.get_extension(&pool.get_extension_by_name(option)?);
        let tags = meta.as_message()?.get_field_by_name("tags")?;
        let tags = tags.as_list()?.iter().filter_map(|tag| tag.as_str());
        Some(tags.map(normalized).collect())
    };
    read().unwrap_or_default()
}
