//! Masks what travels beside an event's data: its key, its headers and a CloudEvent's attributes.

use std::collections::BTreeMap;

use bytes::Bytes;
use gts_gateway_event::Header;
use gts_gateway_event::cloudevent::{self, Envelope};
use gts_gateway_id::AttrPath;
use gts_gateway_schema::{REDACTED, Repeat, Repeats};

use crate::plan::Masks;

/// These hold nothing of the event, even where they equal one of its values.
const GATEWAY_HEADERS: [&str; 3] = ["gts-principal", "gts-route", "gts-hops"];

/// A reader's masks, and the values that they hide in one event. Each method gives `None` for what
/// does not change.
pub(super) struct Metadata<'a> {
    pub(super) masks: &'a Masks,
    pub(super) repeats: Repeats<'a>,
}

impl Metadata<'_> {
    pub(super) fn key(&self, key: &[u8]) -> Option<Option<Bytes>> {
        match (self.repeats.mask(key), &self.masks.key) {
            (Some(repeat), own) if own.as_ref().is_none_or(|own| own.with() < repeat.with) => {
                Some(repeat.bytes.map(Bytes::from))
            }
            (_, own) => own.as_ref().map(|own| own.key(key).map(Bytes::from)),
        }
    }

    pub(super) fn headers(&self, sent: &[Header]) -> Option<Vec<Header>> {
        let mut changed: Option<Vec<Header>> = None;
        for (index, header) in sent.iter().enumerate() {
            match self.header(header) {
                None => changed.iter_mut().for_each(|it| it.push(header.clone())),
                Some(masked) => {
                    let before = || sent.iter().take(index).cloned().collect();
                    changed.get_or_insert_with(before).extend(masked);
                }
            }
        }
        changed
    }

    fn header(&self, header: &Header) -> Option<Option<Header>> {
        if !self.masks.passes(header) {
            return Some(None);
        }
        if header.describes_body() || GATEWAY_HEADERS.iter().any(|name| header.is(name)) {
            return None;
        }
        let (value, is_key) = (header.value.as_deref()?, header.is("gts-key"));
        let mask = |text: &[u8]| match is_key {
            true => self.key(text).map(|key| key.map(Vec::from)),
            false => self.attribute(cloudevent::attribute_of(header).unwrap_or_default(), text),
        };
        // CloudEvents and `gts-key` percent-encode a value, and so may any producer.
        let decoded = cloudevent::decoded_value(value);
        let encoded =
            |masked: Vec<u8>| cloudevent::encoded_value(&String::from_utf8_lossy(&masked));
        let masked = match (*decoded != *value).then(|| mask(&decoded)).flatten() {
            Some(masked) => masked.map(|masked| encoded(masked).into_bytes()),
            None => mask(value)?,
        };
        Some(masked.map(|masked| Header::new(header.name.clone(), masked)))
    }

    /// The attributes of a structured CloudEvent that change.
    pub(super) fn attributes(&self, envelope: Envelope<'_>) -> BTreeMap<String, Option<String>> {
        let attributes = envelope.attributes();
        let attributes = attributes.filter(|(name, _)| !cloudevent::describes_data(name));
        let repeated = attributes.filter_map(|(name, value)| {
            let text = value.as_bytes().unwrap_or(value.raw().as_bytes().into());
            let masked = self.attribute(&name, &text)?;
            Some((
                name.into(),
                masked.map(|it| String::from_utf8_lossy(&it).into()),
            ))
        });
        // A plain event that only looks like a CloudEvent has its fields where extensions are.
        let named = envelope.extensions().filter_map(|(name, value)| {
            let mask = self.masks.at(&AttrPath::parse(&name).ok()?)?;
            Some((name.into(), mask.value(value)))
        });
        repeated.chain(named).collect()
    }

    /// Masks the value of a CloudEvent's attribute, so that the event stays valid, or any other text.
    fn attribute(&self, name: &str, text: &[u8]) -> Option<Option<Vec<u8>>> {
        if name == "time" {
            return self.repeats.mask_whole(text).map(|_| None);
        }
        let Repeat { bytes, .. } = self.repeats.mask(text)?;
        Some(bytes.or_else(|| cloudevent::is_required(name).then(|| REDACTED.into())))
    }
}
