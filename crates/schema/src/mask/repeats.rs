//! [`Repeats`]: finds an event's masked values where its key or its headers repeat them.

use std::borrow::Cow;
use std::cell::Cell;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use gts_gateway_event::Mask;
use gts_gateway_event::json::{Kind, Node};
use memchr::memmem;
use smallvec::SmallVec;

use super::replacement::Integer;
use super::{MaskPlan, REDACTED, Step, ValueMask};

/// A shorter value counts only as a whole text, as it would occur in others by chance.
const MIN_PART_BYTES: usize = 4;
/// A shorter value counts within a text only as a whole word.
const MIN_INFIX_BYTES: usize = 8;
/// The most bytes that are searched for one event. After that, every text counts as a repeat.
const MAX_SEARCHED_BYTES: usize = 1 << 26;

/// The masked values of one event.
#[derive(Default)]
pub struct Repeats<'a> {
    values: SmallVec<[Value<'a>; 4]>,
    searched: Cell<usize>,
}

struct Value<'a> {
    node: Node<'a>,
    /// A string's characters, or a number's digits.
    clear: Cow<'a, [u8]>,
    with: Mask,
    integer: Integer,
    plan: &'a MaskPlan,
}

/// What a reader gets for a key or a header that repeats a masked value.
#[derive(Debug, PartialEq, Eq)]
pub struct Repeat {
    /// The strictest mask of the values that it repeats.
    pub with: Mask,
    /// The masked bytes, or `None` if it is dropped.
    pub bytes: Option<Vec<u8>>,
}

const DROPPED: Repeat = Repeat {
    with: Mask::Drop,
    bytes: None,
};

impl<'a> Repeats<'a> {
    /// Notes that the values are not all known, so that any text may repeat one.
    pub fn give_up(&mut self) {
        self.searched.set(usize::MAX);
    }

    /// Adds the masked strings and numbers in `node`.
    pub(super) fn find(&mut self, plan: &'a MaskPlan, step: &Step, node: Node<'a>) {
        let steps = &plan.steps;
        let clear = match node.kind() {
            Kind::Object => {
                for (key, value) in node.members() {
                    if let Some(member) = steps.member(step, &key.as_str().unwrap_or_default()) {
                        self.find(plan, member, value);
                    }
                }
                None
            }
            Kind::Array => {
                for (index, value) in node.items().enumerate() {
                    if let Some(item) = steps.item(step, index) {
                        self.find(plan, item, value);
                    }
                }
                None
            }
            Kind::Number => Some(node.raw().as_bytes().into()),
            _ => node.as_bytes().filter(|text| !text.is_empty()),
        };
        self.values
            .extend(step.mask.zip(clear).map(|(with, clear)| Value {
                node,
                clear,
                with,
                integer: step.form.integer,
                plan,
            }));
    }

    /// What the reader gets for `text`, if that is or holds a masked value.
    pub fn mask(&self, text: &[u8]) -> Option<Repeat> {
        self.mask_whole(text).or_else(|| self.mask_parts(text))
    }

    /// The same, only if `text` is a masked value and no more.
    pub fn mask_whole(&self, text: &[u8]) -> Option<Repeat> {
        let work = (text.len() + 16).saturating_mul(self.values.len());
        self.searched.set(self.searched.get().saturating_add(work));
        if self.searched.get() > MAX_SEARCHED_BYTES {
            return Some(DROPPED);
        }
        let is_binary = self.values.iter().any(|it| !it.plan.of.is_json());
        let base64 = is_binary.then(|| STANDARD.encode(text));
        let (base64, integer) = (base64.as_ref().map(String::as_bytes), big_endian(text));
        let is_text = |it: &Value<'_>| *it.clear == *text || Some(&*it.clear) == base64;
        let is_integer =
            |it: &Value<'_>| integer.is_some() && it.node.raw().parse().ok() == integer;
        let same = self
            .values
            .iter()
            .filter(|it| is_text(it) || is_integer(it));
        let value = same.max_by_key(|it| it.with)?;
        let bytes = value.masked().map(|masked| match is_text(value) {
            true => masked.into(),
            false => {
                let bytes = masked.parse::<i64>().unwrap_or(0).to_be_bytes();
                bytes.into_iter().skip(8 - text.len()).collect()
            }
        });
        let with = value.with;
        Some(Repeat { with, bytes })
    }

