//! Names the GTS type of a subject, and the subject of a type: [`SubjectMap`].

use gts_gateway_document::{Fault, Faults, Located};
use gts_gateway_id::{Id, IdBuf, Pattern, excerpt};
use schemars::JsonSchema;
use serde::Deserialize;

/// Where the subjects are that no mapping matches.
const UNMAPPED: &str = "gts.confluent.";
/// The package or the namespace of a subject that has too few dots to fill it.
const ABSENT: &str = "_";

/// The types of subjects. The first entry that matches wins. No two subjects share a type.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct SubjectMap(Vec<SubjectMapping>);

/// The type of one subject, or of all that match a `*`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SubjectMapping {
    /// A subject's name. One `*` in it stands for any text.
    #[serde(rename = "match")]
    pub subject: Located<String>,
    /// The type without its version, such as `gts.cab.fleet._.ride`. A `*` in it takes the text that
    /// the `*` of `match` stands for.
    #[serde(rename = "type")]
    pub type_name: Located<String>,
}

impl SubjectMap {
    /// The type of `subject`, without a minor, or why it can have none.
    pub fn family(&self, subject: &str) -> Result<IdBuf, String> {
        let shown = excerpt(subject, 256);
        let family = IdBuf::parse(&self.spell(subject))
            .map_err(|_| format!("the subject `{shown}` is empty, or too long for a GTS id"))?;
        match self.subject(family.as_id()) {
            Some(owner) if owner == subject => Ok(family),
            _ => Err(format!(
                "`registry.confluent.subjects` gives `{shown}` the type of another subject"
            )),
        }
    }

    /// The type of one version of `subject`.
    pub fn type_id(&self, subject: &str, version: u32) -> Result<IdBuf, String> {
        let family = self.family(subject)?;
        Ok(family.as_id().with_minor(Some(version.into())))
    }

    /// The subject whose versions are the minors of `id`, if there is one. It need not exist.
    pub fn subject(&self, id: Id<'_>) -> Option<String> {
        let family = id.with_minor(None);
        let family = family.as_str();
        let mapped = self.0.iter().filter_map(|entry| entry.subject_of(family));
        mapped
            .chain(unmapped_subject(family))
            .find(|subject| self.spell(subject) == family)
    }

    /// Patterns that together match the type of every subject.
    pub fn patterns(&self) -> Vec<Pattern> {
        let templates = self.0.iter().map(SubjectMapping::template);
        let pattern = |template: String| match template.split_once('*') {
            Some((start, _)) => {
                let whole_tokens = start.trim_end_matches(|it| !matches!(it, '.' | '~'));
                Pattern::parse(&format!("{whole_tokens}*")).ok()
            }
            None => Pattern::parse(&template).ok(),
        };
        let all = templates.chain([format!("{UNMAPPED}*")]);
        all.filter_map(pattern).collect()
    }

    fn spell(&self, subject: &str) -> String {
        let mapped = self.0.iter().find_map(|entry| entry.family_of(subject));
        mapped.unwrap_or_else(|| unmapped_family(subject))
    }

    /// Reports the entries that name no type, or that repeat another.
    pub(crate) fn verify(&self, faults: &mut Faults) {
        for (index, entry) in self.0.iter().enumerate() {
            faults.take(entry.verify());
            for earlier in self.0.iter().take(index) {
                if wildcard_text(&earlier.subject, &entry.subject).is_some() {
                    let message = format!(
                        "`{}` is never used, as `{}` matches first",
                        entry.subject, earlier.subject
                    );
                    faults.push(Fault::error(message).at(&entry.subject.span));
                } else if earlier.template() == entry.template() {
                    let message = format!(
                        "`{}` is already the type of `{}`",
                        entry.type_name, earlier.subject
                    );
                    let help = "each subject counts its own versions, so it needs its own type";
                    faults.push(Fault::error(message).at(&entry.type_name.span).help(help));
                }
            }
        }
    }
}

