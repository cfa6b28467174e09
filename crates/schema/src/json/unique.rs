//! `uniqueItems`, with numbers compared exactly and in time that grows with the array's text.

use std::ops::Range;

use gts_gateway_event::json::{Kind, Node};
use smallvec::SmallVec;

use super::budget;
use super::number::significant;

/// Whether no two items of `array` are equal. Any other value has no items.
pub(super) fn has_unique_items(array: Node<'_>) -> bool {
    if array.kind() != Kind::Array || array.len() < 2 || !budget::spend(array.raw().len() / 16) {
        return true;
    }
    let mut buffer = Vec::with_capacity(2 * array.raw().len());
    let write = |item| {
        let start = buffer.len();
        write_canonical(item, &mut buffer);
        start..buffer.len()
    };
    let ranges: SmallVec<[Range<usize>; 16]> = array.items().map(write).collect();
    let mut forms: SmallVec<[&[u8]; 16]> = ranges
        .into_iter()
        .filter_map(|range| buffer.get(range))
        .collect();
    forms.sort_unstable();
    forms.is_sorted_by(|one, next| one != next)
}

/// Writes a form that two values share exactly if they are equal. The scan has bounded the depth.
fn write_canonical(node: Node<'_>, buffer: &mut Vec<u8>) {
    match node.kind() {
        Kind::Null | Kind::Bool => buffer.extend_from_slice(node.raw().as_bytes()),
        Kind::String => {
            buffer.push(b'"');
            buffer.extend_from_slice(node.as_str().unwrap_or_default().as_bytes());
            // No UTF-8 text holds this byte.
            buffer.push(0xFF);
        }
        Kind::Number => {
            let (digits, scale) = significant(node.raw());
            let mut digits = digits.skip_while(|digit| *digit == b'0').peekable();
            buffer.push(b'#');
            if digits.peek().is_some() {
                buffer.extend(node.raw().starts_with('-').then_some(b'-'));
                buffer.extend(digits);
                buffer.push(b'e');
                buffer.extend_from_slice(itoa::Buffer::new().format(scale).as_bytes());
            }
        }
        Kind::Array => {
            buffer.push(b'[');
            node.items().for_each(|item| write_canonical(item, buffer));
            buffer.push(b']');
        }
        Kind::Object => {
            let mut members: Vec<_> = node
                .members()
                .map(|(key, value)| (key.as_str(), key, value))
                .collect();
            members.sort_unstable_by(|one, other| one.0.cmp(&other.0));
            buffer.push(b'{');
            for (_, key, value) in members {
                write_canonical(key, buffer);
                write_canonical(value, buffer);
            }
            buffer.push(b'}');
        }
    }
}
