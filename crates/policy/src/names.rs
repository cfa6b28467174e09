//! Names on a broker, such as topics and groups, and who owns them. The main type is [`NamePattern`].

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::{Action, Policies, Principal};

/// What may follow a principal's name in a name that is its own.
const SEPARATORS: [char; 5] = ['.', '-', '_', ':', '/'];

/// A name or a pattern. `*` stands for text without a dot, and a last `>` for the rest.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct NamePattern(String);

impl TryFrom<String> for NamePattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.is_empty() {
            Err("a pattern cannot be empty; `>` stands for every name".to_owned())
        } else if text.strip_suffix('>').unwrap_or(&text).contains('>') {
            Err(format!("`>` can only end a pattern, and `{text}` goes on"))
        } else {
            Ok(Self(text))
        }
    }
}

impl fmt::Display for NamePattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl NamePattern {
    /// Whether it fits the whole name.
    pub fn matches(&self, name: &str) -> bool {
        let (mut tokens, mut wanted) = (name.split('.'), self.0.split('.').peekable());
        while let Some(pattern) = wanted.next() {
            let Some(token) = tokens.next() else {
                return false;
            };
            if let Some(start) = pattern.strip_suffix('>') {
                let rest = after_start(start, token);
                return rest.is_some_and(|rest| !rest.is_empty() || tokens.next().is_some());
            }
            let fits = match pattern.rsplit_once('*') {
                None => pattern == token,
                Some((start, end)) => (token.strip_suffix(end))
                    .is_some_and(|token| after_start(start, token).is_some()),
            };
            if !fits || (wanted.peek().is_none() && tokens.next().is_some()) {
                return false;
            }
        }
        true
    }
}

/// What is left of `token` after the shortest start of it that `pattern` fits.
fn after_start<'a>(pattern: &str, token: &'a str) -> Option<&'a str> {
    let mut parts = pattern.split('*');
    let rest = token.strip_prefix(parts.next()?)?;
    parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
}

impl NamePattern {
    /// Whether it fits every subject that this NATS subject, with its wildcards, matches.
    pub fn covers(&self, subject: &str) -> bool {
        self.compare(subject, |pattern, token| match token {
            ">" => pattern == ">",
            _ => matches!(pattern, ">" | "*"),
        })
    }

    /// Whether it may fit one of them.
    pub fn overlaps(&self, subject: &str) -> bool {
        self.compare(subject, |_, _| true)
    }

    /// Matches token by token. `takes` says whether a token of the pattern fits a wildcard.
    fn compare(&self, subject: &str, takes: impl Fn(&str, &str) -> bool) -> bool {
        let mut tokens = subject.split('.');
        for pattern in self.0.split('.') {
            let Some(token) = tokens.next() else {
                return false;
            };
            let fits = match token {
                "*" | ">" => takes(pattern, token),
                _ if pattern.ends_with('>') => {
                    let rest = [token]
                        .into_iter()
                        .chain(tokens.by_ref())
                        .collect::<Vec<_>>();
                    Self(pattern.to_owned()).matches(&rest.join("."))
                }
                _ => pattern == token || Self(pattern.to_owned()).matches(token),
            };
            if !fits || token == ">" || pattern.ends_with('>') {
                return fits;
            }
        }
        tokens.next().is_none()
    }
}