impl SubjectMapping {
    /// `type` with a major and a `~`.
    fn template(&self) -> String {
        let name = self.type_name.trim_end_matches('~');
        let last_segment = name.rsplit('~').next().unwrap_or(name);
        let tokens = last_segment.split('.').count() - usize::from(!name.contains('~'));
        match tokens {
            ..=4 => format!("{name}.v1~"),
            _ => format!("{name}~"),
        }
    }

    fn family_of(&self, subject: &str) -> Option<String> {
        let text = wildcard_text(&self.subject, subject)?;
        Some(self.template().replacen('*', &escape(text), 1))
    }

    fn subject_of(&self, family: &str) -> Option<String> {
        let text = unescape(wildcard_text(&self.template(), family)?)?;
        Some(self.subject.replacen('*', &text, 1))
    }

    fn verify(&self) -> Result<(), Fault> {
        let fault = |message: String| Fault::error(message).at(&self.type_name.span);
        let stars = [&self.subject, &self.type_name].map(|text| text.matches('*').count());
        if self.subject.is_empty() {
            return Err(Fault::error("`match` is empty").at(&self.subject.span));
        }
        if !matches!(stars, [0, 0] | [1, 1]) {
            return Err(
                fault("`match` and `type` must have one `*` each, or none".to_owned())
                    .help("write `{ match: \"*-value\", type: \"gts.cab.fleet._.*\" }`"),
            );
        }
        let example = "write a type without its version, such as `gts.cab.fleet._.ride`";
        let id = IdBuf::parse(&self.template().replacen('*', "a", 1)).map_err(|error| {
            fault(format!("`{}` is no type: {error}", self.type_name)).help(example)
        })?;
        if id.as_id().last().minor.is_some() {
            let message = format!(
                "`{}` has a minor; each version gets its own",
                self.type_name
            );
            return Err(fault(message).help(example));
        }
        if id.as_str().starts_with(UNMAPPED) {
            return Err(fault(format!(
                "`{UNMAPPED}` is kept for the subjects that no entry matches"
            )));
        }
        Ok(())
    }
}

/// What the `*` of `pattern` stands for in `text`; empty if `pattern` has none and equals `text`.
fn wildcard_text<'a>(pattern: &str, text: &'a str) -> Option<&'a str> {
    match pattern.split_once('*') {
        None => (pattern == text).then_some(""),
        Some((before, after)) => text
            .strip_prefix(before)?
            .strip_suffix(after)
            .filter(|middle| !middle.is_empty()),
    }
}

/// The first two dotted parts become the package and the namespace, so that a policy can grant
/// `acme.…` as `gts.confluent.acme.*`.
fn unmapped_family(subject: &str) -> String {
    let parts: Vec<_> = subject.splitn(3, '.').map(escape).collect();
    let names = match parts.as_slice() {
        _ if parts.iter().any(String::is_empty) => format!("{ABSENT}.{ABSENT}.{}", escape(subject)),
        [name] => format!("{ABSENT}.{ABSENT}.{name}"),
        [package, name] => format!("{package}.{ABSENT}.{name}"),
        _ => parts.join("."),
    };
    format!("{UNMAPPED}{names}.v1~")
}

fn unmapped_subject(family: &str) -> Option<String> {
    let names = family.strip_prefix(UNMAPPED)?.strip_suffix(".v1~")?;
    let parts = names.split('.').filter(|name| *name != ABSENT);
    Some(parts.map(unescape).collect::<Option<Vec<_>>>()?.join("."))
}

/// Writes any text as a GTS name. Before a lowercase letter or a digit, `-` is `_` and `_` is `__`.
/// Any other byte that a name cannot hold is `___` and two hex digits.
fn escape(text: &str) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let mut name = String::with_capacity(text.len());
    let mut bytes = text.bytes().peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            b'a'..=b'z' => name.push(byte.into()),
            b'0'..=b'9' if !name.is_empty() => name.push(byte.into()),
            b'-' if bytes.peek().is_some_and(is_plain) => name.push('_'),
            b'_' if bytes.peek().is_some_and(is_plain) => name.push_str("__"),
            _ => name.push_str(&format!("___{byte:02x}")),
        }
    }
    name
}

