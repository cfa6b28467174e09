//! The decision, its authorization and its cast, beside what others offer for each.

use std::hint::black_box;

use cedar_policy::{Authorizer, Context, Decision, Entities, PolicySet, Request};
use gts::{GtsId, GtsIdPattern, GtsOps};
use gts_gateway::{Event, Verdict};
use jsonschema::Validator;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use crate::{
    orders::{Orders, PRINCIPAL, route},
    race::{Goal, race, report},
};

/// Checks the grammar, and keeps nothing.
pub(crate) fn scan(text: &str) {
    serde_json::from_slice::<IgnoredAny>(black_box(text.as_bytes())).unwrap();
}

/// A validator of the event's chain, with formats on. It knows no `x-gts-*` keyword.
pub(crate) fn validator(orders: &Orders) -> Validator {
    let mut schema = orders.schema(&orders.type_id).clone();
    schema["allOf"][0] = orders.schema(orders.base()).clone();
    for pointer in ["", "/allOf/0"] {
        schema
            .pointer_mut(pointer)
            .unwrap()
            .as_object_mut()
            .unwrap()
            .remove("$id");
    }
    jsonschema::options()
        .should_validate_formats(true)
        .build(&schema)
        .unwrap()
}

pub(crate) fn parse_and_validate(validator: &Validator, text: &str) -> Value {
    let tree: Value = serde_json::from_slice(black_box(text.as_bytes())).unwrap();
    assert!(validator.is_valid(&tree));
    tree
}

pub(crate) fn decision(orders: &Orders) {
    let (event, validator) = (Event::new(orders.event.clone()), validator(orders));
    for (rules, times) in [(10, 2.5), (1000, 12.0)] {
        let gateway = orders.gateway(rules, &json!({}), "none");
        let patterns: Vec<_> = orders
            .patterns(rules)
            .iter()
            .map(|text| GtsIdPattern::try_new(text).unwrap())
            .collect();
        let [ours, scanned, validated, assembled] = race([
            &mut || route(&gateway, PRINCIPAL, &event),
            &mut || scan(&orders.event),
            &mut || drop(parse_and_validate(&validator, &orders.event)),
            &mut || {
                let tree = parse_and_validate(&validator, &orders.event);
                let id = GtsId::try_new(tree["type"].as_str().unwrap()).unwrap();
                assert!(patterns.iter().any(|pattern| id.matches_pattern(pattern)));
            },
        ]);
        let what = format!("the decision, {rules} rules");
        if rules == 1000 {
            report(
                &what,
                ours,
                "`serde_json` only scanning",
                scanned,
                Goal::AtMost(3.0),
            );
            report(
                &what,
                ours,
                "`Value` and `jsonschema`",
                validated,
                Goal::Faster(1.0),
            );
        }
        report(
            &what,
            ours,
            "`Value`, `gts` patterns and `jsonschema`",
            assembled,
            Goal::Faster(times),
        );
    }
}

/// Each side is handed the event's values ready: Cedar a built request, and we a scan.
pub(crate) fn authorization(orders: &Orders) {
    for (rules, times) in [(10, 10.0), (1000, 100.0)] {
        let permit = |pattern: &String| {
            format!(
                r#"permit(principal == App::"{PRINCIPAL}", action == Action::"emit", resource) when {{ context.type like "{pattern}" && context.sequenceNumber <= 10000 }};"#
            )
        };
        let policies: PolicySet = orders
            .patterns(rules)
            .iter()
            .map(permit)
            .collect::<String>()
            .parse()
            .unwrap();
        let context =
            Context::from_json_value(json!({ "type": orders.type_id, "sequenceNumber": 1 }), None)
                .unwrap();
        let [principal, action, resource] = [
            &format!(r#"App::"{PRINCIPAL}""#),
            r#"Action::"emit""#,
            r#"Event::"order""#,
        ]
        .map(|uid| uid.parse().unwrap());
        let request = Request::new(principal, action, resource, context, None).unwrap();
        let (cedar, entities) = (Authorizer::new(), Entities::empty());
        let gateway = orders.gateway(
            rules,
            &json!({ "sequenceNumber": { "lte": 10000 } }),
            "none",
        );
        let [ours, theirs] = gateway.authorizing(&orders.event, |authorizes| {
            race([
                &mut || assert!(authorizes(black_box(PRINCIPAL), black_box(&orders.type_id))),
                &mut || {
                    assert_eq!(
                        cedar
                            .is_authorized(black_box(&request), &policies, &entities)
                            .decision(),
                        Decision::Allow
                    );
                },
            ])
        });
        report(
            &format!("authorization with a predicate, {rules} rules"),
            ours,
            "`cedar-policy`",
            theirs,
            Goal::Faster(times),
        );
    }
}

/// The crate follows a later draft, which has renamed some `x-gts-*` keywords.
fn without_extensions(schema: Value) -> Value {
    match schema {
        Value::Object(members) => (members.into_iter())
            .filter(|(name, _)| !name.starts_with("x-gts-"))
            .map(|(name, value)| (name, without_extensions(value)))
            .collect(),
        Value::Array(items) => items.into_iter().map(without_extensions).collect(),
        other => other,
    }
}

pub(crate) fn cast(orders: &Orders) {
    let (gateway, event) = (
        orders.gateway(1000, &json!({}), "v1.1"),
        Event::new(orders.event.clone()),
    );
    let target = orders.type_id.replace("v1.0~", "v1.1~");
    let Verdict::Routed(routed) = gateway.decide(PRINCIPAL, &event) else {
        panic!("the event is not routed")
    };
    assert_eq!(routed.deliveries()[0].type_id().as_str(), target);
    let mut store = GtsOps::new(None, None, 0);
    for id in [orders.base(), &orders.type_id, &target] {
        // The crate reads only the `gts://` spelling, and needs `$schema`.
        let mut schema = orders.schema(id).clone();
        (schema["$id"], schema["$schema"]) = (
            format!("gts://{id}").into(),
            "http://json-schema.org/draft-07/schema#".into(),
        );
        if let Some(reference) = schema.pointer_mut("/allOf/0/$ref") {
            *reference = format!("gts://{}", orders.base()).into();
        }
        let added = store.add_entity(&without_extensions(schema), false);
        assert!(added.ok, "{}", added.error);
    }
    let instance = store
        .add_entity(&serde_json::from_str(&orders.event).unwrap(), false)
        .id;
    let [ours, theirs] = race([&mut || route(&gateway, PRINCIPAL, &event), &mut || {
        assert!(store.cast(&instance, &target).casted_entity.is_some())
    }]);
    report(
        "the decision with a cast",
        ours,
        "the `gts` crate's cast",
        theirs,
        Goal::Faster(50.0),
    );
}
