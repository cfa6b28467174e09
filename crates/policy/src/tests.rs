//! Tests of predicates, rule precedence, rates and lints.

use std::path::Path;
use std::time::{Duration, Instant};

use gts_gateway_document::{Faults, NoFiles, Syntax, parse};
use gts_gateway_event::Attributes;
use gts_gateway_event::json::scan;
use gts_gateway_id::Id;
use gts_gateway_strategies::{BODIES, identifiers, rules, seeded};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::*;

const ORDER: &str = "gts.x.e.e.base.v1~abc.shop._.order.v1.2~";

fn compile(text: &str, combine: Combine) -> Policies {
    let mut faults = Faults::default();
    let policies = Policies::compile(
        &parse(text, Syntax::Yaml, Path::new("p.yaml")).unwrap(),
        combine,
        &NoFiles,
        &|_| Ok(()),
        &mut faults,
    );
    assert!(faults.is_empty(), "{faults}");
    policies
}

/// A set in which `p` has these attributes and rules.
fn policies_with(attributes: &str, rules: &str, combine: Combine) -> Policies {
    compile(
        &format!(
            "principals: {{p: {{roles: [r], attributes: {attributes}}}}}\nroles: {{r: [{rules}]}}"
        ),
        combine,
    )
}

fn deciding_rule(policies: &Policies, id: &str, event: Option<&str>) -> Option<String> {
    let (principal, scanned) = (
        policies.principal("p"),
        event.map(|event| scan(event.as_bytes()).unwrap()),
    );
    let attributes = scanned
        .as_ref()
        .map_or(Attributes::Unknown, |scan| Attributes::Of(scan.root()));
    let grants = policies.grants(&principal, Action::Emit, Id::parse(id).unwrap());
    grants
        .decide(&principal, attributes)
        .rule
        .map(|rule| rule.id.to_string())
}

#[test]
fn predicates_hold_fail_or_fail_closed() {
    let event = r#"{"n": 9007199254740993, "f": 2.50, "s": "EUR", "nil": null, "list": [{"k": 1}], "ref": "gts.abc.b.c.d.v1~"}"#;
    // Whether an allow matches, and whether a deny does.
    let (holds, fails, closed) = ((true, true), (false, false), (false, true));
    for (condition, expected) in [
        ("n: 9007199254740993", holds),
        ("n: 9007199254740992", fails),
        (
            "n: {gt: 9007199254740992, lt: 123456789012345678901234567890}",
            holds,
        ),
        ("f: {gte: 2.5, lte: 25e-1}", holds),
        ("f: {lt: 2.5}", fails),
        ("f: '2.50'", fails),
        (
            "s: {in: [USD, EUR]}, nil: null, 'list[0].k': 1, list.0.k: {ne: 2}",
            holds,
        ),
        ("s: {not_in: '${principal.currencies}'}", fails),
        (
            "s: {matches: '^E'}, ref: {matches: 'gts.${principal.vendor}.*'}",
            holds,
        ),
        ("absent: 1", fails),
        ("absent: {lt: 1}", fails),
        ("absent: {exists: false}, nil: {exists: true}", holds),
        ("absent: {ne: 1}", closed),
        ("absent: {not_in: [1]}", closed),
        ("s: {lt: 5}", closed),
        ("s: {lt: 5}, f: 7", closed),
        ("f: {matches: '2'}", closed),
        ("list: {ne: 1}", closed),
        ("s: '${principal.missing}'", closed),
        ("absent: '${principal.missing}'", closed),
        ("s: '${principal.currencies}'", closed),
    ] {
        let matches = |effect: &str, event| {
            let rule =
                format!("{{id: it, {effect}: [emit], match: 'gts.*', where: {{{condition}}}}}");
            deciding_rule(
                &policies_with(
                    "{vendor: abc, currencies: [EUR]}",
                    &rule,
                    Combine::default(),
                ),
                ORDER,
                event,
            )
            .is_some()
        };
        assert_eq!(
            (matches("allow", Some(event)), matches("deny", Some(event))),
            expected,
            "{condition}"
        );
        assert_eq!(
            (matches("allow", None), matches("deny", None)),
            closed,
            "{condition} on a tombstone"
        );
    }
}