    fn mask_parts(&self, text: &[u8]) -> Option<Repeat> {
        let mut found: Vec<(&Value<'_>, &[u8])> = (self.values.iter())
            .flat_map(|value| value.spellings().map(move |clear| (value, clear)))
            .filter(|(_, clear)| occurrences(text, clear).next().is_some())
            .collect();
        let with = found.iter().map(|(value, _)| value.with).max()?;
        found.sort_by_key(|(value, clear)| std::cmp::Reverse((clear.len(), value.with)));
        let is_binary = !std::str::from_utf8(text).is_ok_and(|it| !it.contains(char::is_control));
        let (mut text, limit) = (text.to_vec(), text.len() * 2 + 1024);
        for (value, clear) in found {
            let masked = match is_binary {
                true => value.masked_in_place(clear.len()),
                false => value.masked().unwrap_or_else(|| REDACTED.to_owned()).into(),
            };
            let (mut next, mut copied) = (Vec::new(), 0);
            for at in occurrences(&text, clear) {
                next.extend(text.get(copied..at).into_iter().flatten().chain(&masked));
                copied = at + clear.len();
                if next.len() > limit {
                    return Some(DROPPED);
                }
            }
            next.extend(text.get(copied..).into_iter().flatten());
            text = next;
        }
        let bytes = Some(text);
        Some(Repeat { with, bytes })
    }
}

impl Value<'_> {
    fn masked(&self) -> Option<String> {
        let mask = ValueMask {
            with: self.with,
            integer: self.integer,
            masker: self.plan.masker.clone(),
        };
        mask.value(self.node)
    }

    /// A masked form of `length` bytes, which keeps a binary key's own lengths true.
    fn masked_in_place(&self, length: usize) -> Vec<u8> {
        match self.plan.masker.digest(self.with, &self.clear) {
            Some(digest) => (URL_SAFE_NO_PAD.encode(digest).bytes().cycle().take(length)).collect(),
            None => vec![b'*'; length],
        }
    }

    /// The value, and its JSON text if that has escapes.
    fn spellings(&self) -> impl Iterator<Item = &[u8]> {
        let escaped = match (&self.clear, self.node.raw().as_bytes()) {
            (Cow::Owned(_), [_, escaped @ .., _]) => Some(escaped),
            _ => None,
        };
        [&*self.clear].into_iter().chain(escaped)
    }
}

/// An integer as Kafka's serializers write a key.
fn big_endian(bytes: &[u8]) -> Option<i64> {
    let narrow = || Some(i32::from_be_bytes(bytes.try_into().ok()?).into());
    (bytes.try_into().ok().map(i64::from_be_bytes)).or_else(narrow)
}

/// Where `text` holds `clear`.
fn occurrences<'t>(text: &'t [u8], clear: &'t [u8]) -> impl Iterator<Item = usize> {
    let is_sought = (MIN_PART_BYTES..=text.len()).contains(&clear.len());
    let continues = |at: Option<usize>| {
        at.and_then(|at| text.get(at))
            .is_some_and(u8::is_ascii_alphanumeric)
    };
    let is_repeat = move |at: &usize| {
        clear.len() >= MIN_INFIX_BYTES
            || !(continues(at.checked_sub(1)) || continues(Some(at + clear.len())))
    };
    let found = is_sought.then(|| memmem::find_iter(text, clear));
    found.into_iter().flatten().filter(is_repeat)
}
