//! Takes tagged values out of errors.
//!
//! A validator's message says what the schema requires, and quotes no string. What can still come
//! from the event is a key of a map, in a path or a message, and a number that a decoder refuses.

use super::{PlaceIx, Tags};
use crate::Violation;
use crate::json::budget;

/// What a decoder's or a cast's error has before the path.
const PATH_MARK: &str = ", in /";
const UNSAID: &str = "a tagged value does not fit its schema";

impl Tags {
    /// Rewrites a violation, so that it shows nothing of a tagged value.
    pub fn conceal(&self, violation: &mut Violation) {
        let concealed = budget::for_schemas(|| self.conceal_path(&violation.path));
        match concealed {
            Some(None) => {}
            Some(Some(path)) => {
                violation.path = path;
                violation.message = without_values(&violation.message);
            }
            None => *violation = Violation::whole(UNSAID),
        }
    }

    /// The same for the text of an error that ends in a path, as a decoder's does.
    pub fn conceal_detail(&self, detail: &str) -> String {
        let Some((message, path)) = detail.split_once(PATH_MARK) else {
            return detail.to_owned();
        };
        let mut violation = Violation {
            path: format!("/{path}"),
            message: message.to_owned(),
        };
        self.conceal(&mut violation);
        match violation.path.as_str() {
            "" => violation.message,
            path => format!("{}, in {path}", violation.message),
        }
    }

    /// The pointer with `*` for each key that the event chose, if it leads to or into a tagged value.
    fn conceal_path(&self, pointer: &str) -> Option<String> {
        let mut here = self.places.closure(&self.roots);
        let (mut path, mut is_tagged) = (String::new(), self.is_tagged(&here));
        for step in pointer.split('/').skip(1) {
            let name = step.replace("~1", "/").replace("~0", "~");
            let is_declared = self.is_declared(&here, &name);
            let next = if name == "…" || (!is_declared && name.len() >= 64) {
                // The path or the key was cut short, so it may lead anywhere below.
                self.places.below(&here)
            } else {
                self.places.step(&here, &name)
            };
            here = self.places.closure(&next);
            is_tagged |= self.is_tagged(&here);
            path.push('/');
            path.push_str(if is_tagged && !is_declared { "*" } else { step });
        }
        is_tagged.then_some(path)
    }

    /// Whether a step is a name from a schema, or the index of an array.
    fn is_declared(&self, here: &[PlaceIx], name: &str) -> bool {
        let mut places = self.places.each(here);
        let is_array = places
            .clone()
            .any(|it| it.rest.is_some() || !it.items.is_empty())
            && places
                .clone()
                .all(|it| it.other.is_none() && it.named.is_empty());
        (is_array && name.parse::<u16>().is_ok()) || places.any(|it| it.named.contains_key(name))
    }
}

/// A message about a tagged value, less what it quotes of the event.
fn without_values(message: &str) -> String {
    if message.starts_with("the property ") {
        return "has a property that its schema does not allow".to_owned();
    }
    // These state only what the schema requires.
    if message.starts_with("must ") || message.starts_with("the required property ") {
        return message.to_owned();
    }
    let is_number = |word: &str| word.trim_matches(['-', ',', ':']).parse::<u128>().is_ok();
    let words = message.split(' ');
    let words = words.map(|word| if is_number(word) { "…" } else { word });
    words.collect::<Vec<_>>().join(" ")
}
