//! Protobuf editions. The compiler knows only proto2 and proto3, so [`as_proto2`] rewrites the
//! text, and keeps each line in its place.

use std::ops::Range;

use super::source::token_length;
use crate::language::{Place, SchemaError};

/// A reserved name that marks an enum as open.
pub(super) const OPEN_ENUM: &str = "gts_open_enum";
/// The start of a JSON name that marks a field whose zero is not sent.
pub(super) const IMPLICIT: &str = "gts implicit";
const EDITIONS: [&str; 2] = ["2023", "2024"];

/// A word, a string or a sign.
#[derive(Clone, Copy)]
struct Token<'a> {
    text: &'a str,
    start: usize,
}

impl Token<'_> {
    fn end(&self) -> usize {
        self.start + self.text.len()
    }

    fn unquoted(&self) -> &str {
        self.text.trim_matches(['"', '\''])
    }
}

/// An open pair of braces.
struct Scope<'a> {
    keyword: &'a str,
    /// The `enum_type` that it sets.
    enum_type: Option<&'a str>,
}

/// The text in proto2 with the same meaning, or `None` if it names no edition.
pub(super) fn as_proto2(text: &str) -> Result<Option<String>, SchemaError> {
    let tokens = tokens(text);
    let [first, _, edition, ..] = tokens.as_slice() else {
        return Ok(None);
    };
    if first.text != "edition" {
        return Ok(None);
    }
    let refuse = |at: &Token<'_>, why: &str| {
        let line = text
            .bytes()
            .take(at.start)
            .filter(|it| *it == b'\n')
            .count()
            + 1;
        Err(SchemaError::error(Place::line(line, 1), why))
    };
    if !EDITIONS.contains(&edition.unquoted()) {
        return refuse(edition, "only the editions 2023 and 2024 are supported");
    }
    let statements = statements(&tokens);
    let (mut depth, mut file_options) = (0_usize, Vec::new());
    for statement in &statements {
        match (
            statement.first().map(|it| it.text),
            statement.last().map(|it| it.text),
        ) {
            (Some("option"), _) if depth == 0 => file_options.extend_from_slice(statement),
            (_, Some("{")) => depth += 1,
            (_, Some("}")) => depth = depth.saturating_sub(1),
            _ => {}
        }
        if let Some(at) = feature(statement, "message_encoding").filter(|it| it.text == "DELIMITED")
        {
            return refuse(&at, "`message_encoding = DELIMITED` is not supported");
        }
    }
    let mut rewriter = Rewriter {
        presence: feature(&file_options, "field_presence").map(|it| it.text),
        enum_type: feature(&file_options, "enum_type").map(|it| it.text),
        scopes: Vec::new(),
        edits: Vec::new(),
    };
    statements.iter().for_each(|it| rewriter.statement(it));
    Ok(Some(rewriter.apply(text)))
}

/// The paths that `text` imports, each with its line.
pub(crate) fn imports(text: &str) -> Vec<(&str, u32)> {
    let (mut found, mut line, mut counted) = (Vec::new(), 1, 0);
    for statement in statements(&tokens(text)) {
        if let [first, .., path, _] = statement
            && first.text == "import"
            && path.text.starts_with(['"', '\''])
        {
            line += (text.get(counted..first.start)).map_or(0, |it| it.matches('\n').count());
            counted = first.start;
            let line = u32::try_from(line).unwrap_or(u32::MAX);
            found.push((path.text.trim_matches(['"', '\'']), line));
        }
    }
    found
}

fn tokens(text: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.');
    let (mut rest, mut tokens) = (text.trim_start_matches('\u{feff}'), Vec::new());
    while !rest.is_empty() {
        let word = rest.len() - rest.trim_start_matches(is_word).len();
        let length = if word > 0 { word } else { token_length(rest) };
        let Some((token, after)) = rest.split_at_checked(length) else {
            break;
        };
        if !(token.trim().is_empty() || token.starts_with("//") || token.starts_with("/*")) {
            tokens.push(Token {
                text: token,
                start: text.len() - rest.len(),
            });
        }
        rest = after;
    }
    tokens
}

/// Cuts the tokens after each `;`, `{` and `}` that is not inside an option's value.
fn statements<'t, 'a>(tokens: &'t [Token<'a>]) -> Vec<&'t [Token<'a>]> {
    let (mut depth, mut first) = (0_usize, None);
    let is_end = |token: &Token<'a>| {
        let is_value = *first.get_or_insert(token.text) == "option" || depth > 0;
        match token.text {
            "[" => depth += 1,
            "{" if is_value => depth += 1,
            "]" | "}" if depth > 0 => depth -= 1,
            ";" | "{" | "}" if depth == 0 => first = None,
            _ => {}
        }
        first.is_none()
    };
    tokens.split_inclusive(is_end).collect()
}

/// The value that `tokens` give to a feature, as `features.name = VALUE` or in `features = { … }`.
fn feature<'a>(tokens: &[Token<'a>], name: &str) -> Option<Token<'a>> {
    tokens.windows(3).find_map(|window| match window {
        [key, sign, value]
            if sign.text == "=" && key.text.strip_prefix("features.") == Some(name) =>
        {
            Some(*value)
        }
        [key, sign, value] if sign.text == ":" && key.text == name => Some(*value),
        _ => None,
    })
}

