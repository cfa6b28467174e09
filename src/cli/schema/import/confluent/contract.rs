//! What becomes of the `ruleSet` and the `metadata` of an imported schema: [`not_taken`].

use gts_gateway_registry::confluent::Schema;
use serde_json::Value;

/// The rules that the gateway serves to clients and does not run. The tags in `metadata` need no
/// report, as masks read them.
pub(super) fn not_taken(schema: &Schema) -> Vec<String> {
    let lists = schema.rule_set.iter().filter_map(Value::as_object);
    let rules = lists
        .flat_map(|lists| lists.values())
        .filter_map(Value::as_array)
        .flatten();
    let rules = rules.filter(|rule| rule.get("disabled") != Some(&Value::Bool(true)));
    let describe = |rule: &Value| {
        let [name, kind, language] = ["name", "kind", "type"]
            .map(|key| rule.get(key).and_then(Value::as_str).unwrap_or("?"));
        format!(
            "the rule `{name}` ({language} {kind}) is not taken: clients get it, and the gateway does not run it"
        )
    };
    rules.map(describe).collect()
}
