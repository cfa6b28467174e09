//! How the decision grows: with rules, with size and with faults.

use std::time::Instant;

use gts_gateway::{Event, Reason, Verdict};
use serde_json::{Map, Value, json};

use crate::metered::Metered;
use crate::{
    harness::Project,
    mix::{MIX, mixed_events, mixed_project, route_all},
    orders::{Orders, PRINCIPAL, route},
    peers::{parse_and_validate, scan, validator},
    plot,
    race::{Goal, median, race, report},
    workload::{PRINCIPALS, principal},
};

/// Every principal holds every rule. Most name types that never come, beside those that do.
fn with_rules(project: &Project, count: usize) -> Metered {
    let base = MIX
        .type_id(0)
        .split_inclusive('~')
        .next()
        .unwrap()
        .to_owned();
    let matching = if count > MIX.types {
        (0..MIX.types).map(|n| MIX.type_id(n)).collect()
    } else {
        vec![format!("{base}*")]
    };
    let others = (matching.len()..count)
        .map(|n| format!("{base}{}.shop.orders.other_{n}.v1~", principal(n)));
    let rules: Vec<Value> = others
        .chain(matching)
        .map(|pattern| json!({ "allow": ["emit"], "match": pattern }))
        .collect();
    let principals: Map<_, _> = (0..PRINCIPALS)
        .map(|n| (principal(n), json!({ "roles": ["all"] })))
        .collect();
    project
        .write(
            "policies.yaml",
            format!(
                "{:#}",
                json!({ "principals": principals, "roles": { "all": rules } })
            ),
        )
        .load()
}

pub(crate) fn rules(_: &Orders) {
    let (project, events) = (mixed_project(), mixed_events());
    let gateways = [100_000, 10].map(|count| with_rules(&project, count));
    let mut samples = [const { Vec::new() }; 4];
    for _ in 0..31 {
        for (gateway, samples) in gateways.iter().zip(samples.chunks_mut(2)) {
            gateway.forget();
            for sight in samples {
                let start = Instant::now();
                route_all(gateway, &events);
                sight.push(start.elapsed().as_nanos() as f64 / events.len() as f64);
            }
        }
    }
    let [first, later, first_of_few, later_of_few] = samples.map(median);
    report(
        "100,000 rules, first sight of each type",
        first,
        "10 rules",
        first_of_few,
        Goal::AtMost(1.5),
    );
    report(
        "100,000 rules, second sight",
        later,
        "10 rules",
        later_of_few,
        Goal::AtMost(1.5),
    );
}

pub(crate) fn sizes(orders: &Orders) {
    let (gateway, validator) = (orders.gateway(1000, &json!({}), "none"), validator(orders));
    let measure = |bytes: usize| {
        let text = orders.sized(bytes).to_string();
        let event = Event::new(text.clone());
        let times = race([
            &mut || route(&gateway, PRINCIPAL, &event),
            &mut || scan(&text),
            &mut || drop(parse_and_validate(&validator, &text)),
        ]);
        (text.len() as f64, times)
    };
    let points = [orders.event.len(), 10_000, 100_000, 1_000_000].map(measure);
    let [_, (unit, [of_unit, ..]), ..] = points;
    for (bytes, [ours, scanned, _]) in &points[1..] {
        let what = format!("the decision on {:.0} KB", bytes / 1e3);
        report(
            &what,
            *ours,
            "`serde_json` only scanning",
            *scanned,
            Goal::AtMost(3.0),
        );
        if *bytes > unit {
            report(
                &what,
                *ours,
                "10 KB, in proportion",
                of_unit * bytes / unit,
                Goal::AtMost(1.5),
            );
        }
    }
    plot::write(
        [
            "the whole decision",
            "serde_json only scanning",
            "serde_json::Value and jsonschema",
        ],
        &points,
    );
}

pub(crate) fn rejections(orders: &Orders) {
    let gateway = orders.gateway(1000, &json!({}), "none");
    let changed = |change: &dyn Fn(&mut Value)| {
        let mut event: Value = serde_json::from_str(&orders.event).unwrap();
        change(&mut event);
        event.to_string()
    };
    let retyped = |from: &str, to: &str| {
        changed(&|event| event["type"] = orders.type_id.replacen(from, to, 1).into())
    };
    let all_wrong = |event: &mut Value| {
        event
            .as_object_mut()
            .unwrap()
            .values_mut()
            .skip(1)
            .for_each(|value| *value = json!([value.take()]))
    };
    let good = Event::new(orders.event.clone());
    for (what, reason, text) in [
        (
            "malformed at its end",
            Reason::Malformed,
            orders.event[..orders.event.len() - 1].to_owned(),
        ),
        (
            "a bad identifier",
            Reason::InvalidId,
            retyped("v1.0", "v1.00"),
        ),
        (
            "denied, of an unseen type",
            Reason::Denied,
            retyped("~", "~other_"),
        ),
        (
            "an unknown type",
            Reason::UnknownType,
            retyped("v1.0", "v7.0"),
        ),
        (
            "one value wrong",
            Reason::SchemaViolation,
            changed(&|event| event["payload"]["orderId"] = "7".into()),
        ),
        (
            "every value wrong",
            Reason::SchemaViolation,
            changed(&all_wrong),
        ),
    ] {
        let bad = Event::new(text);
        let [rejected, routed] = race([
            &mut || {
                assert!(
                    matches!(gateway.decide(PRINCIPAL, &bad), Verdict::Rejected(why) if why.reason() == reason)
                )
            },
            &mut || route(&gateway, PRINCIPAL, &good),
        ]);
        report(
            &format!("a rejection: {what}"),
            rejected,
            "a good event",
            routed,
            Goal::AtMost(5.0),
        );
    }
}
