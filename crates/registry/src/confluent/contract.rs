//! The `metadata` and the `ruleSet` of a data contract. The registry keeps and merges them, and
//! clients act on them.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

// Fields are in the order in which Confluent hashes them.
#[derive(Serialize, Deserialize)]
struct Metadata {
    tags: Option<BTreeMap<String, BTreeSet<String>>>,
    properties: Option<BTreeMap<String, String>>,
    sensitive: Option<BTreeSet<String>>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct RuleSet {
    migration_rules: Option<Vec<Rule>>,
    domain_rules: Option<Vec<Rule>>,
    encoding_rules: Option<Vec<Rule>>,
    enable_at: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Rule {
    name: String,
    doc: Option<String>,
    kind: Option<String>,
    mode: Option<String>,
    r#type: Option<String>,
    tags: Option<BTreeSet<String>>,
    params: Option<BTreeMap<String, String>>,
    expr: Option<String>,
    on_success: Option<String>,
    on_failure: Option<String>,
    #[serde(default, deserialize_with = "super::schema::null_as_default")]
    disabled: bool,
}

/// `metadata` in one spelling, or what is wrong with it.
pub fn metadata(given: &Value) -> Result<Value, String> {
    respelled::<Metadata>(given)
}

/// A `ruleSet` in one spelling, or what is wrong with it.
pub fn rule_set(given: &Value) -> Result<Value, String> {
    let mut rule_set = respelled::<RuleSet>(given)?;
    let lists = rule_set
        .as_object_mut()
        .into_iter()
        .flat_map(|it| it.values_mut());
    for rules in lists.filter_map(Value::as_array_mut) {
        let mut names = BTreeSet::new();
        for rule in rules {
            let name = rule.get("name").map(Value::to_string).unwrap_or_default();
            if !names.insert(name.clone()) {
                return Err(format!("two rules are named {name}"));
            }
            drop_empty_members(rule);
        }
    }
    Ok(rule_set)
}

fn respelled<T: Serialize + DeserializeOwned>(given: &Value) -> Result<Value, String> {
    let typed = T::deserialize(given).map_err(|error| error.to_string())?;
    let mut value = serde_json::json!(typed);
    drop_empty_members(&mut value);
    Ok(value)
}

fn drop_empty_members(object: &mut Value) {
    let Value::Object(members) = object else {
        return;
    };
    members.retain(|_, value| match value {
        Value::Null => false,
        Value::Array(items) => !items.is_empty(),
        Value::Object(members) => !members.is_empty(),
        _ => true,
    });
}

/// Lays each of `layers` over those before it. A tag, a property or a rule replaces its namesake.
pub fn merge<'a>(layers: impl IntoIterator<Item = &'a Value>) -> Option<Value> {
    layers.into_iter().cloned().reduce(|mut merged, layer| {
        let (Value::Object(below), Value::Object(above)) = (&mut merged, layer) else {
            return merged;
        };
        for (key, new) in above {
            match (below.entry(key).or_insert(Value::Null), new) {
                (Value::Object(old), Value::Object(new)) => old.extend(new),
                (Value::Array(old), Value::Array(new)) => {
                    let name = |item: &Value| item.get("name").unwrap_or(item).to_string();
                    let replaced: BTreeSet<_> = new.iter().map(name).collect();
                    old.retain(|item| !replaced.contains(&name(item)));
                    old.extend(new);
                }
                (old, new) => *old = new,
            }
        }
        merged
    })
}

/// Gives `update` the bytes that a GUID covers: every text but the names of the fixed members.
pub(super) fn hash(value: &Value, update: &mut dyn FnMut(&[u8])) {
    match value {
        Value::String(text) => update(text.as_bytes()),
        Value::Bool(true) => update(&[1]),
        Value::Array(items) => items.iter().for_each(|item| hash(item, update)),
        Value::Object(members) => {
            for member in members.values() {
                let Value::Object(map) = member else {
                    hash(member, update);
                    continue;
                };
                for (key, value) in map {
                    update(key.as_bytes());
                    hash(value, update);
                }
            }
        }
        _ => {}
    }
}
