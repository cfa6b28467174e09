//! One sender or sink does not stop the rest.

use serde_json::json;

use super::platform::*;
use crate::harness::mock::Mock;
use crate::harness::{Gateway, Nats, free_port, wait_until};

fn lines(count: usize, event: impl Fn(usize) -> String) -> String {
    (0..count).map(|n| event(n) + "\n").collect()
}

#[test]
fn headers_count_once_for_each_event_of_a_batch() {
    let project = project("");
    let gateway = project.start();
    let large = "x".repeat(30_000);
    let post = |count| {
        gateway.post(
            "web",
            &[ABC, LINES, ("x-large", &large)],
            lines(count, |n| event("abc", n)),
        )
    };
    let reply = post(2000).expect_status(413);
    assert!(reply.text.contains("copy of the headers"), "{reply:?}");
    assert!(deliveries(&project).is_empty());
    post(3).expect_status(202);
}

#[test]
fn readiness_follows_a_webhooks_connection_and_not_its_answers() {
    let over =
        |url: &str| project_with_sink("", &format!("{{ type: http, url: '{url}' }}")).start();
    let webhook = Mock::start();
    let gateway = over(&webhook.url("/"));
    for status in [500, 429] {
        webhook.once(status);
        gateway
            .post("web", &[ABC], event("abc", status))
            .expect_status(503);
        gateway.get("/readyz").expect_status(200);
    }
    let gateway = over(&format!("http://127.0.0.1:{}/", free_port()));
    gateway
        .post("web", &[ABC], event("abc", 1))
        .expect_status(503);
    gateway.get("/readyz").expect_status(503);
}

#[test]
fn a_large_batch_for_a_slow_webhook_does_not_hold_up_other_requests() {
    let webhook = Mock::start();
    webhook.hold(true);
    let url = webhook.url("/");
    let project = platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources: {{ web: {{ type: http, listen: "127.0.0.1:0" }} }}
sinks: {{ hook: {{ type: http, url: "{url}", timeout: 5m }}, disk: {DISK} }}
routes:
  - {{ name: abc, match: "{AUDIT}abc.*", sink: hook }}
  - {{ name: xyz, match: "{AUDIT}xyz.*", sink: disk, topic: events }}
"#
    ));
    let gateway = project.start();
    std::thread::scope(|scope| {
        let large =
            scope.spawn(|| gateway.post("web", &[ABC, LINES], lines(16, |n| padded(n, 1_048_000))));
        webhook.seen(1);
        let other = gateway.post("web", &[XYZ], event("xyz", 1));
        webhook.hold(false);
        other.expect_status(202);
        large.join().unwrap().expect_status(202);
    });
}

#[test]
fn a_healthy_sink_runs_ahead_of_a_webhook_that_is_down() {
    let (nats, webhook) = (Nats::start(), Mock::start());
    nats.add_stream("IN", &["in.>"]);
    webhook.always(503);
    let (server, url) = (nats.url(), webhook.url("/"));
    let project = platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources: {{ bus: {{ type: nats, url: "{server}", stream: IN, subjects: ["in.{{principal}}"] }} }}
sinks: {{ hook: {{ type: http, url: "{url}" }}, disk: {DISK} }}
routes:
  - {{ name: hook, match: "gts.*", sink: hook }}
  - {{ name: disk, match: "gts.*", sink: disk, topic: events }}
dead_letter: {{ sink: disk }}
"#
    ));
    let ids: Vec<_> = (0..300).map(|n| n.to_string()).collect();
    nats.publish_all(
        ids.iter()
            .map(|id| ("in.abc-app".to_owned(), event("abc", id))),
    );
    let gateway = project.start();
    wait_until("the healthy sink", || delivered_ids(&project) == ids);

    webhook.always(204);
    wait_until("the webhook", || {
        gateway.metrics().sum("events_total", &[]) == 300.0
    });
    let mut posted: Vec<_> = webhook
        .seen(300)
        .into_iter()
        .map(|request| request.body)
        .collect();
    posted.dedup();
    assert!(posted.into_iter().eq(ids.iter().map(|id| event("abc", id))));
    assert_eq!(delivered_ids(&project), ids);
}

/// The gateway has one worker thread, so an answer shows that the batch has yielded it.
#[test]
fn a_batch_that_is_slow_to_validate_lets_other_work_run() {
    let project = project("");
    let id = "gts.abc.app.store.slow.v1~";
    let schema = json!({ "$id": id, "properties": { "text": { "pattern": "^(?=a)(a|aa)+\\1$" } } });
    project.write("schemas/slow.json", schema.to_string());
    let gateway = Gateway::spawn(project.command(&["run"]).env("TOKIO_WORKER_THREADS", "1"));
    gateway.wait_until_ready();
    let slow = json!({ "gtsId": id, "text": "a".repeat(40) + "!" }).to_string();
    std::thread::scope(|scope| {
        let batch =
            scope.spawn(|| gateway.post("web", &[ABC, LINES], lines(100, |_| slow.clone())));
        let mut decided = 0.0;
        wait_until("the first decision", || {
            decided = gateway.metrics().sum("decision_seconds_count", &[]);
            decided > 0.0
        });
        assert!(decided < 100.0);
        batch.join().unwrap().expect_status(422);
    });
}
