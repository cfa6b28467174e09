//! What masks add to a decision.

use gts_gateway::{Event, Verdict};
use serde_json::{Value, json};

use crate::metered::Metered;
use crate::orders::{Orders, PRINCIPAL, route};
use crate::race::{Goal, race, report};

const FIELDS: [&str; 3] = ["/userId", "/clientId", "/payload/customerId"];

/// A gateway whose one subscriber has these masks on [`FIELDS`], and gets the minor `cast`.
fn gateway(orders: &Orders, masks: &[Value], cast: &str) -> Metered {
    let masks = FIELDS.iter().zip(masks);
    let masks: Vec<_> = masks
        .map(|(path, with)| json!({ "path": path, "with": with }))
        .collect();
    let mut rules = vec![json!({ "allow": ["emit", "subscribe"], "match": "gts.*" })];
    rules.extend((!masks.is_empty()).then(|| json!({ "match": "gts.*", "mask": masks })));
    let route = json!({
        "name": "orders", "match": "gts.*", "sink": "out", "topic": "out.{vendor}", "key": "payload.orderId",
        "subscriber": PRINCIPAL, "cast": cast,
    });
    let config = json!({
        "registry": { "dirs": ["schemas.json"] }, "policies": ["policies.json"], "sinks": { "out": { "type": "stdout" } },
        "masking": { "key": "k".repeat(32) }, "routes": [route],
    });
    let policies =
        json!({ "principals": { PRINCIPAL: { "roles": ["all"] } }, "roles": { "all": rules } });
    orders.load(&config, &policies)
}

/// Each row is beside the same gateway without masks.
pub(crate) fn three_fields(orders: &Orders) {
    let mixed = [json!("hash"), json!({ "keep_last": 4 }), json!("drop")];
    let plain = Event::new(orders.event.clone());
    let mut keyed = plain.clone();
    keyed.key = Some("tenant-7/cart-20931".into());
    for (what, masks, cast, event) in [
        ("hash, keep_last and drop", &mixed, "none", &plain),
        (
            "redact three times",
            &["redact"; 3].map(Value::from),
            "none",
            &plain,
        ),
        (
            "hash three times",
            &["hash"; 3].map(Value::from),
            "none",
            &plain,
        ),
        (
            "hash, keep_last and drop, with a key to search",
            &mixed,
            "none",
            &keyed,
        ),
        (
            "hash, keep_last and drop, after a cast",
            &mixed,
            "latest",
            &plain,
        ),
    ] {
        let (masked, clear) = (gateway(orders, masks, cast), gateway(orders, &[], cast));
        verify(orders, &masked.decide(PRINCIPAL, event));
        let [ours, without] = race([&mut || route(&masked, PRINCIPAL, event), &mut || {
            route(&clear, PRINCIPAL, event)
        }]);
        let what = format!("three masked fields: {what}");
        report(&what, ours, "no masks", without, Goal::AtMost(1.5));
    }
}

fn verify(orders: &Orders, verdict: &Verdict) {
    let sent: Value = serde_json::from_str(&orders.event).unwrap();
    let view = json!(verdict)["deliveries"][0]["event"].to_string();
    for clear in FIELDS.map(|field| sent.pointer(field).unwrap().as_str().unwrap()) {
        assert!(view.contains("orderId") && !view.contains(clear), "{view}");
    }
}
