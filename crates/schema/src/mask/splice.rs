//! Masks a JSON event by copying its text, and cuts or replaces only where a step says so.

use gts_gateway_event::json::{Kind, Node};

use super::{Masker, Step, Steps};
use crate::language::growth::{TOO_LARGE, cast_limit};

/// Up to this many names, comparing each with a key is faster than a search.
const FEW_NAMES: usize = 8;

/// The masked text, or `None` if the event holds no masked value.
#[inline]
pub(super) fn splice(
    steps: &Steps,
    masker: &Masker,
    event: Node<'_>,
) -> Result<Option<Vec<u8>>, &'static str> {
    let text = event.raw().as_bytes();
    let mut splicer = Splicer {
        steps,
        masker,
        text,
        copied: 0,
        body: Vec::new(),
        limit: cast_limit(text.len()),
    };
    match event.kind() {
        Kind::Object => splicer.object(steps.root(), event),
        _ => splicer.value(steps.root(), event),
    }
    if splicer.copied == 0 {
        return Ok(None);
    }
    splicer.cut(text.len(), text.len());
    if splicer.body.len() > splicer.limit {
        return Err(TOO_LARGE);
    }
    Ok(Some(splicer.body))
}

struct Splicer<'a> {
    steps: &'a Steps,
    masker: &'a Masker,
    text: &'a [u8],
    /// How much of `text` has been copied or cut.
    copied: usize,
    body: Vec<u8>,
    /// The most bytes that the result may have.
    limit: usize,
}

/// How far the members of an object, or the items of an array, have been read.
#[derive(Default)]
struct List<'a> {
    previous: Option<Node<'a>>,
    has_kept: bool,
}

impl Splicer<'_> {
    #[inline]
    fn start(&self, node: Node<'_>) -> usize {
        (node.raw().as_ptr().addr()).saturating_sub(self.text.as_ptr().addr())
    }

    #[inline]
    fn end(&self, node: Node<'_>) -> usize {
        self.start(node) + node.raw().len()
    }

    #[inline]
    fn cut(&mut self, start: usize, end: usize) {
        if self.copied == 0 {
            self.body.reserve_exact(self.text.len() + 192);
        }
        let kept = self.text.get(self.copied..start).unwrap_or_default();
        self.body.extend_from_slice(kept);
        self.copied = self.copied.max(end);
    }

    /// Recurses as deep as the event is nested, which its scan has bounded.
    fn value(&mut self, step: &Step, node: Node<'_>) {
        match (step.mask, node.kind()) {
            (None, Kind::Object) => self.object(step, node),
            (None, Kind::Array) => self.array(step, node),
            (None, _) | (_, Kind::Null) => {}
            (Some(_), Kind::Array) if step.masks_items() => self.array(step, node),
            (Some(with), _) => {
                self.cut(self.start(node), self.end(node));
                if self.body.len() <= self.limit {
                    step.form.write(self.masker, with, node, &mut self.body);
                }
            }
        }
    }

    fn object(&mut self, step: &Step, object: Node<'_>) {
        let steps = self.steps;
        let is_plain = step.named.len() <= FEW_NAMES && step.others.is_empty();
        let mut list = List::default();
        for (key, value) in object.members() {
            let member = if is_plain {
                let found = step.named.iter().find(|(name, _)| key.is_str(name));
                found.and_then(|(_, next)| steps.get(*next))
            } else {
                steps.member(step, &key.as_str().unwrap_or_default())
            };
            self.entry(&mut list, member, key, value);
        }
    }

    fn array(&mut self, step: &Step, array: Node<'_>) {
        let (steps, mut list) = (self.steps, List::default());
        for (index, item) in array.items().enumerate() {
            self.entry(&mut list, steps.item(step, index), item, item);
        }
    }

    /// Masks a member or an item, which starts with the token `first`.
    #[inline(always)]
    fn entry<'n>(
        &mut self,
        list: &mut List<'n>,
        step: Option<&Step>,
        first: Node<'_>,
        value: Node<'n>,
    ) {
        // An entry is cut with the comma before it. The first has none, so the next one that is kept
        // loses its comma.
        let previous = list.previous.replace(value);
        if step.is_some_and(Step::is_dropped) {
            let start = previous.map_or_else(|| self.start(first), |it| self.end(it));
            return self.cut(start, self.end(value));
        }
        if !list.has_kept {
            list.has_kept = true;
            if let Some(dropped) = previous {
                self.cut(self.end(dropped), self.start(first));
            }
        }
        if let Some(step) = step {
            self.value(step, value);
        }
    }
}
