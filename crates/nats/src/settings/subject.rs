//! NATS subjects with wildcards. The main type is [`SubjectPattern`].

use schemars::JsonSchema;
use serde::Deserialize;

/// A subject in which `*` is any token, a last `>` is any further tokens, and `{principal}` is the
/// token that names the producer.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct SubjectPattern(#[schemars(with = "String")] Vec<Token>);

#[derive(Debug, Clone, PartialEq)]
enum Token {
    Literal(String),
    Any,
    Principal,
    Rest,
}

impl TryFrom<String> for SubjectPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let bad = |why: &str| format!("bad subject {text:?}: {why}");
        let mut tokens = Vec::new();
        for word in text.split('.') {
            if tokens.last() == Some(&Token::Rest) {
                return Err(bad("`>` must be the last token"));
            }
            let token = match word {
                "" => return Err(bad("a token is empty")),
                "*" => Token::Any,
                ">" => Token::Rest,
                "{principal}" if tokens.contains(&Token::Principal) => {
                    return Err(bad("`{principal}` may appear once"));
                }
                "{principal}" => Token::Principal,
                _ if word.contains(['*', '>', '{', '}']) => {
                    return Err(bad("`*`, `>` and `{principal}` must each be a whole token"));
                }
                _ if word.contains(|c: char| c.is_whitespace() || c.is_control()) => {
                    return Err(bad("it holds whitespace"));
                }
                _ => Token::Literal(word.to_owned()),
            };
            tokens.push(token);
        }
        Ok(Self(tokens))
    }
}

impl SubjectPattern {
    /// The pattern in the server's syntax, with `*` for `{principal}`.
    pub fn filter(&self) -> String {
        let words = self.0.iter().map(|token| match token {
            Token::Literal(word) => word,
            Token::Any | Token::Principal => "*",
            Token::Rest => ">",
        });
        words.collect::<Vec<_>>().join(".")
    }

    /// The `{principal}` token of `subject`, if the subject matches.
    pub fn principal<'a>(&self, subject: &'a [u8]) -> Option<&'a [u8]> {
        let place = self.0.iter().position(|token| *token == Token::Principal)?;
        let word = subject.split(|byte| *byte == b'.').nth(place);
        word.filter(|_| self.matches(subject))
    }

    pub(crate) fn matches(&self, subject: &[u8]) -> bool {
        let mut words = subject.split(|byte| *byte == b'.');
        for token in &self.0 {
            match (token, words.next()) {
                (_, None) => return false,
                (Token::Rest, _) => return true,
                (Token::Literal(expected), Some(word)) if expected.as_bytes() != word => {
                    return false;
                }
                _ => {}
            }
        }
        words.next().is_none()
    }

    pub(super) fn names_principal(&self) -> bool {
        self.0.contains(&Token::Principal)
    }

    /// Whether some subject matches both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        for pair in self.0.iter().zip(&other.0) {
            match pair {
                (Token::Rest, _) | (_, Token::Rest) => return true,
                (Token::Literal(ours), Token::Literal(theirs)) if ours != theirs => return false,
                _ => {}
            }
        }
        self.0.len() == other.0.len()
    }

    /// An anchored regular expression that matches the same subjects.
    pub(super) fn regex(&self) -> String {
        let parts = self.0.iter().map(|token| match token {
            Token::Literal(word) => regex::escape(word),
            Token::Any | Token::Principal => "[^.]+".to_owned(),
            Token::Rest => ".+".to_owned(),
        });
        format!("^{}$", parts.collect::<Vec<_>>().join(r"\."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pattern(text: &str) -> SubjectPattern {
        text.to_owned().try_into().unwrap()
    }

    #[test]
    fn the_principal_is_the_token_of_a_subject_that_matches() {
        for (text, subject, principal) in [
            ("in.{principal}.>", "in.abc.orders.1", Some("abc")),
            ("in.{principal}.>", "in.abc", None),
            ("in.{principal}", "in.abc.orders", None),
            ("*.eu.{principal}", "in.eu.abc", Some("abc")),
            ("*.eu.{principal}", "in.us.abc", None),
        ] {
            let pattern = pattern(text);
            assert_eq!(
                pattern.principal(subject.as_bytes()),
                principal.map(str::as_bytes),
                "{text} on {subject}"
            );
            assert_eq!(
                regex::Regex::new(&pattern.regex())
                    .unwrap()
                    .is_match(subject),
                principal.is_some()
            );
        }
    }

    #[test]
    fn patterns_overlap_when_one_subject_matches_both() {
        for (ours, theirs, expected) in [
            ("in.{principal}.>", "in.eu.{principal}", true),
            ("in.>", "in", false),
            ("a.*", "*.b", true),
            ("a.*", "b.*", false),
            ("a.*", "a.*.c", false),
        ] {
            assert_eq!(
                pattern(ours).overlaps(&pattern(theirs)),
                expected,
                "{ours} and {theirs}"
            );
        }
    }

    #[test]
    fn bad_patterns_are_refused() {
        for text in [
            "",
            "a..b",
            "a.>.b",
            "a b",
            "in.x{principal}",
            "{principal}.{principal}",
            "{vendor}",
        ] {
            assert!(SubjectPattern::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
