//! Topic and key templates. A [`Template`] is bound to a type once. The [`BoundTemplate`] is
//! rendered for each event.

use std::borrow::Cow;
use std::sync::Arc;

use gts_gateway_document::nearest;
use gts_gateway_event::Attributes;
use gts_gateway_id::{AttrPath, Attribute, Id, Scope};
use gts_gateway_schema::{REDACTED, ValueMask};

/// The longest value that a placeholder may put in a topic.
const MAX_TOKEN_BYTES: usize = 200;

const NAMES: [(&str, Field); 9] = [
    ("vendor", Field::Vendor),
    ("package", Field::Package),
    ("namespace", Field::Namespace),
    ("type", Field::Name),
    ("major", Field::Major),
    ("minor", Field::Minor),
    ("uuid", Field::Uuid),
    ("topic", Field::Topic),
    ("principal", Field::Principal),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Field {
    Vendor,
    Package,
    Namespace,
    Name,
    Major,
    Minor,
    Uuid,
    Topic,
    Principal,
}

#[derive(Debug, Clone, PartialEq)]
enum Part {
    Text(String),
    Field(Field),
    Attribute(AttrPath),
    /// An attribute that the route's subscriber may not see.
    Masked(AttrPath, Box<ValueMask>),
}

/// Text with `{placeholders}`.
#[derive(Debug, Clone, PartialEq)]
pub struct Template(Arc<[Part]>);

/// A template whose only placeholders are the principal and the event's attributes.
#[derive(Debug, Clone)]
pub struct BoundTemplate(Arc<[Part]>);

impl Template {
    /// The attributes that it reads.
    pub(super) fn paths(&self) -> impl Iterator<Item = &AttrPath> {
        self.0.iter().filter_map(|part| match part {
            Part::Attribute(path) | Part::Masked(path, _) => Some(path),
            Part::Text(_) | Part::Field(_) => None,
        })
    }

    /// Parses a text with placeholders.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut parts = Vec::new();
        let mut rest = text;
        while !rest.is_empty() {
            let (plain, after) = rest
                .split_once('{')
                .map_or((rest, None), |(plain, after)| (plain, Some(after)));
            if plain.contains('}') {
                return Err("a `}` closes nothing".into());
            }
            parts.extend((!plain.is_empty()).then(|| Part::Text(plain.into())));
            let Some(after) = after else { break };
            let (name, after) = after.split_once('}').ok_or("a `{` is not closed")?;
            parts.push(placeholder(name)?);
            rest = after;
        }
        Ok(Self(parts.into()))
    }

    /// Reads a route's `key`: an attribute's path, unless it has placeholders.
    pub(crate) fn parse_key(text: &str) -> Result<Self, String> {
        if text.contains('{') {
            Self::parse(text)
        } else {
            Ok(Self([attribute(text.trim_start_matches('@'))?].into()))
        }
    }

    /// A template without placeholders.
    pub(crate) fn plain(text: &str) -> Self {
        Self([Part::Text(text.into())].into())
    }

    pub(crate) fn uses_topic(&self) -> bool {
        self.0.contains(&Part::Field(Field::Topic))
    }

    /// The text with `value` for every placeholder.
    pub fn sample(&self, value: &str) -> String {
        self.0
            .iter()
            .map(|part| {
                if let Part::Text(text) = part {
                    text
                } else {
                    value
                }
            })
            .collect()
    }

    /// Fills in the placeholders that depend on the delivered type. `topic` is the name of its
    /// topic instance.
    pub fn bind(&self, type_id: Id<'_>, topic: &str) -> BoundTemplate {
        let last = type_id.last();
        let mut parts: Vec<Part> = Vec::new();
        for part in &*self.0 {
            let text: Cow<'_, str> = match part {
                Part::Text(text) => text.into(),
                Part::Field(Field::Vendor) => last.vendor.into(),
                Part::Field(Field::Package) => last.package.into(),
                Part::Field(Field::Namespace) => last.namespace.into(),
                Part::Field(Field::Name) => last.name.into(),
                Part::Field(Field::Major) => last.major.to_string().into(),
                Part::Field(Field::Minor) => last.minor.unwrap_or(0).to_string().into(),
                Part::Field(Field::Uuid) => type_id.uuid(Scope::Id).to_string().into(),
                Part::Field(Field::Topic) => topic.into(),
                Part::Field(Field::Principal) | Part::Attribute(_) | Part::Masked(..) => {
                    parts.push(part.clone());
                    continue;
                }
            };
            match parts.last_mut() {
                Some(Part::Text(before)) => before.push_str(&text),
                _ => parts.push(Part::Text(text.into_owned())),
            }
        }
        // A template that does not depend on the type is shared by all types, so it stays in the
        // CPU cache.
        BoundTemplate(if *parts == *self.0 {
            self.0.clone()
        } else {
            parts.into()
        })
    }

    /// Whether a topic instance's name can be used in a topic. It may have dots, but no wildcards
    /// or separators.
    pub(crate) fn is_topic_name(name: &str) -> bool {
        name.split('.').all(is_token)
    }
}