fn unescape(name: &str) -> Option<String> {
    let (mut rest, mut text) = (name.as_bytes(), Vec::new());
    loop {
        let (byte, after) = match rest {
            [] => return String::from_utf8(text).ok(),
            [b'_', b'_', b'_', high, low, after @ ..] => {
                (*hex::decode([*high, *low]).ok()?.first()?, after)
            }
            [b'_', b'_', after @ ..] => (b'_', after),
            [b'_', after @ ..] => (b'-', after),
            [byte, after @ ..] => (*byte, after),
        };
        text.push(byte);
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn map(entries: &[(&str, &str)]) -> SubjectMap {
        let entry = |(subject, type_name): &(&str, &str)| SubjectMapping {
            subject: subject.to_string().into(),
            type_name: type_name.to_string().into(),
        };
        SubjectMap(entries.iter().map(entry).collect())
    }

    #[test]
    fn a_version_is_a_minor_of_its_subjects_type() {
        let map = map(&[
            ("rides-value", "gts.cab.fleet._.ride"),
            (
                "fares-value",
                "gts.cab.core._.event.v1~cab.fleet._.fare.v2~",
            ),
            ("abc.*-value", "gts.abc.events._.*"),
        ]);
        for (subject, id) in [
            ("rides-value", "gts.cab.fleet._.ride.v1.3~"),
            (
                "fares-value",
                "gts.cab.core._.event.v1~cab.fleet._.fare.v2.3~",
            ),
            ("abc.new-orders-value", "gts.abc.events._.new_orders.v1.3~"),
            ("rides-key", "gts.confluent._._.rides_key.v1.3~"),
            ("my_rides-key", "gts.confluent._._.my__rides_key.v1.3~"),
            ("xyz.rides-key", "gts.confluent.xyz._.rides_key.v1.3~"),
            ("com.xyz.Ride", "gts.confluent.com.xyz.___52ide.v1.3~"),
        ] {
            let found = map.type_id(subject, 3).unwrap();
            assert_eq!(found.as_str(), id);
            assert_eq!(map.subject(found.as_id()).as_deref(), Some(subject));
        }
        for id in [
            "gts.confluent._._.rides_value.v1.1~",
            "gts.confluent._._.___61.v1.1~",
            "gts.cab.fleet._.ride.v2.1~",
        ] {
            assert_eq!(map.subject(Id::parse(id).unwrap()), None, "{id}");
        }
    }

    #[test]
    fn every_subject_has_a_type_that_leads_back_to_it() {
        let mut random = fastrand::Rng::with_seed(1);
        let letters: Vec<char> = "ab5f2d-_.._-Z/~*é ".chars().collect();
        for _ in 0..20_000 {
            let length = random.usize(1..9);
            let subject: String = (0..length)
                .map(|_| letters[random.usize(..letters.len())])
                .collect();
            let family = SubjectMap::default().family(&subject).unwrap();
            assert_eq!(SubjectMap::default().subject(family.as_id()), Some(subject));
        }
    }

    #[test]
    fn a_subject_cannot_take_the_type_of_another() {
        let map = map(&[("rides", "gts.a.b._.ride"), ("x-*", "gts.a.b._.*")]);
        assert!(map.family("x-fare").is_ok());
        assert!(
            map.family("x-ride")
                .unwrap_err()
                .contains("another subject")
        );
    }

    #[test]
    fn a_faulty_entry_is_reported() {
        for (second, cause) in [
            (("b", "gts.a.b._.c.v1~"), "already the type of `a`"),
            (("a", "gts.a.b._.d"), "never used"),
            (("b*", "gts.a.b._.d"), "one `*` each"),
            (("b", "gts.a.b._.d.v1.2~"), "has a minor"),
            (("b", "gts.a.b"), "is no type"),
            (("b", "gts.confluent.a.b.c"), "is kept for"),
        ] {
            let mut faults = Faults::default();
            map(&[("a", "gts.a.b._.c"), second]).verify(&mut faults);
            let messages: Vec<_> = faults.iter().map(|fault| &fault.message).collect();
            assert!(
                matches!(messages[..], [only] if only.contains(cause)),
                "{messages:?}"
            );
        }
    }
}