fn is_features(token: &Token<'_>) -> bool {
    token.text.split('.').next() == Some("features")
}

/// The entries of a field's `[…]`, each on one line.
fn option_entries(tokens: &[Token<'_>]) -> Vec<String> {
    let (mut entries, mut entry) = (Vec::new(), String::new());
    let (mut depth, mut end) = (0_usize, 0);
    for token in tokens {
        match (token.text, depth) {
            ("[", 0) => {}
            ("," | "]", 1) => entries.push(std::mem::take(&mut entry)),
            (text, _) if entry.is_empty() || token.start == end => entry.push_str(text),
            (text, _) => entry.extend([" ", text]),
        }
        match token.text {
            "[" | "{" => depth += 1,
            "]" | "}" => depth = depth.saturating_sub(1),
            _ => {}
        }
        end = token.end();
    }
    entries
}

struct Rewriter<'a> {
    /// The file's `field_presence` and `enum_type`.
    presence: Option<&'a str>,
    enum_type: Option<&'a str>,
    scopes: Vec<Scope<'a>>,
    /// In the order of the text.
    edits: Vec<(Range<usize>, String)>,
}

impl<'a> Rewriter<'a> {
    fn replace(&mut self, tokens: &[Token<'_>], text: impl Into<String>) {
        if let (Some(first), Some(last)) = (tokens.first(), tokens.last()) {
            self.edits.push((first.start..last.end(), text.into()));
        }
    }

    fn insert(&mut self, at: usize, text: impl Into<String>) {
        self.edits.push((at..at, text.into()));
    }

    fn statement(&mut self, tokens: &[Token<'a>]) {
        let [first, rest @ ..] = tokens else { return };
        let last = rest.last().unwrap_or(first);
        let around = self.scopes.last().map(|scope| scope.keyword);
        match (first.text, rest, last.text) {
            ("export" | "local", [_, _, _], "{") => {
                self.replace(&[*first], "");
                self.statement(rest);
            }
            (keyword, _, "{") => self.scopes.push(Scope {
                keyword,
                enum_type: None,
            }),
            (_, _, "}") => {
                let enum_type = self
                    .scopes
                    .pop()
                    .and_then(|it| it.enum_type)
                    .or(self.enum_type);
                if around == Some("enum") && enum_type != Some("CLOSED") {
                    self.insert(last.start, format!("reserved \"{OPEN_ENUM}\"; "));
                }
            }
            ("edition", _, _) if around.is_none() => self.replace(tokens, "syntax = \"proto2\";"),
            ("import", [.., file, _], _) if file.unquoted().ends_with("_features.proto") => {
                self.replace(tokens, "")
            }
            ("option", [name, ..], _) if is_features(name) => {
                if let (Some(scope), Some(set)) =
                    (self.scopes.last_mut(), feature(tokens, "enum_type"))
                {
                    scope.enum_type = Some(set.text);
                }
                self.replace(tokens, "");
            }
            ("reserved", names, _) => {
                let is_name =
                    |it: &&Token<'_>| it.text.starts_with(|c: char| c.is_alphabetic() || c == '_');
                if names.first().is_some_and(|it| is_name(&it)) {
                    for name in names.iter().filter(is_name) {
                        self.replace(&[*name], format!("\"{}\"", name.text));
                    }
                }
            }
            ("option" | "extensions" | ";", _, _) => {}
            _ if matches!(around, Some("message" | "extend" | "oneof")) => {
                self.field(tokens, around == Some("oneof"))
            }
            _ => {}
        }
    }

    /// Gives a field its label, and keeps only its default and its custom options.
    fn field(&mut self, tokens: &[Token<'a>], is_in_oneof: bool) {
        let [first, second, .., last] = tokens else {
            return;
        };
        let is_singular = !is_in_oneof && first.text != "repeated" && second.text != "<";
        let presence = feature(tokens, "field_presence")
            .map(|it| it.text)
            .or(self.presence);
        if is_singular {
            let is_required = presence == Some("LEGACY_REQUIRED");
            self.insert(
                first.start,
                if is_required {
                    "required "
                } else {
                    "optional "
                },
            );
        }
        let open = tokens.iter().position(|it| it.text == "[");
        let options = open
            .and_then(|open| tokens.get(open..tokens.len() - 1))
            .unwrap_or_default();
        let mut kept = option_entries(options);
        kept.retain(|entry| entry.starts_with("default") || entry.starts_with('('));
        let has_default = kept.iter().any(|entry| entry.starts_with("default"));
        if !has_default && is_singular && presence == Some("IMPLICIT") {
            kept.push(format!("json_name=\"{IMPLICIT} {}\"", first.start));
        }
        self.replace(options, "");
        if !kept.is_empty() {
            self.insert(last.start, format!("[{}]", kept.join(", ")));
        }
    }

    fn apply(self, text: &str) -> String {
        let (mut out, mut copied) = (String::new(), 0);
        for (range, replacement) in self.edits {
            out.push_str(text.get(copied..range.start).unwrap_or_default());
            out.push_str(&replacement);
            out.extend(text.get(range.clone()).unwrap_or_default().matches('\n'));
            copied = range.end;
        }
        out + text.get(copied..).unwrap_or_default()
    }
}
