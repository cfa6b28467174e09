//! `policy explain` and `policy diff` agree with the engine, on generated rules.

use gts_gateway_document::{Faults, NoFiles, Syntax, parse};
use gts_gateway_event::Event;
use gts_gateway_id::Id;
use gts_gateway_policy::{Access, Action, Combine, Effect, Policies};
use gts_gateway_schema::{Catalog, Formats};
use gts_gateway_strategies::{BODIES, identifiers, rules, seeded};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::route::Routes;
use crate::*;

fn combines() -> impl Strategy<Value = Combine> {
    prop::sample::select(vec![Combine::DenyOverrides, Combine::MostSpecific])
}

fn from_rules(rules: &[Value], combine: Combine) -> Policies {
    let text = json!({ "principals": { "p": { "roles": ["r"] } }, "roles": { "r": rules } });
    let documents = parse(&text.to_string(), Syntax::Json, "p.json".as_ref()).unwrap();
    let mut faults = Faults::default();
    let policies = Policies::compile(&documents, combine, &NoFiles, &|_| Ok(()), &mut faults);
    assert!(faults.is_empty(), "{faults}");
    policies
}

fn snapshot(policies: Policies) -> Snapshot {
    Snapshot::new(
        policies,
        Routes::default(),
        Catalog::new(Formats::Assert),
        EventLimits::default(),
        false,
    )
}

/// Whether the event passed authorization, and by which rule. No type is registered, so it is
/// always rejected.
fn authorized(snapshot: &Snapshot, event: &Event) -> (bool, Option<String>) {
    let Verdict::Rejected(rejection) = decide(
        snapshot,
        &snapshot.policies().principal("p"),
        event,
        &Context::default(),
    ) else {
        panic!("an unknown type was not rejected");
    };
    (
        rejection.reason == Reason::UnknownType,
        rejection.rule.map(|rule| rule.id.to_string()),
    )
}

#[test]
fn explain_agrees_with_the_engine() {
    proptest!(seeded(200), |(rules in rules(12), combine in combines(), id in identifiers())| {
        let snapshot = snapshot(from_rules(&rules, combine));
        for event in BODIES.map(|body| Event::new(body).with_type(&id)) {
            let explained = explain(&snapshot, &snapshot.policies().principal("p"), Action::Emit, ExplainInput::Event(&event)).unwrap();
            prop_assert_eq!(explained.candidates.len() + usize::from(explained.rule.is_some()), rules.len());
            prop_assert_eq!((explained.decision == Effect::Allow, explained.rule.map(|rule| rule.id.to_string())), authorized(&snapshot, &event));
        }
    });
}

#[test]
fn diff_agrees_with_the_engine() {
    proptest!(seeded(200), |(old in rules(8), new in rules(8), combine in combines(), id in identifiers())| {
        let type_id = Id::parse(&id).unwrap().type_id();
        let [old, new] = [old, new].map(|rules| snapshot(from_rules(&rules, combine)));
        let [before, after] = [&old, &new].map(|it| BODIES.map(|body| authorized(it, &Event::new(body).with_type(type_id.as_str())).0));
        let fits = |reach: &Access, allowed: [bool; 4]| match reach {
            Access::Never => allowed == [false; 4],
            Access::Always => allowed == [true; 4],
            Access::Conditional(_) => true,
        };
        match old.policies().changes(new.policies(), &[type_id.as_id()]).as_slice() {
            [] => prop_assert_eq!(before, after),
            [change] => prop_assert!(fits(&change.before, before) && fits(&change.after, after), "{:?}", change),
            more => prop_assert!(false, "{:?}", more),
        }
    });
}