fn attribute(path: &str) -> Result<Part, String> {
    AttrPath::parse_pointer_or_dotted(path)
        .map(Part::Attribute)
        .map_err(|error| format!("bad attribute path: {error}"))
}

fn placeholder(name: &str) -> Result<Part, String> {
    if let Some(path) = name.strip_prefix('@') {
        return attribute(path);
    }
    let names = NAMES.map(|(known, _)| known);
    let found = NAMES.into_iter().find(|(known, _)| *known == name);
    found
        .map(|(_, field)| Part::Field(field))
        .ok_or_else(|| match nearest(name, names) {
            Some(near) => format!("unknown placeholder `{{{name}}}`; did you mean `{{{near}}}`?"),
            None => format!(
                "unknown placeholder `{{{name}}}`; there are {{{}}} and {{@path}}",
                names.join("}, {")
            ),
        })
}

/// Whether a value stays one token of a subject, and one part of a path. `$` starts a broker's own subjects.
fn is_token(value: &str) -> bool {
    let is_reserved =
        |c: char| matches!(c, '.' | '*' | '>' | '/' | '\\') || c.is_whitespace() || c.is_control();
    (1..=MAX_TOKEN_BYTES).contains(&value.len())
        && !value.starts_with('$')
        && !value.contains(is_reserved)
}

/// The text of a string, number or boolean.
fn value<'a>(path: &AttrPath, attributes: Attributes<'a>) -> Option<Cow<'a, str>> {
    let node = attributes.at(path)?;
    match node.attribute() {
        Attribute::Text(text) => Some(text),
        Attribute::Number(_) | Attribute::Bool(_) => Some(node.raw().into()),
        Attribute::Null | Attribute::Compound => None,
    }
}

/// The masked text of a string, number or boolean. Within that, `None` is a value that is dropped.
fn masked(path: &AttrPath, mask: &ValueMask, attributes: Attributes<'_>) -> Option<Option<String>> {
    value(path, attributes)?;
    Some(mask.value(attributes.at(path)?))
}

impl BoundTemplate {
    /// The same, with the mask that `mask_at` gives on each attribute.
    pub(crate) fn masked(self, mask_at: impl Fn(&AttrPath) -> Option<ValueMask>) -> Self {
        let parts = self.0.iter().map(|part| match part {
            Part::Attribute(path) if let Some(mask) = mask_at(path) => {
                Part::Masked(path.clone(), Box::new(mask))
            }
            part => part.clone(),
        });
        Self(parts.collect())
    }

    /// Its text with the placeholders unfilled, if it shows a value that `is_secret` chooses.
    pub(crate) fn concealed(&self, is_secret: impl Fn(&AttrPath) -> bool) -> Option<String> {
        let shows = |part: &Part| matches!(part, Part::Attribute(path) if is_secret(path));
        let parts = self.0.iter().map(|part| match part {
            Part::Text(text) => text.clone(),
            Part::Field(_) => "{principal}".to_owned(),
            Part::Attribute(path) | Part::Masked(path, _) => format!("{{@{path}}}"),
        });
        self.0.iter().any(shows).then(|| parts.collect())
    }

    /// The strictest mask on its attributes.
    pub(crate) fn mask(&self) -> Option<&ValueMask> {
        let masks = self.0.iter().filter_map(|part| match part {
            Part::Masked(_, mask) => Some(&**mask),
            _ => None,
        });
        masks.max_by_key(|mask| mask.with())
    }

    /// A template that is just one attribute.
    pub(crate) fn attribute(path: AttrPath) -> Self {
        Self([Part::Attribute(path)].into())
    }

