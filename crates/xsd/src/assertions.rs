//! What the XPath of an assertion may not do: [`verify_xpath`].

use crate::patterns::Pattern;

/// An assertion is a program. These are the parts of XPath by which a short one reaches outside
/// the event, or works for longer than a small power of the event's size.
pub(super) fn verify_xpath(test: &str) -> Result<(), String> {
    let refuse = |what: &str| Err(format!("an assertion may not {what}"));
    if test.len() > 2048 || test.contains("(:") {
        return refuse("be longer than 2048 bytes, or hold a comment");
    }
    let (code, literals) = split_literals(test);
    let tokens = tokens(&code);
    let mut bindings = 0;
    for window in tokens.windows(3) {
        let &[before, word, after] = window else {
            continue;
        };
        let follows_operand =
            before.ends_with(|last: char| last.is_alphanumeric() || ")]._".contains(last));
        let is_keyword = [
            "and",
            "or",
            "in",
            "satisfies",
            "return",
            "then",
            "else",
            "eq",
            "ne",
            "lt",
            "le",
            "gt",
            "ge",
        ]
        .contains(&before);
        match (word, after) {
            ("to", _) if follows_operand && !is_keyword => return refuse("use a range (`to`)"),
            ("doc" | "doc-available" | "collection" | "trace", "(") => {
                return refuse(&format!("call {word}()"));
            }
            ("matches" | "replace" | "tokenize", "(")
                if literals.iter().any(|text| is_risky(text)) =>
            {
                return refuse(
                    "use a regular expression that can backtrack: make it an xs:pattern",
                );
            }
            ("in", _) if follows_operand => bindings += 1,
            _ => {}
        }
    }
    if bindings > 2 {
        return refuse("bind more than two variables");
    }
    Ok(())
}

fn is_risky(literal: &str) -> bool {
    literal.contains(['*', '+', '{', '?']) && !matches!(Pattern::risky(literal), Ok(None))
}

/// The expression with a `0` for each string, and the strings.
fn split_literals(test: &str) -> (String, Vec<String>) {
    let (mut code, mut literals, mut chars) = (String::from("("), Vec::new(), test.chars());
    while let Some(next) = chars.next() {
        if matches!(next, '"' | '\'') {
            literals.push(chars.by_ref().take_while(|inner| *inner != next).collect());
            code.push_str(" 0 ");
        } else {
            code.push(next);
        }
    }
    (code + ")", literals)
}

/// Names, and each other character by itself.
fn tokens(code: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = code.trim_start();
    while let Some(first) = rest.chars().next() {
        let in_name = |next: char| next.is_alphanumeric() || "-_.".contains(next);
        let length = match first {
            _ if first.is_alphabetic() => rest.find(|next| !in_name(next)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens
}