#[test]
fn an_attribute_never_widens_a_pattern() {
    let event = Some(r#"{"ref": "gts.abc.b.c.d.v1~", "owner": "abc"}"#);
    let patterns = [
        "gts.x.e.e.base.v1~${principal.v}.*",
        r#"gts.*[ref="gts.${principal.v}.*"]"#,
    ];
    for pattern in patterns {
        let matches = |effect: &str, value: &str| {
            let rule = format!("{{id: it, {effect}: [emit], match: '{pattern}'}}");
            deciding_rule(
                &policies_with(&format!("{{v: {value}}}"), &rule, Combine::default()),
                ORDER,
                event,
            )
            .is_some()
        };
        assert!(matches("allow", "abc") && !matches("allow", "ab") && !matches("deny", "xyz"));
        for value in [
            "'*'", "abc.shop", "'abc.*'", "''", "[abc]", "null", "7", "ABC", "'abc~'",
        ] {
            assert!(
                !matches("allow", value) && matches("deny", value),
                "{value} in {pattern}"
            );
        }
    }
    let whole = |value| {
        deciding_rule(
            &policies_with(
                value,
                r#"{id: it, allow: [emit], match: 'gts.*[ref="${principal.v}"]'}"#,
                Combine::default(),
            ),
            ORDER,
            event,
        )
    };
    assert!(
        whole("{v: 'gts.abc.b.c.d.v1~'}").is_some()
            && whole("{v: 'gts.*'}").is_none()
            && whole("{v: '*'}").is_none()
    );
}

#[test]
fn the_combining_rule_picks_the_deciding_one() {
    let rule = |id: &str, pattern: &str| {
        format!(
            "{{id: {id}, {}: [emit], match: '{pattern}'}}",
            id.trim_end_matches(char::is_numeric)
        )
    };
    let vendor = "gts.x.e.e.base.v1~abc.*";
    for (rules, overrides, most_specific) in [
        (
            [("deny1", "gts.x.*"), ("allow1", vendor)],
            "deny1",
            "allow1",
        ),
        ([("deny1", vendor), ("allow1", vendor)], "deny1", "deny1"),
        (
            [
                ("deny1", "gts.x.e.e.base.v1~*"),
                ("allow1", "gts.x.e.e.base.v1~"),
            ],
            "deny1",
            "allow1",
        ),
        (
            [("deny1", vendor), ("allow1", &format!("{vendor}[a=1]"))],
            "deny1",
            "allow1",
        ),
        (
            [("allow1", "gts.x.*[a=1]"), ("allow2", vendor)],
            "allow2",
            "allow2",
        ),
        (
            [
                ("deny1", "gts.x.e.e.base.v1~abc.shop._.order.v1~"),
                ("deny2", ORDER),
            ],
            "deny2",
            "deny2",
        ),
    ] {
        let rules = rules.map(|(id, pattern)| rule(id, pattern)).join(",");
        let decided = [Combine::DenyOverrides, Combine::MostSpecific].map(|combine| {
            deciding_rule(
                &policies_with("{}", &rules, combine),
                ORDER,
                Some(r#"{"a":1}"#),
            )
            .unwrap()
        });
        assert_eq!(decided, [overrides, most_specific], "{rules}");
    }
}

#[test]
fn writing_needs_a_rule_that_names_the_vendor_or_admin() {
    let derived = &format!("{ORDER}xyz.a.b.c.v1~");
    for (rules, id, may) in [
        (
            "{allow: [write], match: 'gts.x.e.e.base.v1~abc.*'}",
            ORDER,
            true,
        ),
        (
            "{allow: [write], match: 'gts.x.e.e.base.v1~abc.*'}",
            derived,
            false,
        ),
        (
            "{allow: [write], match: 'gts.x.e.e.base.v1~*'}",
            ORDER,
            false,
        ),
        ("{allow: [write], match: 'gts.*'}", ORDER, false),
        ("{allow: [admin], match: 'gts.x.*'}", derived, true),
        (
            "{allow: [admin], match: 'gts.*'}, {deny: [write], match: 'gts.x.*'}",
            ORDER,
            false,
        ),
    ] {
        let policies = policies_with("{}", rules, Combine::default());
        assert_eq!(
            policies.permits(
                &policies.principal("p"),
                Action::Write,
                Id::parse(id).unwrap()
            ),
            may,
            "{rules}"
        );
    }
}

#[test]
fn a_principal_from_an_older_set_gets_the_newer_rules() {
    let old = policies_with("{}", "{allow: [read], match: 'gts.*'}", Combine::default());
    let new = compile(
        "roles: {r: [{allow: [read], match: 'gts.*'}]}",
        Combine::default(),
    );
    assert!(!new.permits_all(&old.principal("p"), Action::Read));
    assert!(new.permits_all(&old.claimed("q", ["r".to_owned()], []), Action::Read));
}

#[test]
fn a_rate_allows_each_principal_a_burst_and_then_a_steady_rate() {
    let policies = policies_with(
        "{}",
        "{allow: [emit], match: 'gts.*', rate: 4/s}",
        Combine::default(),
    );
    let (rates, rule, start) = (
        Rates::default(),
        policies.rules().next().unwrap(),
        Instant::now(),
    );
    let wait = |name, at| {
        rates
            .charge(
                rule,
                &policies.principal(name),
                start + Duration::from_millis(at),
            )
            .err()
            .map(|it| it.wait.as_millis())
    };
    assert_eq!(
        [0, 0, 0, 0, 0, 100, 250, 250].map(|at| wait("p", at)),
        [
            None,
            None,
            None,
            None,
            Some(250),
            Some(150),
            None,
            Some(250)
        ]
    );
    assert_eq!(wait("q", 250), None);
    assert_eq!(
        [0; 5].map(|_| wait("p", 60_000)),
        [None, None, None, None, Some(250)]
    );
}

fn from_rules(rules: &[Value], combine: Combine) -> Policies {
    compile(
        &json!({ "principals": { "p": { "roles": ["r"] } }, "roles": { "r": rules } }).to_string(),
        combine,
    )
}

fn combines() -> impl Strategy<Value = Combine> {
    prop::sample::select(vec![Combine::DenyOverrides, Combine::MostSpecific])
}

#[test]
fn adding_a_deny_never_allows_more() {
    proptest!(seeded(200), |(mut rules in rules(12), added in rules(2), id in identifiers())| {
        let allowed = |rules: &[Value]| {
            let policies = from_rules(rules, Combine::DenyOverrides);
            BODIES.map(|body| deciding_rule(&policies, &id, Some(body)).is_some_and(|id| policies.rules().any(|rule| *rule.id == id && !rule.is_deny())))
        };
        let before = allowed(&rules);
        rules.push(json!({ "deny": ["emit"], "match": added[0]["match"], "where": added[0]["where"] }));
        prop_assert!(allowed(&rules).into_iter().zip(before).all(|(is, was)| was || !is));
    });
}

#[test]
fn shuffling_rules_changes_nothing() {
    let orders = rules(12).prop_flat_map(|rules| (Just(rules.clone()), Just(rules).prop_shuffle()));
    proptest!(seeded(200), |((one, another) in orders, combine in combines(), id in identifiers())| {
        let [one, another] = [one, another].map(|rules| from_rules(&rules, combine));
        prop_assert_eq!(one.hash(), another.hash());
        prop_assert_eq!(BODIES.map(|body| deciding_rule(&one, &id, Some(body))), BODIES.map(|body| deciding_rule(&another, &id, Some(body))));
    });
}

#[test]
fn a_rule_that_lint_calls_dead_never_decides() {
    proptest!(seeded(100), |(rules in rules(12), combine in combines(), ids in prop::collection::vec(identifiers(), 20))| {
        let policies = from_rules(&rules, combine);
        let findings = policies.lint(&Registered { ids: Vec::new(), is_complete: false }, &[].into());
        for rule in ids.iter().flat_map(|id| BODIES.map(|body| deciding_rule(&policies, id, Some(body)))).flatten() {
            prop_assert!(!findings.iter().any(|it| it.kind == "never_decides" && it.fault.message.starts_with(&format!("`{rule}`"))), "{}", rule);
        }
    });
}
