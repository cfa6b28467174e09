//! What the server and the client are told about withheld deliveries.

use std::collections::BTreeSet;

use super::*;

fn pulling(request: Value) -> Script {
    let mut script = Script::new();
    let size = request.to_string().len();
    script.client(&format!(
        "SUB _INBOX.a 1\r\nPUB $JS.API.CONSUMER.MSG.NEXT.S.c _INBOX.a {size}\r\n{request}\r\n"
    ));
    script.describe(json!({ "ack_policy": "none" })).published();
    script
}

#[test]
fn a_pull_goes_on_for_the_rest_of_its_time_with_heartbeats() {
    let mut script = pulling(
        json!({ "batch": 2, "expires": 10_000_000_000_u64, "idle_heartbeat": 4_000_000_000_u64 }),
    );
    script.server(&delivery(2, 1, "open")).wait(6000).shown();
    let again = script.server(&delivery(2, 2, "secret")).published();
    assert_eq!(
        again[0].2,
        r#"{"batch":1,"expires":4000000000,"idle_heartbeat":2000000000}"#
    );
    assert!(
        script
            .shown()
            .contains("100 Idle Heartbeat\r\nNats-Last-Consumer: 1\r\n")
    );

    assert!(
        script
            .wait(4000)
            .server(&delivery(2, 3, "secret"))
            .published()
            .is_empty()
    );
    assert!(
        script
            .shown()
            .contains("408 Request Timeout\r\nNats-Pending-Messages: 1\r\n")
    );
}

#[test]
fn a_pin_that_came_with_a_withheld_delivery_is_kept() {
    let mut script = pulling(json!({ "batch": 1, "group": "g" }));
    let head = "NATS/1.0\r\nNats-Pin-Id: p\r\n\r\n";
    script.server(&format!(
        "HMSG a 2 {} {} {}\r\n{head}secret\r\n",
        ack(1),
        head.len(),
        head.len() + 6
    ));
    assert_eq!(
        script.published()[0].2,
        r#"{"batch":1,"group":"g","id":"p"}"#
    );
}

/// A model of a consumer whose acks settle all earlier messages. Some of its deliveries go to
/// another connection, and its reports arrive late.
#[test]
fn under_ack_all_no_unprocessed_message_is_settled_and_a_withheld_tail_is() {
    for seed in 0..200 {
        let (mut random, mut script) = (fastrand::Rng::with_seed(seed), Script::new());
        script
            .client("SUB _INBOX.a 1\r\n")
            .server(&delivery(1, 1, "secret"))
            .describe(json!({ "ack_policy": "all" }));
        let (mut made, mut floor, mut unprocessed, mut reports) =
            (1, 0, BTreeSet::new(), String::new());
        for step in 0..120 {
            match if step < 60 {
                random.u8(..6)
            } else {
                3 + step % 3
            } {
                kind @ 0..3 => {
                    made += 1;
                    match kind {
                        0 => _ = script.server(&delivery(1, made, "secret")),
                        1 => _ = script.server(&delivery(1, made, "open")),
                        _ => {}
                    }
                    unprocessed.extend((kind > 0).then_some(made));
                }
                3 => floor = floor.max(unprocessed.pop_first().unwrap_or(0)),
                4 => _ = script.server(&std::mem::take(&mut reports)),
                _ => _ = script.wait(1500),
            }
            if step == 59 {
                floor = floor.max(std::mem::take(&mut unprocessed).pop_last().unwrap_or(0));
            }
            for (subject, reply, _) in script.published() {
                if let Some(acked) = crate::Delivered::parse(subject.as_bytes()) {
                    assert!(
                        unprocessed.first().is_none_or(|it| *it > acked.sequence),
                        "seed {seed}"
                    );
                    floor = floor.max(acked.sequence);
                } else {
                    let info = json!({ "delivered": { "consumer_seq": made }, "ack_floor": { "stream_seq": floor + 100 }, "num_ack_pending": made - floor });
                    reports.push_str(&format!(
                        "MSG {reply} 0 {}\r\n{info}\r\n",
                        info.to_string().len()
                    ));
                }
            }
        }
        assert_eq!(floor, made, "seed {seed}");
    }
}
