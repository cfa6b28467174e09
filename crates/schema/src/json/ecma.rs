//! Translates an ECMA-262 regular expression into the syntax of the `regex` crates. The main
//! function is [`translate`].
//!
//! A pattern matches code points, as under the `u` flag. What only that flag forbids, such as `\<`
//! or a lone `]`, is read as Annex B has it.

use std::fmt::Write;

const DIGIT: &str = "0-9";
const WORD: &str = "0-9A-Za-z_";
const SPACE: &str =
    r"\t-\r \xA0\x{1680}\x{2000}-\x{200A}\x{2028}\x{2029}\x{202F}\x{205F}\x{3000}\x{FEFF}";
// The complements are written out, as `jsonschema` reads a `[` inside a class as plain text.
const NOT_DIGIT: &str = r"\x00-\x2F\x3A-\x{10FFFF}";
const NOT_WORD: &str = r"\x00-\x2F\x3A-\x40\x5B-\x5E\x60\x7B-\x{10FFFF}";
const NOT_SPACE: &str = concat!(
    r"\x00-\x08\x0E-\x1F\x21-\x9F\xA1-\x{167F}\x{1681}-\x{1FFF}\x{200B}-\x{2027}\x{202A}-\x{202E}",
    r"\x{2030}-\x{205E}\x{2060}-\x{2FFF}\x{3001}-\x{FEFE}\x{FF00}-\x{10FFFF}"
);
const ALL: &str = r"\x00-\x{10FFFF}";
const SURROGATES: std::ops::RangeInclusive<u32> = 0xD800..=0xDFFF;

/// A translated pattern.
pub(super) struct Translation {
    pub(super) text: String,
    /// What the pattern has that other dialects read differently.
    pub(super) warning: Option<&'static str>,
}

/// Which matcher gets the result. The backtracking one has no ASCII word boundary.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Target {
    Automaton,
    Backtracking,
    /// `jsonschema`, which matches `patternProperties`. It translates back-references itself.
    Library,
}

/// What one character of a pattern, or one escape, stands for.
enum Item {
    Char(u32),
    /// The inside of a class.
    Class(String),
}

/// Fails with the reason why `source` is no regular expression.
pub(super) fn translate(source: &str, target: Target) -> Result<Translation, &'static str> {
    // What a back-reference means depends on the groups after it, so a first pass finds them.
    let groups = Translator::run(source, target, &[])?.names;
    let Translator { text, warning, .. } = Translator::run(source, target, &groups)?;
    Ok(Translation { text, warning })
}

struct Translator<'a> {
    rest: &'a str,
    target: Target,
    /// The name of each capturing group of the whole pattern, or an empty one.
    groups: &'a [String],
    /// The same, up to here.
    names: Vec<String>,
    /// For each open group: its number if it captures, and whether it may be repeated.
    open: Vec<(Option<usize>, bool)>,
    text: String,
    warning: Option<&'static str>,
}

