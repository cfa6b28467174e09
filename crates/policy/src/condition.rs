//! Reads a rule's `where` into predicates.

use std::cmp::Ordering;

use gts_gateway_document::{Fault, Faults, Node};
use gts_gateway_id::{AttrPath, Attribute, Decimal, PREFIX, Query, variable_name};
use regex::Regex;

use crate::predicate::{Operand, Predicate, Test};

pub(super) const OPERATORS: [&str; 10] = [
    "eq", "ne", "in", "not_in", "lt", "lte", "gt", "gte", "matches", "exists",
];

/// A path with a value means `eq`, with a list `in`, and with a mapping each of its operators.
pub(super) fn read(conditions: &Node, faults: &mut Faults) -> Vec<Predicate> {
    if !conditions.is_mapping() && !conditions.is_null() {
        faults.push(
            Fault::error("`where` maps attribute paths to values or operators")
                .at(&conditions.span),
        );
    }
    let mut predicates = Vec::new();
    for (key, value) in conditions.entries() {
        let path = AttrPath::parse(key.text().unwrap_or_default())
            .map_err(|error| Fault::error(format!("bad attribute path: {error}")).at(&key.span));
        let Some(path) = faults.take(path) else {
            continue;
        };
        let tests = match value.entries() {
            [] if value.is_mapping() => {
                vec![Err(Fault::error("expected an operator").at(&value.span))]
            }
            [] => vec![test(
                if value.items().is_some() { "in" } else { "eq" },
                value,
            )],
            operators => operators
                .iter()
                .map(|(name, value)| test(name.text().unwrap_or_default(), value))
                .collect(),
        };
        let tests = tests.into_iter().filter_map(|test| faults.take(test));
        predicates.extend(tests.map(|test| Predicate {
            path: path.clone(),
            test,
        }));
    }
    predicates
}

fn test(operator: &str, value: &Node) -> Result<Test, Fault> {
    let wrong = |wanted: &str| Fault::error(format!("`{operator}` takes {wanted}")).at(&value.span);
    match operator {
        "eq" | "ne" => Ok(Test::OneOf {
            operands: vec![operand(value)?],
            is_list: false,
            negated: operator == "ne",
        }),
        "in" | "not_in" => {
            let operands = value
                .items()
                .unwrap_or(std::slice::from_ref(value))
                .iter()
                .map(operand);
            Ok(Test::OneOf {
                operands: operands.collect::<Result<_, _>>()?,
                is_list: true,
                negated: operator != "in",
            })
        }
        "lt" | "lte" | "gt" | "gte" => match operand(value)? {
            Operand::Literal(bound) if bound.text().and_then(Decimal::parse).is_none() => {
                Err(wrong("a number"))
            }
            bound => {
                let side = if operator.starts_with('l') {
                    Ordering::Less
                } else {
                    Ordering::Greater
                };
                Ok(Test::Order {
                    bound,
                    side,
                    or_equal: operator.ends_with('e'),
                })
            }
        },
        "matches" => matcher(
            value
                .text()
                .ok_or_else(|| wrong("a regular expression or a GTS pattern"))?,
        )
        .map_err(|message| Fault::error(message).at(&value.span)),
        "exists" => value
            .to_json()
            .as_bool()
            .map(Test::Exists)
            .ok_or_else(|| wrong("true or false")),
        _ => Err(Fault::error(format!("unknown operator `{operator}`"))
            .at(&value.span)
            .suggest(operator, OPERATORS)),
    }
}

fn matcher(text: &str) -> Result<Test, String> {
    if text.starts_with(PREFIX)
        && let Ok(Query { pattern, brackets }) = Query::parse_rule(text)
        && brackets.is_empty()
    {
        return Ok(Test::Pattern(pattern));
    }
    if text.contains("${principal.") {
        return Err("`${principal.NAME}` cannot stand in a regular expression".into());
    }
    Regex::new(text)
        .map(Test::Regex)
        .map_err(|error| format!("bad regular expression: {error}"))
}

fn operand(node: &Node) -> Result<Operand, Fault> {
    let text = node.text().ok_or_else(|| {
        Fault::error("expected text, a number, true, false or null").at(&node.span)
    })?;
    match variable_name(text) {
        Some(name) => Ok(Operand::Variable(name.into())),
        None if text.contains("${principal.") => Err(Fault::error(
            "`${principal.NAME}` stands for a whole value, not for a part of one",
        )
        .at(&node.span)),
        // As written, since a long number has no exact float.
        None if node.is_number() && Decimal::parse(text).is_some() => {
            Ok(Operand::Literal(Attribute::Number(text.to_owned().into())))
        }
        None => Ok(Operand::Literal(
            Attribute::from(&node.to_json()).into_owned(),
        )),
    }
}
