//! Topic names and the patterns that a Kafka source subscribes to. The main type is [`TopicPattern`].

use regex::Regex;
use schemars::JsonSchema;
use serde::Deserialize;

const PRINCIPAL: &str = "{principal}";
const MAX_TOPIC_LENGTH: usize = 249;

/// Fails, with the reason, if `name` is not a valid Kafka topic name.
pub fn verify_topic_name(name: &str) -> Result<(), String> {
    if let Some(bad) = name.chars().find(|c| !is_topic_char(*c)) {
        return Err(format!(
            "{bad:?} cannot be part of a Kafka topic's name, which takes letters, digits, `.`, `_` and `-`"
        ));
    }
    match name {
        "" => Err("a Kafka topic's name cannot be empty".to_owned()),
        "." | ".." => Err(format!("a Kafka topic cannot be named `{name}`")),
        _ if name.len() > MAX_TOPIC_LENGTH => Err(format!(
            "a Kafka topic's name has at most {MAX_TOPIC_LENGTH} characters, not {}",
            name.len()
        )),
        _ => Ok(()),
    }
}

fn is_topic_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-')
}

/// A topic's name in which `{principal}` and `*` stand for text without a dot, and a last `>` for
/// the rest of the name.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub(crate) struct TopicPattern {
    subscription: String,
    matcher: Regex,
}

impl PartialEq for TopicPattern {
    fn eq(&self, other: &Self) -> bool {
        self.subscription == other.subscription
    }
}

impl TryFrom<String> for TopicPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

impl TopicPattern {
    fn parse(text: &str) -> Result<Self, String> {
        if text.starts_with('^') {
            return Err(
                "a regular expression is not a topic pattern: use `*`, `>` and `{principal}`"
                    .to_owned(),
            );
        }
        if text.matches(PRINCIPAL).count() > 1 {
            return Err("`{principal}` may stand only once".to_owned());
        }
        if text
            .split('.')
            .any(|token| token.contains(PRINCIPAL) && token.contains('*'))
        {
            return Err(
                "`*` beside `{principal}` leaves open where the name ends: put a dot between them"
                    .to_owned(),
            );
        }
        let (head, tail) = match text.strip_suffix('>') {
            Some(head) if head.ends_with('.') => (head, ".+"),
            _ => (text, ""),
        };
        verify_topic_name(&head.replace(PRINCIPAL, "x").replace('*', "x"))?;

        // librdkafka also reads this, as POSIX or with its own engine. It must mean the same in all three.
        let head = head
            .replace('.', "[.]")
            .replace('*', "[^.]+")
            .replace(PRINCIPAL, "([^.]+)");
        let expression = format!("^{head}{tail}$");
        let matcher = Regex::new(&expression).map_err(|error| error.to_string())?;
        let is_name = verify_topic_name(text).is_ok();
        Ok(Self {
            subscription: if is_name { text.to_owned() } else { expression },
            matcher,
        })
    }

    /// What librdkafka is given: a name, or a regular expression that starts with `^`.
    pub(crate) fn subscription(&self) -> &str {
        &self.subscription
    }

    pub(super) fn names_principal(&self) -> bool {
        self.matcher.captures_len() > 1
    }

    /// A regular expression for the whole of each name that matches.
    pub(super) fn expression(&self) -> &str {
        self.matcher.as_str()
    }

    /// The text of `topic` in the place of `{principal}`.
    pub(super) fn principal_of<'t>(&self, topic: &'t str) -> Option<&'t str> {
        Some(self.matcher.captures(topic)?.get(1)?.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_principal_is_exactly_one_token() {
        for (pattern, topic, principal) in [
            ("in.{principal}", "in.abc-app", Some("abc-app")),
            ("in.{principal}", "in.abc.app", None),
            ("in.{principal}", "in.", None),
            ("in.{principal}", "inxabc", None),
            ("in.{principal}", "login.abc", None),
            ("in.{principal}.>", "in.abc.orders.v1", Some("abc")),
            ("in.{principal}.>", "in.abc", None),
            ("*.{principal}.orders", "eu.abc.orders", Some("abc")),
            ("{principal}-events", "abc-app-events", Some("abc-app")),
            ("orders", "orders", None),
        ] {
            let parsed = TopicPattern::parse(pattern).unwrap();
            assert_eq!(
                parsed.principal_of(topic),
                principal,
                "{pattern} on {topic}"
            );
        }
    }

    #[test]
    fn only_a_pattern_becomes_a_regular_expression() {
        for (pattern, subscription) in [
            ("orders.v1", "orders.v1"),
            ("in.{principal}", "^in[.]([^.]+)$"),
            ("in-*.>", "^in-[^.]+[.].+$"),
        ] {
            assert_eq!(
                TopicPattern::parse(pattern).unwrap().subscription(),
                subscription
            );
        }
    }

    #[test]
    fn a_bad_pattern_names_its_cause() {
        let long = "x".repeat(250);
        for (pattern, cause) in [
            ("", "empty"),
            ("..", "cannot be named"),
            ("^in.*", "regular expression"),
            ("in.{vendor}", "'{'"),
            ("in.>.x", "'>'"),
            ("a b", "' '"),
            ("gts.x.a.b.c.v1~", "'~'"),
            ("{principal}.{principal}", "only once"),
            ("in.{principal}-*", "put a dot"),
            (&long, "at most 249"),
        ] {
            let error = TopicPattern::parse(pattern).unwrap_err();
            assert!(error.contains(cause), "{pattern}: {error}");
        }
    }
}