impl Policies {
    /// The configured principal whose name starts this one, the longest if there are two.
    pub fn namesake<'a>(&self, name: &'a str) -> Option<&'a str> {
        let ends = name.rmatch_indices(SEPARATORS).map(|(at, _)| at);
        let mut starts = [name.len()]
            .into_iter()
            .chain(ends)
            .filter_map(|end| name.get(..end));
        starts.find(|start| self.is_configured(start))
    }

    /// Whether no event of these types is ever withheld from the principal by its rules.
    pub fn reads_all(&self, principal: &Principal, types: &gts_gateway_id::Pattern) -> bool {
        let rules =
            || (self.rules_of(principal)).filter(|it| it.actions.contains(&Action::Subscribe));
        let is_whole = |rule: &crate::Rule| {
            !rule.has_predicates()
                && rule.exact_segments.is_none()
                && rule.variables().next().is_none()
        };
        rules().any(|rule| !rule.is_deny() && is_whole(rule) && rule.pattern.covers(types))
            && !rules().any(|rule| rule.is_deny() && rule.pattern.overlaps(types))
    }

    /// Whether a group, a transactional id, a durable consumer or a new topic is the principal's own.
    ///
    /// A name that starts with those of two principals, as `abc-app.x` does with `abc` and
    /// `abc-app`, belongs to the longer one.
    pub fn owns(&self, principal: &Principal, name: &str) -> bool {
        let own = principal.name();
        let is_named_after = name.strip_prefix(own).is_some_and(|rest| {
            let ends = rest.match_indices(SEPARATORS).map(|(at, _)| at);
            let mut longer = ends.chain([rest.len()]).filter(|end| *end > 0);
            let is_principal = |end| {
                name.get(..own.len() + end)
                    .is_some_and(|it| self.is_configured(it))
            };
            (rest.is_empty() || rest.starts_with(SEPARATORS)) && !longer.any(is_principal)
        });
        is_named_after || self.groups(own).iter().any(|it| it.matches(name))
    }

    /// The patterns in a principal's `groups`.
    pub fn groups(&self, name: &str) -> &[NamePattern] {
        self.principals.get(name).map_or(&[], |it| &it.groups)
    }

    /// A hash of what decides which events reach the principal: its `subscribe` rules, and the
    /// attributes that they use. The names of roles and rules are no part of it.
    pub fn reading_rights(&self, principal: &Principal) -> u64 {
        let rules = self.rules_of(principal);
        let mut lines: Vec<String> = rules
            .filter(|rule| rule.actions.contains(&Action::Subscribe))
            .map(|rule| {
                let values = rule.variables().map(|name| principal.attribute_json(name));
                let values: Vec<_> = values.collect();
                let (pattern, exact) = (&rule.pattern, rule.exact_segments);
                serde_json::json!([rule.effect, pattern, exact, rule.conditions(), values])
                    .to_string()
            })
            .collect();
        lines.sort_unstable();
        lines.dedup();
        let digest = Sha256::digest(lines.join("\n"));
        digest.first_chunk().map_or(0, |it| u64::from_be_bytes(*it))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stays_in_its_token_and_an_arrow_takes_the_rest() {
        for (pattern, fitting, others) in [
            (
                "orders",
                &["orders"][..],
                &["orders.eu", "order", "orders2", ""][..],
            ),
            (
                "orders.*",
                &["orders.eu"],
                &["orders", "orders.eu.x", "ordersx.eu"],
            ),
            (
                "orders.>",
                &["orders.eu", "orders.eu.x"],
                &["orders", "orders.", "orders2.eu"],
            ),
            ("*.eu", &["a.eu"], &["eu", "a.b.eu"]),
            (">", &["a", "a.b"], &[""]),
            (
                "app-*-changelog",
                &["app-a-b-changelog"],
                &["app-changelog", "app-a.b-changelog"],
            ),
            (
                "legacy->",
                &["legacy-1", "legacy-1.x"],
                &["legacy-", "legacy", "x.legacy-1"],
            ),
            ("a*b*c", &["abc", "axbxc", "abbcc"], &["ac", "acb"]),
        ] {
            let parsed = NamePattern::try_from(pattern.to_owned()).unwrap();
            for name in fitting {
                assert!(parsed.matches(name), "{pattern} should fit {name}");
            }
            for name in others {
                assert!(!parsed.matches(name), "{pattern} should not fit {name}");
            }
        }
    }

    #[test]
    fn a_subject_with_wildcards_is_covered_only_if_all_that_it_matches_is() {
        for (pattern, subject, covers, overlaps) in [
            ("logs.>", "logs.*.x", true, true),
            ("logs.>", "logs.a.>", true, true),
            ("logs.>", ">", false, true),
            ("logs.>", "*", false, false),
            ("logs.*", "logs.>", false, true),
            ("logs.*", "logs.*", true, true),
            ("logs.a*", "logs.*", false, true),
            ("logs.a*", "*.b", false, false),
            ("log>", "logs.>", true, true),
            ("a.b", "a.b.>", false, false),
        ] {
            let parsed = NamePattern::try_from(pattern.to_owned()).unwrap();
            let found = (parsed.covers(subject), parsed.overlaps(subject));
            assert_eq!(found, (covers, overlaps), "{pattern} and {subject}");
        }
    }

    #[test]
    fn a_pattern_is_not_empty_and_ends_at_its_arrow() {
        for text in ["", "a.>.b", ">>"] {
            assert!(NamePattern::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
