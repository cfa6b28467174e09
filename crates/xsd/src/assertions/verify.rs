//! Refuses, at load, the XPath whose cost no event's size bounds: [`verify_xpath`].

use xsd_schema::xpath::ast::{FunctionCallNode, ValueNode};
use xsd_schema::xpath::parser::{ParsedXPath, parse};
use xsd_schema::xpath::{AstNode, AstNodeId};

use crate::patterns::Pattern;

/// Refuses an expression that reads outside the event, or that can run long on a small one.
pub(crate) fn verify_xpath(test: &str) -> Result<(), String> {
    let refuse = |what: &str| Err(format!("an assertion may not {what}"));
    if test.len() > 2048 || test.contains("(:") {
        return refuse("be longer than 2048 bytes, or hold a comment");
    }
    // The validator reports an expression that does not parse, and never runs it.
    let Ok(xpath) = parse(test) else {
        return Ok(());
    };
    let mut bindings = 0;
    for (_, node) in xpath.arena.iter() {
        match node {
            AstNode::Range(_) => return refuse("use a range (`to`)"),
            AstNode::For(node) => bindings += node.bindings.len(),
            AstNode::Quantified(node) => bindings += node.bindings.len(),
            AstNode::FunctionCall(call) => match call.local_name.as_str() {
                name @ ("doc" | "doc-available" | "collection" | "trace") => {
                    return refuse(&format!("call {name}()"));
                }
                "matches" | "replace" | "tokenize" => match regex_of(&xpath, call) {
                    None => {
                        return refuse(
                            "compute a regular expression or its flags: write them as strings",
                        );
                    }
                    Some((regex, _)) if can_backtrack(&regex) => {
                        return refuse(
                            "use a regular expression that can backtrack: make it an xs:pattern",
                        );
                    }
                    Some(_) => {}
                },
                _ => {}
            },
            _ => {}
        }
    }
    if bindings > 2 {
        return refuse("bind more than two variables");
    }
    Ok(())
}

fn can_backtrack(regex: &str) -> bool {
    regex.contains(['*', '+', '{', '?', '|']) && !matches!(Pattern::risky(regex), Ok(None))
}

/// The regular expression and the flags of `matches`, `replace` or `tokenize`, if both are literals.
pub(super) fn regex_of<'x>(
    xpath: &'x ParsedXPath,
    call: &FunctionCallNode,
) -> Option<(String, &'x str)> {
    let flags = call
        .args
        .get(if call.local_name == "replace" { 3 } else { 2 });
    let flags = flags.map_or(Some(""), |flags| literal(xpath, *flags))?;
    let mut regex = literal(xpath, *call.args.get(1)?)?.to_owned();
    if flags.contains('x') {
        regex.retain(|next| !next.is_ascii_whitespace());
    }
    Some((regex, flags))
}

/// The value of a string literal.
pub(super) fn literal(xpath: &ParsedXPath, mut id: AstNodeId) -> Option<&str> {
    loop {
        id = match xpath.arena.try_get(id)? {
            AstNode::Value(ValueNode::String(text)) => return Some(text),
            AstNode::Expr(list) if list.items.len() == 1 => *list.items.first()?,
            AstNode::PathExpr(path) if !path.is_absolute && path.steps.len() == 1 => {
                *path.steps.first()?
            }
            AstNode::FilterExpr(filter) if filter.predicates.is_empty() => filter.base,
            _ => return None,
        };
    }
}
