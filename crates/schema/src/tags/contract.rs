//! The tags that a Confluent data contract gives fields from outside their schema.

use std::collections::BTreeMap;

use super::{PlaceIx, Places, normalized};
use crate::json::budget;

impl Places {
    /// Tags the fields of the places from `start` on. `tags` has them by a pattern of a field's full
    /// name. A JSON property has no such name, so only the last part of a pattern is held against it.
    pub(super) fn add_contract_tags(
        &mut self,
        start: PlaceIx,
        tags: &BTreeMap<String, Vec<String>>,
    ) {
        for (pattern, tags) in tags {
            let last = pattern.rsplit('.').next().unwrap_or(pattern);
            let mut tagged = Vec::new();
            for place in self.iter().skip(start) {
                let fields = place
                    .named
                    .iter()
                    .filter(|(name, _)| match &place.full_name {
                        Some(record) => matches(pattern, &format!("{record}.{name}")),
                        None => matches(last, name),
                    });
                tagged.extend(fields.filter_map(|(_, ix)| *ix));
            }
            for ix in tagged {
                if let Some(place) = self.get_mut(ix) {
                    place.tags.extend(tags.iter().map(|tag| normalized(tag)));
                }
            }
        }
    }
}

/// `?` is one character of a name's part, `*` is any of them, and `**` crosses dots too.
fn matches(pattern: &str, name: &str) -> bool {
    if !budget::spend(1 + pattern.len() * name.len() / 16) {
        return false;
    }
    let name: Vec<char> = name.chars().collect();
    // Whether the pattern so far matches each start of the name, shortest first.
    let mut reached: Vec<bool> = (0..=name.len()).map(|length| length == 0).collect();
    let mut pattern = pattern.chars().peekable();
    while let Some(wanted) = pattern.next() {
        let crosses_dots = wanted == '*' && pattern.next_if_eq(&'*').is_some();
        let mut next = vec![wanted == '*' && reached.first() == Some(&true)];
        for (found, (before, here)) in name.iter().zip(reached.iter().zip(reached.iter().skip(1))) {
            next.push(match wanted {
                '*' => *here || (next.last() == Some(&true) && (crosses_dots || *found != '.')),
                '?' => *before && *found != '.',
                _ => *before && *found == wanted,
            });
        }
        reached = next;
    }
    reached.last() == Some(&true)
}

#[test]
fn only_two_stars_cross_a_dot() {
    for (pattern, is_match) in [
        ("shop.User.ssn", true),
        ("**.ssn", true),
        ("*.*.s?n", true),
        ("shop.**", true),
        ("**.*ssn*", true),
        ("*.ssn", false),
        ("shop.*", false),
        ("shop?User.ssn", false),
        ("**.ss", false),
    ] {
        assert_eq!(matches(pattern, "shop.User.ssn"), is_match, "{pattern}");
    }
}
