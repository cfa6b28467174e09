//! Maps the names in tokens and certificates to principals: [`NameMap`].

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::settings::NAME_PLACEHOLDER;

/// An exact entry wins. Otherwise the pattern with the most literal text wins.
pub(super) struct NameMap {
    exact: HashMap<String, String>,
    patterns: Vec<NamePattern>,
}

struct NamePattern {
    prefix: String,
    suffix: String,
    principal: String,
}

impl NameMap {
    pub(super) fn new(mapping: &BTreeMap<String, String>) -> Self {
        let (mut exact, mut patterns) = (HashMap::new(), Vec::new());
        for (name, principal) in mapping.clone() {
            match name.split_once(NAME_PLACEHOLDER) {
                Some((prefix, suffix)) => {
                    patterns.push(NamePattern {
                        prefix: prefix.into(),
                        suffix: suffix.into(),
                        principal,
                    });
                }
                None => drop(exact.insert(name, principal)),
            }
        }
        patterns.sort_by_key(|pattern| Reverse(pattern.prefix.len() + pattern.suffix.len()));
        Self { exact, patterns }
    }

    pub(super) fn principal(&self, name: &str) -> Option<String> {
        let by_pattern = || self.patterns.iter().find_map(|pattern| pattern.apply(name));
        self.exact.get(name).cloned().or_else(by_pattern)
    }
}

impl NamePattern {
    /// The placeholder never matches `/`, `:`, `#` or `*`. So it cannot reach into another
    /// namespace of the issuer, or produce another issuer's principal.
    fn apply(&self, name: &str) -> Option<String> {
        let part = name
            .strip_prefix(&self.prefix)?
            .strip_suffix(&self.suffix)?;
        let is_one_part = !part.is_empty() && !part.contains(['/', ':', '#', '*']);
        is_one_part.then(|| self.principal.replace(NAME_PLACEHOLDER, part))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_specific_entry_maps_a_name() {
        let mapping = [
            ("{name}", "user-{name}"),
            ("spiffe://example.org/vendor/{name}", "{name}-app"),
            ("spiffe://example.org/vendor/x", "platform"),
            ("{name}.vendors.example.org", "{name}-app"),
        ];
        let map = NameMap::new(
            &mapping
                .map(|(from, to)| (from.to_owned(), to.to_owned()))
                .into(),
        );
        for (name, principal) in [
            ("spiffe://example.org/vendor/abc", Some("abc-app")),
            ("spiffe://example.org/vendor/x", Some("platform")),
            ("abc.vendors.example.org", Some("abc-app")),
            ("abc", Some("user-abc")),
            ("spiffe://example.org/vendor/", None),
            ("spiffe://example.org/vendor/abc/more", None),
            ("spiffe://example.net/vendor/abc", None),
            ("*.vendors.example.org", None),
            ("issuer#abc", None),
        ] {
            assert_eq!(map.principal(name).as_deref(), principal, "{name}");
        }
    }
}
