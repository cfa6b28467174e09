//! Reads an expression's text without parsing it.

/// A name, a string, a comment or one other character, and the text after it.
fn first_token(text: &str) -> Option<(&str, &str)> {
    let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let length = match text.as_bytes() {
        [b'r' | b'R', string @ ..] if matches!(string, [b'"' | b'\'', ..]) => {
            1 + string_length(string, true)
        }
        [b'b' | b'B', b'r' | b'R', b'"' | b'\'', ..] => 1,
        string @ [b'"' | b'\'' | b'`', ..] => string_length(string, false),
        [b'/', b'/', ..] => text.find('\n').unwrap_or(text.len()),
        name @ [first, ..] if is_in_name(first) => {
            name.iter().take_while(|it| is_in_name(it)).count()
        }
        _ => text.chars().next()?.len_utf8(),
    };
    text.split_at_checked(length)
}

/// The length of the string that `text` starts with. One that is not closed is only its quote.
fn string_length(text: &[u8], is_raw: bool) -> usize {
    let is_triple = text.starts_with(b"'''") || text.starts_with(b"\"\"\"");
    let Some((quote, mut rest)) = text.split_at_checked(if is_triple { 3 } else { 1 }) else {
        return text.len();
    };
    loop {
        rest = match (rest.strip_prefix(quote), rest) {
            (Some(after), _) => return text.len() - after.len(),
            (_, [b'\\', _, after @ ..]) if !is_raw => after,
            (_, [b'\n', ..]) if !is_triple => return quote.len(),
            (_, [_, after @ ..]) => after,
            (_, []) => return quote.len(),
        };
    }
}

/// The parts of `text`, which add up to all of it.
fn tokens(text: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(first_token(text), |(_, rest)| first_token(rest)).map(|(token, _)| token)
}

/// The most brackets that are open at once.
pub(crate) fn deepest_brackets(text: &str) -> usize {
    let depths = tokens(text).scan(0_usize, |open, token| {
        *open = match token {
            "(" | "[" | "{" => *open + 1,
            ")" | "]" | "}" => open.saturating_sub(1),
            _ => *open,
        };
        Some(*open)
    });
    depths.max().unwrap_or(0)
}

/// A condition of a Confluent rule, as an expression on `variable`.
///
/// Confluent calls the record `message`, and applies what follows a `;` only if what precedes it holds.
pub fn from_confluent(condition: &str, variable: &str) -> Result<String, String> {
    let (mut guard, mut text, mut is_field) = (None, String::new(), false);
    for token in tokens(condition) {
        match token {
            ";" if guard.is_none() => guard = Some(std::mem::take(&mut text)),
            "message" if !is_field => text.push_str(variable),
            _ if token == variable && !is_field => {
                return Err(format!("it has a variable `{variable}` of its own"));
            }
            _ if token.starts_with("//") => {}
            _ => text.push_str(token),
        }
        is_field = token == "." || is_field && token.trim().is_empty();
    }
    Ok(match guard.as_deref().map(str::trim) {
        None | Some("") => text.trim().to_owned(),
        Some(guard) => format!("!({guard}) || ({})", text.trim()),
    })
}
