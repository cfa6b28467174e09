//! A first pass over an event that measures its elements and attributes: [`Sizes`].
//!
//! A size counts nodes, the items of a list value, and text in units of [`UNIT_BYTES`].

use std::collections::HashMap;

use gts_gateway_event::json::MAX_DEPTH;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

pub(super) const UNIT_BYTES: usize = 32;

/// The sizes of the values that a schema's `default` and `fixed` add to an event, by local name.
#[derive(Debug, Default)]
pub(crate) struct Defaults {
    pub(crate) elements: HashMap<Vec<u8>, usize>,
    pub(crate) attributes: HashMap<Vec<u8>, usize>,
}

/// The elements and attributes of an event that have one local name.
#[derive(Clone, Copy, Default)]
pub(super) struct Named {
    pub(super) count: usize,
    pub(super) total: usize,
    pub(super) largest: usize,
}

/// The measurements of one event.
#[derive(Default)]
pub(super) struct Sizes {
    /// The size of each element with all that it holds, in the order of the start tags.
    pub(super) elements: Vec<usize>,
    /// Only the names that an assertion mentions.
    pub(super) names: HashMap<Vec<u8>, Named>,
    /// The largest total size of one element's attributes.
    pub(super) attributes: usize,
    /// The total size of the schema's attribute defaults.
    pub(super) default_attributes: usize,
    pub(super) depth: usize,
}

/// The size of a text. A character reference may be a space, so it counts as one.
pub(crate) fn text_size(text: &[u8]) -> usize {
    let words = text.split(|byte| byte.is_ascii_whitespace() || *byte == b'&');
    // Reading a number takes time quadratic in its length.
    let sizes = words.filter(|word| !word.is_empty()).map(|word| {
        let digits = word.iter().filter(|byte| byte.is_ascii_digit()).count();
        1 + (digits.min(1 << 15) / 256).pow(2)
    });
    sizes.sum::<usize>().max(1) + text.len() / UNIT_BYTES
}

impl Sizes {
    /// Measures `text`, and keeps totals for `names`. An error says why the XML is not acceptable.
    pub(super) fn of<'n>(
        text: &str,
        names: impl Iterator<Item = &'n String>,
        defaults: &Defaults,
    ) -> Result<Self, String> {
        let mut sizes = Self {
            names: names
                .map(|name| (name.as_bytes().to_vec(), Named::default()))
                .collect(),
            default_attributes: defaults.attributes.values().sum(),
            ..Self::default()
        };
        let mut reader = Reader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        // Each open element has its index, and the running total at its start.
        let (mut open, mut total) = (Vec::new(), 0);
        loop {
            match reader.read_event().map_err(|error| error.to_string())? {
                Event::Start(_) if open.len() == MAX_DEPTH => {
                    return Err(format!("nested over {MAX_DEPTH} deep"));
                }
                Event::Start(tag) => {
                    open.push((sizes.elements.len(), total));
                    sizes.elements.push(0);
                    sizes.depth = sizes.depth.max(open.len());
                    let default = defaults.elements.get(tag.local_name().as_ref());
                    total += 1 + sizes.add_attributes(&tag)? + default.unwrap_or(&0);
                }
                Event::End(tag) => {
                    let (index, start) = open.pop().ok_or("an end tag has no start tag")?;
                    if let Some(size) = sizes.elements.get_mut(index) {
                        *size = total - start;
                    }
                    sizes.add_name(tag.local_name().as_ref(), total - start);
                }
                Event::Eof if open.is_empty() => return Ok(sizes),
                Event::Eof => return Err("an element is not closed".to_owned()),
                other => total += text_size(&other),
            }
        }
    }

    fn add_attributes(&mut self, tag: &BytesStart<'_>) -> Result<usize, String> {
        let mut total = 0;
        // The validator finds repeated attributes.
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let size = text_size(&attribute.value);
            self.add_name(attribute.key.local_name().as_ref(), size);
            total += size;
        }
        self.attributes = self.attributes.max(total);
        Ok(total)
    }

    fn add_name(&mut self, name: &[u8], size: usize) {
        if let Some(named) = self.names.get_mut(name) {
            named.count += 1;
            named.total += size;
            named.largest = named.largest.max(size);
        }
    }
}