    /// The whole text, if no placeholder is left.
    pub(crate) fn fixed(&self) -> Option<&str> {
        if let [Part::Text(text)] = &*self.0 {
            Some(text)
        } else {
            None
        }
    }

    /// Renders a topic. The error names the value that cannot be used in one.
    pub fn topic(&self, principal: &str, attributes: Attributes<'_>) -> Result<String, String> {
        const RULE: &str =
            "1 to 200 bytes without `.`, `*`, `>`, `/`, `\\`, whitespace or a leading `$`";
        let mut topic = String::with_capacity(64);
        for part in &*self.0 {
            match part {
                Part::Text(text) => topic.push_str(text),
                Part::Field(_) if is_token(principal) => topic.push_str(principal),
                Part::Field(_) => {
                    return Err(format!(
                        "the principal's name is part of the topic, so it must be {RULE}"
                    ));
                }
                Part::Attribute(path) | Part::Masked(path, _) => {
                    let value = match part {
                        // `keep_last` writes `*`, which is a wildcard here.
                        Part::Masked(_, mask) => masked(path, mask, attributes)
                            .map(|it| it.map_or(REDACTED.into(), |it| it.replace('*', "_").into())),
                        _ => value(path, attributes),
                    };
                    match value.filter(|value| is_token(value)) {
                        Some(value) => topic.push_str(&value),
                        None => {
                            return Err(format!(
                                "`{path}` is part of the topic, so it must be present, and {RULE}"
                            ));
                        }
                    }
                }
            }
        }
        Ok(topic)
    }

    /// Renders a key, unless the event lacks one of its attributes.
    #[inline]
    pub fn key<'a>(
        &'a self,
        principal: &'a str,
        attributes: Attributes<'a>,
    ) -> Option<Cow<'a, str>> {
        let text = |part: &'a Part| match part {
            Part::Text(text) => Some(text.into()),
            Part::Field(_) => Some(principal.into()),
            Part::Attribute(path) => value(path, attributes),
            Part::Masked(path, mask) => masked(path, mask, attributes)?.map(Cow::Owned),
        };
        match &*self.0 {
            [only] => text(only),
            parts => parts
                .iter()
                .map(text)
                .collect::<Option<String>>()
                .map(Cow::Owned),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use gts_gateway_event::json::scan;

    fn bound(template: &str) -> BoundTemplate {
        Template::parse(template).unwrap().bind(
            Id::parse("gts.x.a.b.c.v1~abc.shop._.order.v2.3~").unwrap(),
            "eu.orders",
        )
    }

    #[test]
    fn placeholders_come_from_the_last_segment() {
        let all = bound("{vendor}.{package}.{namespace}.{type}.v{major}_{minor}.{topic}");
        assert_eq!(all.fixed(), Some("abc.shop._.order.v2_3.eu.orders"));
    }

    #[test]
    fn a_value_never_adds_a_token_a_wildcard_or_a_path() {
        let render = |value: &str| {
            let body = format!(r#"{{"to":{value}}}"#);
            bound("out.{@to}")
                .topic("abc", Attributes::Of(scan(body.as_bytes()).unwrap().root()))
                .ok()
        };
        for (value, topic) in [
            (r#""eu""#, "out.eu"),
            ("12345678901234567890123", "out.12345678901234567890123"),
            ("true", "out.true"),
        ] {
            assert_eq!(render(value).as_deref(), Some(topic));
        }
        let hostile = [
            r#""a.b""#,
            r#""*""#,
            r#"">""#,
            r#""../x""#,
            r#""a\\b""#,
            r#""a b""#,
            r#""a\r\nPUB""#,
            r#""$JS""#,
        ];
        for value in
            hostile
                .into_iter()
                .chain([r#""a\u002eb""#, r#""""#, "1.5", "null", "[]", "{}"])
        {
            assert_eq!(render(value), None, "{value}");
        }
        assert!(
            bound("in.{principal}")
                .topic("a.b", Attributes::Unknown)
                .is_err()
        );
    }

    #[test]
    fn a_bad_template_says_what_is_wrong() {
        for (text, message) in [
            ("a.{vender}", "`{vendor}`"),
            ("a.{type", "not closed"),
            ("a}", "closes nothing"),
            ("{@}", "path"),
        ] {
            assert!(
                Template::parse(text).unwrap_err().contains(message),
                "{text}"
            );
        }
    }
}
