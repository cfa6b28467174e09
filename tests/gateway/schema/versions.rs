//! The three examples of compatibility in the specification.

use serde_json::json;

use super::{gateway, verdicts};
use crate::harness::shared;

#[test]
fn the_specifications_examples_get_its_verdicts_and_counterexamples_hold() {
    let Some(dir) = shared("data/spec-examples/0.4-versions") else {
        return;
    };
    let project = gateway(&dir, r#"match: "gts.*", topic: out"#);
    let cases = [
        ("gts.x.core.db.connection_config.v1", false, true),
        (
            "gts.x.core.events.type.v1~x.api.users.create_request.v1",
            true,
            false,
        ),
        (
            "gts.x.core.events.type.v1~x.commerce.orders.order_placed.v1",
            true,
            true,
        ),
    ];
    for (family, backward, forward) in cases {
        let [old, new] = [0, 1].map(|minor| format!("{family}.{minor}~"));
        for rules in ["spec", "strict"] {
            let output = project.run(&[
                "schema", "compat", &old, &new, "--rules", rules, "--mode", "full", "--json",
            ]);
            let report = output.expect_code(i32::from(!(backward && forward))).json();
            let found = json!([report["backward"], report["forward"], report["full"]]);
            assert_eq!(
                found,
                json!([backward, forward, backward && forward]),
                "{report}"
            );
            let mut event = report["counterexample"].clone();
            assert_eq!(event.is_null(), backward && forward, "{report}");
            if event.is_null() {
                continue;
            }
            for (id, passes) in [(&old, !backward), (&new, !forward)] {
                if let Some(field) = event.get_mut("gtsId") {
                    *field = json!(id);
                }
                let args = [
                    "process",
                    "--as",
                    "app",
                    "--header",
                    &format!("gts-type={id}"),
                    "-",
                ];
                let verdict = project.run_with_input(&args, event.to_string()).json();
                assert_eq!(
                    verdict["reason"],
                    if passes {
                        json!(null)
                    } else {
                        json!("schema_violation")
                    },
                    "{id}: {event}"
                );
            }
        }
    }
}

#[test]
fn a_newer_request_is_cast_down_for_a_closed_model() {
    let Some(dir) = shared("data/spec-examples/0.4-versions") else {
        return;
    };
    let request = |minor: u8, payload| {
        let id = format!("gts.x.core.events.type.v1~x.api.users.create_request.v1.{minor}~");
        json!({"gtsId": id, "id": "1", "timestamp": 9_007_199_254_740_993_u64, "payload": payload})
    };
    let newer = request(
        1,
        json!({"email": "a@example.com", "phoneNumber": "1", "name": "A"}),
    );
    let project = gateway(&dir, r#"match: "gts.*", topic: out, cast: v1.0"#);
    let delivered = &verdicts(&project, &[newer])[0]["deliveries"][0]["event"];
    assert_eq!(
        delivered,
        &request(0, json!({"email": "a@example.com", "name": "A"}))
    );
}