impl<'a> Translator<'a> {
    fn run(rest: &'a str, target: Target, groups: &'a [String]) -> Result<Self, &'static str> {
        let mut this = Self {
            rest,
            target,
            groups,
            names: Vec::new(),
            open: Vec::new(),
            text: String::new(),
            warning: None,
        };
        let mut is_repeatable = false;
        while !this.rest.is_empty() {
            is_repeatable = match this.quantifier()? {
                Some(_) if !is_repeatable => return Err("a quantifier has nothing to repeat"),
                Some(quantifier) => {
                    this.text.push_str(&quantifier);
                    false
                }
                None => this.term()?,
            };
        }
        if this.open.is_empty() {
            Ok(this)
        } else {
            Err("a group is not closed")
        }
    }

    fn eat(&mut self, start: &str) -> bool {
        let rest = self.rest.strip_prefix(start);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn next(&mut self) -> Result<char, &'static str> {
        let mut chars = self.rest.chars();
        let next = chars.next().ok_or("it ends inside a class or an escape")?;
        self.rest = chars.as_str();
        Ok(next)
    }

    /// Takes the text between `open` and `close`, if that comes next and `read` accepts it.
    fn enclosed<T>(
        &mut self,
        open: &str,
        close: char,
        read: impl Fn(&'a str) -> Option<T>,
    ) -> Option<T> {
        let (inner, rest) = self.rest.strip_prefix(open)?.split_once(close)?;
        read(inner).inspect(|_| self.rest = rest)
    }

    fn quantifier(&mut self) -> Result<Option<String>, &'static str> {
        let number = |text: &str| {
            let digits = text.trim_matches(' ');
            let is_number = digits.bytes().all(|byte| byte.is_ascii_digit());
            digits.parse::<u64>().ok().filter(|_| is_number)
        };
        let bounds = |inner: &str| {
            let (min, max) = match inner.split_once(',') {
                None => (number(inner)?, number(inner)),
                Some((min, max)) if max.trim_matches(' ').is_empty() => (number(min)?, None),
                Some((min, max)) => (number(min)?, Some(number(max)?)),
            };
            Some((min, max, inner.contains(' ')))
        };
        let mut text = if let Some(sign) = ["*", "+", "?"].into_iter().find(|it| self.eat(it)) {
            sign.to_owned()
        } else if let Some((min, max, has_space)) = self.enclosed("{", '}', bounds) {
            // `init` used to write such a pattern, so it keeps its meaning.
            if has_space {
                self.warning = Some(
                    "has a space in a count; that is a count here, and plain text in ECMA-262",
                );
            }
            match max {
                Some(max) if max < min => return Err("the bounds of a count are out of order"),
                Some(max) => format!("{{{min},{max}}}"),
                None => format!("{{{min},}}"),
            }
        } else {
            return Ok(None);
        };
        text.extend(self.eat("?").then_some('?'));
        Ok(Some(text))
    }

    /// Translates one term, and returns whether a quantifier may follow it.
    fn term(&mut self) -> Result<bool, &'static str> {
        match self.next()? {
            mark @ ('^' | '$' | '|') => {
                self.text.push(mark);
                return Ok(false);
            }
            '(' => return self.group().map(|()| false),
            ')' => {
                self.text.push(')');
                return Ok(self.open.pop().ok_or("a `)` closes no group")?.1);
            }
            '.' => self.text.push_str(r"[^\n\r\x{2028}\x{2029}]"),
            '[' => self.class()?,
            '\\' if self.rest.starts_with(['b', 'B']) => {
                let is_boundary = self.next()? == 'b';
                self.boundary(is_boundary);
                return Ok(false);
            }
            '\\' if self.back_reference() => {}
            '\\' => match self.escape(false)? {
                Item::Char(point) if SURROGATES.contains(&point) => {
                    self.write(format_args!("[^{ALL}]"))
                }
                Item::Char(point) => push_char(&mut self.text, point),
                Item::Class(class) => self.write(format_args!("[{class}]")),
            },
            plain => push_char(&mut self.text, plain.into()),
        }
        Ok(true)
    }

    fn write(&mut self, text: std::fmt::Arguments<'_>) {
        self.text.write_fmt(text).ok();
    }

    fn boundary(&mut self, is_boundary: bool) {
        let (after_word, after_other) = if is_boundary { ('!', '=') } else { ('=', '!') };
        match self.target {
            Target::Automaton if is_boundary => self.text.push_str(r"(?-u:\b)"),
            Target::Automaton => self.text.push_str(r"(?-u:\B)"),
            Target::Backtracking | Target::Library => self.write(format_args!(
                "(?:(?<=[{WORD}])(?{after_word}[{WORD}])|(?<![{WORD}])(?{after_other}[{WORD}]))"
            )),
        }
    }

    fn group(&mut self) -> Result<(), &'static str> {
        self.text.push('(');
        let is_case = |flags: &'a str| (flags == "i").then_some(());
        if let Some(kind) = ["?:", "?=", "?!", "?<=", "?<!", "?i:", "?-i:"]
            .into_iter()
            .find(|it| self.eat(it))
        {
            self.text.push_str(kind);
            self.open.push((None, kind.ends_with(':')));
        } else if self.enclosed("?", ')', is_case).is_some() {
            self.warning = Some("has `(?i)`, which works here and is an error in ECMA-262");
            self.text.push_str("?i)");
        } else {
            let is_name = |name: &'a str| {
                let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '_' | '$');
                (!name.is_empty() && name.chars().all(is_plain)).then_some(name)
            };
            let name = self
                .enclosed("?<", '>', is_name)
                .or_else(|| self.enclosed("?P<", '>', is_name));
            if name.is_none() && self.rest.starts_with('?') {
                return Err("ECMA-262 has no such kind of group");
            }
            self.names.push(name.unwrap_or_default().to_owned());
            self.open.push((Some(self.names.len()), true));
        }
        Ok(())
    }

    /// Translates `\1` or `\k<name>`, if the pattern has that group.
    fn back_reference(&mut self) -> bool {
        let groups = self.groups;
        let named =
            |name: &str| Some(groups.iter().position(|it| it == name && !it.is_empty())? + 1);
        let after = self.rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let digits = self
            .rest
            .strip_suffix(after)
            .filter(|it| !it.starts_with('0'));
        let number = match digits
            .and_then(|it| it.parse().ok())
            .filter(|it| *it <= groups.len())
        {
            Some(number) => {
                self.rest = after;
                Some(number)
            }
            None => self.enclosed("k<", '>', named),
        };
        let Some(number) = number else { return false };
        // A group that has captured nothing matches the empty text.
        let is_open = self.open.iter().any(|(open, _)| *open == Some(number));
        match self.target {
            _ if is_open || number > self.names.len() => self.text.push_str("(?:a{0})"),
            Target::Library => self.write(format_args!(r"(?:\{number})")),
            _ => self.write(format_args!(r"(?:(?({number})\{number}|))")),
        }
        true
    }

    fn class(&mut self) -> Result<(), &'static str> {
        let is_negated = self.eat("^");
        let mut inner = String::new();
        while !self.eat("]") {
            if self.rest.starts_with("[:") && self.rest.contains(":]") {
                self.warning = Some(
                    "has a POSIX class such as `[:alpha:]`, which ECMA-262 reads as single characters",
                );
            }
            let first = self.class_item()?;
            if self.rest.starts_with("-]") || !self.eat("-") {
                push_item(&mut inner, &first);
                continue;
            }
            match (first, self.class_item()?) {
                (Item::Char(from), Item::Char(to)) if from > to => {
                    return Err("a range is out of order");
                }
                (Item::Char(from), Item::Char(to)) => push_range(&mut inner, from, to),
                (first, last) => {
                    for item in [first, Item::Char('-'.into()), last] {
                        push_item(&mut inner, &item);
                    }
                }
            }
        }
        let negation = if is_negated != inner.is_empty() {
            "^"
        } else {
            ""
        };
        let inner = if inner.is_empty() { ALL } else { &inner };
        self.write(format_args!("[{negation}{inner}]"));
        Ok(())
    }

    fn class_item(&mut self) -> Result<Item, &'static str> {
        match self.next()? {
            '\\' => self.escape(true),
            plain => Ok(Item::Char(plain.into())),
        }
    }

    /// Reads what follows a backslash.
    fn escape(&mut self, is_in_class: bool) -> Result<Item, &'static str> {
        let before = self.rest;
        let letter = self.next()?;
        let class = |set: &str| Ok(Item::Class(set.to_owned()));
        let is_control =
            |c: char| c.is_ascii_alphabetic() || (is_in_class && (c.is_ascii_digit() || c == '_'));
        let point = match letter {
            'd' => return class(DIGIT),
            'D' => return class(NOT_DIGIT),
            'w' => return class(WORD),
            'W' => return class(NOT_WORD),
            's' => return class(SPACE),
            'S' => return class(NOT_SPACE),
            'p' | 'P' => match self.enclosed("{", '}', Some) {
                Some(property) => return class(&format!(r"\{letter}{{{property}}}")),
                None => None,
            },
            'b' => Some(8),
            't' => Some(9),
            'n' => Some(10),
            'v' => Some(11),
            'f' => Some(12),
            'r' => Some(13),
            'c' if self.rest.starts_with(is_control) => Some(u32::from(self.next()?) % 32),
            'c' => {
                self.rest = before;
                Some('\\'.into())
            }
            'x' => self.digits(2, 16),
            'u' => self.code_point(),
            '0'..='7' => {
                self.rest = before;
                let longest = if letter <= '3' { 3 } else { 2 };
                (1..=longest).rev().find_map(|count| self.digits(count, 8))
            }
            _ => None,
        };
        if point.is_none() && letter.is_ascii_alphabetic() {
            self.warning = Some(
                r"has an escape such as `\A` or `\z`, which ECMA-262 reads as the plain letter",
            );
        }
        Ok(Item::Char(point.unwrap_or(letter.into())))
    }

    fn digits(&mut self, count: usize, radix: u32) -> Option<u32> {
        let (digits, rest) = self.rest.split_at_checked(count)?;
        parse_digits(digits, radix).inspect(|_| self.rest = rest)
    }

    /// Reads what follows `\u`: `{1F600}`, `0041`, or the two halves of a surrogate pair.
    fn code_point(&mut self) -> Option<u32> {
        let braced = |digits: &str| parse_digits(digits, 16).filter(|point| *point <= 0x10_FFFF);
        if let Some(point) = self.enclosed("{", '}', braced) {
            return Some(point);
        }
        let (high, before) = (self.digits(4, 16)?, self.rest);
        if (0xD800..0xDC00).contains(&high)
            && self.eat(r"\u")
            && let Some(low @ 0xDC00..=0xDFFF) = self.digits(4, 16)
        {
            return Some(0x1_0000 + ((high - 0xD800) << 10) + (low - 0xDC00));
        }
        self.rest = before;
        Some(high)
    }
}

fn parse_digits(digits: &str, radix: u32) -> Option<u32> {
    u32::from_str_radix(digits, radix)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}

fn push_char(text: &mut String, point: u32) {
    match char::from_u32(point).filter(char::is_ascii_graphic) {
        Some(plain) => {
            text.extend(regex_syntax::is_meta_character(plain).then_some('\\'));
            text.push(plain);
        }
        None => drop(write!(text, r"\x{{{point:X}}}")),
    }
}

fn push_item(class: &mut String, item: &Item) {
    match item {
        Item::Char(point) => push_range(class, *point, *point),
        Item::Class(inner) => class.push_str(inner),
    }
}

/// No text holds a surrogate, so a range leaves them out.
fn push_range(class: &mut String, from: u32, to: u32) {
    let from = if SURROGATES.contains(&from) {
        SURROGATES.end() + 1
    } else {
        from
    };
    let to = if SURROGATES.contains(&to) {
        SURROGATES.start() - 1
    } else {
        to
    };
    if from <= to {
        push_char(class, from);
    }
    if from < to {
        class.push('-');
        push_char(class, to);
    }
}
