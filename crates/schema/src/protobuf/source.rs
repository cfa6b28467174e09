//! A first pass over a `.proto` text, [`Prescan`]: its comments' directives, its syntax, and the
//! bounds that keep the compiler's stack and memory small.

use crate::language::{Place, SchemaError};

/// A comment that starts with this names the message that events hold.
pub(super) const DIRECTIVE: &str = "gts-message:";
/// A comment that is just this refuses fields that the schema does not declare.
pub(super) const CLOSED: &str = "gts-closed";
const MAX_NESTING: usize = 48;
const MAX_DECLARATIONS: usize = 20_000;
/// Each declaration stores its full name, which repeats the names around it.
const MAX_NAME_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Prescan<'a> {
    /// The name in the first directive, and its line.
    pub(super) message: Option<(&'a str, usize)>,
    pub(super) is_proto3: bool,
    pub(super) is_closed: bool,
    statement: String,
    /// For each open bracket, the length of the names around it.
    scopes: Vec<usize>,
    package: usize,
    declarations: usize,
    name_bytes: usize,
}

impl<'a> Prescan<'a> {
    pub(super) fn of(text: &'a str) -> Result<Self, SchemaError> {
        let mut prescan = Self::default();
        let (mut rest, mut line) = (text, 1);
        while !rest.is_empty() {
            let Some((token, after)) = rest.split_at_checked(token_length(rest)) else {
                break;
            };
            prescan
                .token(token, line)
                .map_err(|why| SchemaError::error(Place::line(line, 1), why))?;
            line += token.matches('\n').count();
            rest = after;
        }
        Ok(prescan)
    }

    fn token(&mut self, token: &'a str, line: usize) -> Result<(), String> {
        if let Some(comment) = token
            .strip_prefix("//")
            .or_else(|| token.strip_prefix("/*"))
        {
            let comment = comment.trim_end_matches("*/").trim();
            self.is_closed |= comment == CLOSED;
            let named = comment.strip_prefix(DIRECTIVE);
            self.message = self.message.or(named.map(|name| (name.trim(), line)));
            return Ok(());
        }
        match token {
            "{" | "<" | "[" | "(" => {
                let around = self.scopes.last().copied().unwrap_or_default();
                self.scopes.push(around + self.statement.len());
                self.end_statement();
            }
            "}" | ">" | "]" | ")" => {
                self.scopes.pop();
                self.statement.clear();
            }
            ";" | "," => self.end_statement(),
            "\"proto3\"" | "'proto3'" if self.statement == "syntax=" => self.is_proto3 = true,
            // An option's dotted name nests as deep as braces do.
            "." if self.statement.len() > 4096
                || self.statement.matches('.').count() > MAX_NESTING =>
            {
                return Err("a dotted name is too long".to_owned());
            }
            _ if token.starts_with(['"', '\'']) => {}
            _ => self.statement.push_str(token.trim()),
        }
        if self.scopes.len() > MAX_NESTING {
            return Err(format!("the schema is nested over {MAX_NESTING} deep"));
        }
        if self.declarations > MAX_DECLARATIONS
            || self.name_bytes + self.declarations * self.package > MAX_NAME_BYTES
        {
            return Err(format!(
                "the schema has over {MAX_DECLARATIONS} declarations, or over 16 MiB of full names"
            ));
        }
        Ok(())
    }

    fn end_statement(&mut self) {
        if self.scopes.is_empty() && self.statement.starts_with("package") {
            self.package += self.statement.len();
        }
        self.declarations += 1;
        self.name_bytes += self.scopes.last().copied().unwrap_or_default();
        self.statement.clear();
    }
}

/// The length of the comment, the string or else the character that `text` starts with.
pub(super) fn token_length(text: &str) -> usize {
    match text.as_bytes() {
        [b'/', b'/', ..] => text.find('\n').unwrap_or(text.len()),
        [b'/', b'*', rest @ ..] => {
            memchr::memmem::find(rest, b"*/").map_or(text.len(), |end| end + 4)
        }
        [quote @ (b'"' | b'\''), rest @ ..] => {
            let mut escaped = false;
            let end = rest.iter().position(|byte| {
                let ends = *byte == b'\n' || (byte == quote && !escaped);
                escaped = *byte == b'\\' && !escaped;
                ends
            });
            end.map_or(text.len(), |end| end + 2)
        }
        _ => text.chars().next().map_or(0, char::len_utf8),
    }
}
