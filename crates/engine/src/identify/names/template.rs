//! [`NameTemplate`]: a name or a type with placeholders, as in `order.v{major}`.

use smallvec::SmallVec;

/// The value of each placeholder.
pub(super) type Values<'a> = SmallVec<[(&'a str, &'a str); 4]>;

/// Text with placeholders. Those named for a part of a version take digits, and any other takes the
/// characters of one token, so no value can add a token or a segment to an identifier.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct NameTemplate {
    start: String,
    /// Each placeholder's name, and the text after it.
    parts: Vec<(String, String)>,
}

fn is_number(placeholder: &str) -> bool {
    matches!(placeholder, "major" | "minor" | "patch")
}

fn takes(placeholder: &str, letter: char) -> bool {
    letter.is_ascii_digit()
        || (!is_number(placeholder) && (letter.is_ascii_lowercase() || letter == '_'))
}

impl NameTemplate {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut pieces = text.split('{');
        let start = pieces.next().unwrap_or_default().to_owned();
        let mut parts = Vec::new();
        let mut pieces = pieces.peekable();
        while let Some(piece) = pieces.next() {
            let is_name = |name: &str| !name.is_empty() && name.chars().all(|it| takes("", it));
            let (name, after) = (piece.split_once('}').filter(|(name, _)| is_name(name)))
                .ok_or_else(|| format!("`{text}` has a `{{` that starts no placeholder"))?;
            let has_end = match after.chars().next() {
                Some(next) => !takes(name, next),
                None => pieces.peek().is_none(),
            };
            if !has_end {
                return Err(format!(
                    "in `{text}`, nothing marks the end of `{{{name}}}`: put `.`, `-` or `/` after it"
                ));
            }
            parts.push((name.to_owned(), after.to_owned()));
        }
        Ok(Self { start, parts })
    }

    pub(super) fn placeholders(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().map(|(name, _)| name.as_str())
    }

    /// The length of its text without the placeholders.
    pub(super) fn fixed_length(&self) -> usize {
        let after = self.parts.iter().map(|(_, after)| after.len());
        self.start.len() + after.sum::<usize>()
    }

    /// The values with which it spells `text`. It never backtracks.
    pub(super) fn read<'a>(&'a self, text: &'a str) -> Option<Values<'a>> {
        let mut rest = text.strip_prefix(&self.start)?;
        let mut values = Values::new();
        for (name, after) in &self.parts {
            let end = rest.find(|it| !takes(name, it)).unwrap_or(rest.len());
            let (value, tail) = rest.split_at_checked(end).filter(|_| end > 0)?;
            if value_of(&values, name).is_some_and(|earlier| earlier != value) {
                return None;
            }
            values.push((name, value));
            rest = tail.strip_prefix(after)?;
        }
        rest.is_empty().then_some(values)
    }

    /// Its text with these values. A number that they lack is 0.
    pub(super) fn fill(&self, values: &[(&str, &str)]) -> Option<String> {
        let mut text = self.start.clone();
        for (name, after) in &self.parts {
            text.push_str(value_of(values, name).or(is_number(name).then_some("0"))?);
            text.push_str(after);
        }
        Some(text)
    }

    /// Its text with a made-up value for each placeholder.
    pub(super) fn example(&self) -> String {
        let names = self.placeholders().filter(|name| !is_number(name));
        let values: Values<'_> = names.map(|name| (name, "x")).collect();
        self.fill(&values).unwrap_or_default()
    }
}

fn value_of<'a>(values: &[(&str, &'a str)], name: &str) -> Option<&'a str> {
    let found = values.iter().find(|(other, _)| *other == name);
    found.map(|(_, value)| *value)
}
