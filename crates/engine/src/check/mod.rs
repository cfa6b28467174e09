//! Business checks: CEL expressions that a valid event must also meet. The main type is [`Checks`].

mod plan;
mod review;

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_cel::Expression;
use gts_gateway_document::{Fault, Faults, Located, Span};
use gts_gateway_id::{Id, Pattern, PrefixIndex};
use gts_gateway_policy::Mode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::plan::CheckPlan;
pub(crate) use self::review::{check_faults, problem_fault};

/// What expressions call the event.
pub(crate) const VARIABLE: &str = "event";

/// Rejects the events that match, and of which its rule is not true.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CheckEntry {
    /// Names the check in rejections.
    pub id: Located<String>,
    /// A pattern of types.
    #[serde(rename = "match")]
    pub pattern: Located<String>,
    /// A CEL expression on `event`.
    pub rule: Located<String>,
    /// What the producer is told when the rule is false.
    pub message: Option<String>,
    /// With `shadow`, a failure of this check is reported and the event passes.
    #[serde(default)]
    pub mode: Mode,
}

/// A compiled check.
#[derive(Debug, Serialize)]
pub struct Check {
    /// Its name.
    pub id: String,
    /// Its rule, as it is written.
    pub rule: String,
    /// What the producer is told when the rule is false.
    pub message: Option<String>,
    /// Where the rule is written.
    #[serde(flatten)]
    pub span: Span,
    #[serde(skip)]
    pub(crate) mode: Mode,
    #[serde(skip)]
    pattern: Located<Pattern>,
    #[serde(skip)]
    expression: Expression,
}

/// All checks.
#[derive(Debug, Default)]
pub struct Checks {
    checks: Vec<Arc<Check>>,
    /// Holds places in `checks`.
    index: PrefixIndex<usize>,
}

impl Checks {
    /// Compiles the checks, as far as that needs no schema.
    pub fn compile(entries: &[CheckEntry], faults: &mut Faults) -> Self {
        let (mut table, mut ids) = (Self::default(), BTreeMap::new());
        for entry in entries {
            let id = &entry.id;
            if let Some(first) = ids.insert(id.as_str(), &id.span) {
                let message = format!("the check `{id}` is defined twice; the other is at {first}");
                faults.push(Fault::error(message).at(&id.span));
            }
            if let Some(check) = compile(entry, faults) {
                table.index.insert(&check.pattern, table.checks.len());
                table.checks.push(check.into());
            }
        }
        table
    }

    /// The checks, in the file's order.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Check>> {
        self.checks.iter()
    }

    /// The checks that apply to a type, in the file's order.
    pub fn for_type(&self, type_id: Id<'_>) -> Vec<&Arc<Check>> {
        let mut found = Vec::new();
        self.index.visit(type_id, |order| found.push(*order));
        found.sort_unstable();
        let checks = found.into_iter().filter_map(|order| self.checks.get(order));
        checks.filter(|it| it.pattern.matches(type_id)).collect()
    }
}

fn compile(entry: &CheckEntry, faults: &mut Faults) -> Option<Check> {
    let CheckEntry { id, rule, .. } = entry;
    if id.is_empty() || id.trim() != id.as_str() || id.contains(char::is_control) {
        faults.push(Fault::error(format!("{:?} cannot be a check's id", id.value)).at(&id.span));
    }
    let pattern =
        faults.take(type_pattern(&entry.pattern).map_err(|it| it.at(&entry.pattern.span)));
    let refuse = |why: String| Fault::error(format!("the check `{id}`: {why}")).at(&rule.span);
    let expression = faults.take(Expression::parse(rule, VARIABLE).map_err(refuse))?;
    if let Some(problem) = expression
        .bind(&Arc::default())
        .problems_as_condition()
        .first()
    {
        faults.push(refuse(problem.to_string()));
        return None;
    }
    Some(Check {
        id: id.value.clone(),
        rule: rule.value.clone(),
        message: entry.message.clone(),
        span: rule.span.clone(),
        mode: entry.mode,
        pattern: Located {
            value: pattern?,
            span: entry.pattern.span.clone(),
        },
        expression,
    })
}

fn type_pattern(text: &str) -> Result<Pattern, Fault> {
    if text.contains('[') {
        let fault = Fault::error("a check's `match` takes no predicates");
        return Err(fault.help("put the condition into its `rule`"));
    }
    let pattern = Pattern::parse(text)
        .map_err(|error| Fault::error(format!("bad pattern `{text}`: {error}")))?;
    if pattern.ends_in_instance() || pattern.variables().next().is_some() {
        let fault = Fault::error(format!("a check applies to types, and `{text}` names none"));
        return Err(fault.help("end the pattern with `~` or `*`"));
    }
    Ok(pattern)
}
