//! Casts a JSON event by copying its text, and cuts or inserts only where a step says so.

use gts_gateway_event::json::{Kind, Node};
use smallvec::{SmallVec, smallvec};

use super::Cast;
use super::plan::{Action, Rewrite, Step, Steps};
use crate::json::budget;
use crate::language::growth::{TOO_LARGE, cast_limit};
use crate::retag::Retag;

/// Which absent properties get their defaults.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fill {
    All,
    Required,
}

/// Casts `event` within the work that one event is allowed.
pub(super) fn bounded(
    fill: Fill,
    steps: &Steps,
    retag: &Retag,
    event: Node<'_>,
    id_fields: &[String],
) -> Result<Cast, String> {
    budget::for_event(event.raw().len(), || {
        splice(fill, steps, retag, event, id_fields)
    })
    .unwrap_or(Err("that takes more work than one event is allowed"))
    .map_err(str::to_owned)
}

fn splice(
    fill: Fill,
    steps: &Steps,
    retag: &Retag,
    event: Node<'_>,
    id_fields: &[String],
) -> Result<Cast, &'static str> {
    let text = event.raw().as_bytes();
    let mut splicer = Splicer {
        fill,
        steps,
        retag,
        text,
        copied: 0,
        body: Vec::with_capacity(text.len() + 128),
        filled_bytes: 0,
        limit: cast_limit(text.len()),
    };
    splicer.apply(Action::Enter(0), event, id_fields);
    splicer.copy_to(text.len());
    if splicer.filled_bytes.max(splicer.body.len()) > splicer.limit {
        return Err(TOO_LARGE);
    }
    Ok(Cast {
        body: splicer.body,
        filled: splicer.filled_bytes > 0,
    })
}

struct Splicer<'a> {
    fill: Fill,
    steps: &'a Steps,
    retag: &'a Retag,
    text: &'a [u8],
    /// How much of `text` has been copied or cut.
    copied: usize,
    body: Vec<u8>,
    filled_bytes: usize,
    /// The most bytes that the result may have.
    limit: usize,
}

impl Splicer<'_> {
    fn start(&self, node: Node<'_>) -> usize {
        node.raw()
            .as_ptr()
            .addr()
            .saturating_sub(self.text.as_ptr().addr())
    }

    fn end(&self, node: Node<'_>) -> usize {
        self.start(node) + node.raw().len()
    }

    fn copy_to(&mut self, offset: usize) {
        self.body
            .extend_from_slice(self.text.get(self.copied..offset).unwrap_or_default());
        self.copied = self.copied.max(offset);
    }

    fn cut(&mut self, start: usize, end: usize) {
        self.copy_to(start);
        self.copied = self.copied.max(end);
    }

    /// Recurses as deep as the event is nested, which its scan has bounded.
    fn apply(&mut self, mut action: Action, node: Node<'_>, id_fields: &[String]) {
        while let Action::Enter(index) = action {
            match self.steps.0.get(index) {
                Some(Step::Choose(alternatives)) => {
                    // Each alternative may read all of the value.
                    budget::spend(alternatives.len() * (1 + node.raw().len() / 64));
                    action = alternatives
                        .iter()
                        .take_while(|_| budget::spend(0))
                        .find(|(source, _)| source.is_valid(node))
                        .map_or(Action::Keep, |(_, action)| *action);
                }
                Some(Step::Rewrite(rewrite)) => return self.rewrite(rewrite, node, id_fields),
                None => break,
            }
        }
        if !id_fields.is_empty() {
            self.rewrite(&Rewrite::default(), node, id_fields);
        }
    }

    fn rewrite(&mut self, rewrite: &Rewrite, node: Node<'_>, id_fields: &[String]) {
        match node.kind() {
            Kind::Object => self.object(rewrite, node, id_fields),
            Kind::Array if rewrite.rest != Action::Keep || !rewrite.prefix.is_empty() => {
                let actions = rewrite
                    .prefix
                    .iter()
                    .chain(std::iter::repeat(&rewrite.rest));
                node.items()
                    .zip(actions)
                    .for_each(|(item, action)| self.apply(*action, item, &[]));
            }
            Kind::String if rewrite.retags => self.retag(node),
            _ => {}
        }
    }

    fn object(&mut self, rewrite: &Rewrite, object: Node<'_>, id_fields: &[String]) {
        let mut is_absent: SmallVec<[bool; 32]> = smallvec![true; rewrite.defaults.len()];
        let mut has_members = false;
        let mut previous_end = self.start(object) + 1;
        let mut is_first = true;
        for (key, value) in object.members() {
            let name = key.as_str().unwrap_or_default();
            let member = rewrite.named.get(&*name);
            if let Some(is_absent) = member.and_then(|member| is_absent.get_mut(member.default?)) {
                *is_absent = false;
            }
            let by_pattern = || {
                rewrite
                    .patterns
                    .iter()
                    .find(|(pattern, _)| pattern.is_match(&name))
                    .map_or(rewrite.other, |(_, action)| *action)
            };
            let action = member.map_or_else(by_pattern, |member| member.action);
            if action == Action::Drop {
                // A member is cut with the comma before it. The first member has no comma, so the
                // next kept member loses its comma.
                self.cut(
                    if is_first {
                        self.start(key)
                    } else {
                        previous_end
                    },
                    self.end(value),
                );
            } else {
                if !has_members && !is_first {
                    self.cut(previous_end, self.start(key));
                }
                has_members = true;
                if value.kind() == Kind::String && id_fields.iter().any(|field| *field == name) {
                    self.retag(value);
                } else if let Some(uri) = (name == "$schema" && self.start(object) == 0)
                    .then(|| self.retag.schema_uri(value))
                    .flatten()
                {
                    self.cut(self.start(value), self.end(value));
                    self.body.extend_from_slice(uri.as_bytes());
                } else if action != Action::Keep {
                    self.apply(action, value, &[]);
                }
            }
            (previous_end, is_first) = (self.end(value), false);
        }
        let fills_all = self.fill == Fill::All;
        for ((default, _), _) in rewrite
            .defaults
            .iter()
            .zip(is_absent)
            .filter(|((_, is_required), is_absent)| *is_absent && (fills_all || *is_required))
        {
            self.filled_bytes += default.len() + 1;
            if self.filled_bytes > self.limit {
                return;
            }
            self.copy_to(previous_end);
            self.body.extend(has_members.then_some(b','));
            self.body.extend_from_slice(default.as_bytes());
            has_members = true;
        }
    }

    fn retag(&mut self, string: Node<'_>) {
        let text = string.as_str().unwrap_or_default();
        if let Some((head, tail)) = self.retag.split(&text) {
            self.cut(self.start(string), self.end(string));
            for part in ["\"", head, tail, "\""] {
                self.body.extend_from_slice(part.as_bytes());
            }
        }
    }
}
