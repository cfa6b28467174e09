//! What becomes of the `ruleSet` of an imported schema. The main type is [`Contract`]. The tags in
//! its `metadata` need no report, as masks read them.

use gts_gateway_cel::{Expression, from_confluent};
use gts_gateway_registry::confluent::Schema;
use gts_gateway_schema::Type;
use serde::Serialize;
use serde_json::Value;

use super::super::event_names::quoted;

const VARIABLE: &str = "event";

/// A rule's condition, as an entry of `checks`.
#[derive(Debug, Serialize)]
pub(in crate::cli::schema::import) struct Check {
    id: String,
    #[serde(rename = "match")]
    type_id: String,
    rule: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mode: Option<&'static str>,
    /// The subject and the version that have the rule.
    #[serde(skip)]
    place: (String, u32),
}

impl Check {
    /// Makes it match the type that its subject has under `mappings`, if they name it.
    pub(super) fn rename(&mut self, mappings: &Value) {
        let (subject, version) = &self.place;
        let mut mappings = mappings.as_array().into_iter().flatten();
        let own = mappings.find(|it| it.get("match").is_some_and(|it| it == subject));
        if let Some(stem) = own.and_then(|it| it.get("type")?.as_str()) {
            self.type_id = format!("{stem}.v1.{version}~");
        }
    }

    pub(super) fn to_yaml(&self) -> String {
        let members = [
            ("id", Some(self.id.as_str())),
            ("match", Some(&self.type_id)),
            ("rule", Some(&self.rule)),
            ("message", self.message.as_deref()),
            ("mode", self.mode),
        ];
        let line = |(key, value): (&str, Option<&str>)| Some(format!("{key}: {}", quoted(value?)));
        let lines: Vec<String> = members.into_iter().filter_map(line).collect();
        format!("\n  - {}", lines.join("\n    "))
    }
}

/// The checks that a version's rules become, and a warning for each rule.
#[derive(Default)]
pub(super) struct Contract {
    pub(super) checks: Vec<Check>,
    pub(super) warnings: Vec<String>,
}

fn text<'a>(rule: &'a Value, key: &str) -> Option<&'a str> {
    rule.get(key)?.as_str()
}

impl Contract {
    /// `imported` is the type that the version has become.
    pub(super) fn of(schema: &Schema, place: (&str, u32), imported: Option<&Type>) -> Self {
        let mut contract = Self::default();
        let lists = schema
            .rule_set
            .iter()
            .filter_map(Value::as_object)
            .flatten();
        for (list, rules) in lists {
            let rules = rules.as_array().into_iter().flatten();
            for rule in rules.filter(|rule| rule.get("disabled") != Some(&Value::Bool(true))) {
                let [name, kind, language] =
                    ["name", "kind", "type"].map(|key| text(rule, key).unwrap_or("?"));
                let outcome = match check(list, rule, place, imported) {
                    Ok(check) => {
                        let outcome = format!(
                            "is enforced once the check `{}` is in the configuration",
                            check.id
                        );
                        contract.checks.push(check);
                        outcome
                    }
                    Err(why) => format!(
                        "is not taken: {why}. Clients get it, and the gateway does not run it"
                    ),
                };
                contract
                    .warnings
                    .push(format!("the rule `{name}` ({language} {kind}) {outcome}"));
            }
        }
        contract
    }
}

/// The check that does what `rule` does, or why there is none.
fn check(
    list: &str,
    rule: &Value,
    (subject, version): (&str, u32),
    imported: Option<&Type>,
) -> Result<Check, String> {
    if (list, text(rule, "type"), text(rule, "kind"))
        != ("domainRules", Some("CEL"), Some("CONDITION"))
    {
        return Err(
            "only a domain rule of the type CEL and the kind CONDITION becomes a check".to_owned(),
        );
    }
    if !matches!(text(rule, "mode"), Some("WRITE" | "WRITEREAD")) {
        return Err("checks run when an event is written, and it does not".to_owned());
    }
    let imported = imported.ok_or("its version has no type")?;
    let condition = from_confluent(text(rule, "expr").unwrap_or_default(), VARIABLE)?;
    let program = Expression::parse(&condition, VARIABLE)?.bind(imported.declared()?);
    if let Some(problem) = program.problems_as_condition().first() {
        return Err(problem.to_string());
    }
    // With two actions, the first is for writing.
    let on_failure = text(rule, "onFailure").and_then(|it| it.split(',').next());
    let id = format!(
        "{subject}.v{version}.{}",
        text(rule, "name").unwrap_or_default()
    );
    Ok(Check {
        id: id.trim().replace(char::is_control, "?"),
        type_id: imported.id().to_string(),
        rule: condition,
        message: text(rule, "doc").map(str::to_owned),
        mode: (on_failure == Some("NONE")).then_some("shadow"),
        place: (subject.to_owned(), version),
    })
}
