//! [`expand_environment`]: replaces `${VAR}` and `${VAR:-default}` in a document's values.

use crate::node::{Content, Node, Scalar};
use crate::{Fault, Faults};

/// Replaces variables in every value. It runs after parsing, so a variable cannot add structure.
///
/// `$${` stands for a plain `${`, and `${principal.NAME}` is left for the policies.
pub fn expand_environment(
    node: &mut Node,
    lookup: &dyn Fn(&str) -> Option<String>,
    faults: &mut Faults,
) {
    match &mut node.content {
        Content::Scalar(text, scalar) if text.contains("${") => match expand(text, lookup) {
            Ok(expanded) => (*text, *scalar) = (expanded, Scalar::Expanded),
            Err(fault) => faults.push(fault.at(&node.span)),
        },
        Content::Scalar(..) => {}
        Content::List(items) => items
            .iter_mut()
            .for_each(|item| expand_environment(item, lookup, faults)),
        Content::Mapping(entries) => {
            entries
                .iter_mut()
                .for_each(|(_, value)| expand_environment(value, lookup, faults));
        }
    }
}

fn expand(mut rest: &str, lookup: &dyn Fn(&str) -> Option<String>) -> Result<String, Fault> {
    let mut expanded = String::new();
    while let Some((before, after)) = rest.split_once("${") {
        if before.ends_with('$') || after.starts_with("principal.") {
            expanded.extend([before.strip_suffix('$').unwrap_or(before), "${"]);
            rest = after;
            continue;
        }
        let (variable, after) = after.split_once('}').ok_or_else(|| {
            Fault::error("`${` is not closed").help("write `$${` for a plain `${`")
        })?;
        let value = match variable.split_once(":-") {
            Some((name, default)) => lookup(name)
                .filter(|value| !value.is_empty())
                .unwrap_or_else(|| default.into()),
            None => lookup(variable).ok_or_else(|| {
                Fault::error(format!("the environment variable `{variable}` is not set")).help(
                    format!("set it, or give a default: `${{{variable}:-default}}`"),
                )
            })?,
        };
        expanded.extend([before, &value]);
        rest = after;
    }
    Ok(expanded + rest)
}
