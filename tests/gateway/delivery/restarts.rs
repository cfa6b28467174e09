//! A JetStream source keeps its order through drains that follow each other closely.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use bytes::Bytes;
use parking_lot::Mutex;
use serde_json::json;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::platform::{Platform, nats_sink};
use super::sized;
use super::traffic::{consumer, number, orders, wait_for_acks};
use crate::harness::{Nats, block_on, wait_until};

/// Records the number of each event. It takes 100 ms to answer.
struct SlowWebhook {
    url: String,
    numbers: Arc<Mutex<Vec<usize>>>,
    _server: AbortOnDropHandle<()>,
}

impl SlowWebhook {
    fn start() -> Self {
        let numbers = Arc::<Mutex<Vec<usize>>>::default();
        let shared = Arc::clone(&numbers);
        let router = Router::new().fallback(move |body: Bytes| {
            shared.lock().push(number(&body));
            tokio::time::sleep(Duration::from_millis(100))
        });
        block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/", listener.local_addr().unwrap());
            let server = tokio::spawn(async { axum::serve(listener, router).await.unwrap() });
            Self {
                url,
                numbers,
                _server: AbortOnDropHandle::new(server),
            }
        })
    }

    fn count(&self) -> usize {
        self.numbers.lock().len()
    }
}

/// The first gateway takes `held` events and returns nearly all. The next ones are drained at their
/// first delivery, when they have pulled only some of those. `newer` events wait behind them.
fn drain_repeatedly(held: usize, newer: usize, max_ack_pending: usize) {
    let (nats, webhook) = (Nats::start(), SlowWebhook::start());
    let mut platform = Platform::with_sink(json!({ "type": "http", "url": webhook.url }))
        .reading(nats.add_stream("IN", &["in.>"]));
    platform.config["dead_letter"] = json!("discard");
    let source = &mut platform.config["sources"]["bus"];
    // An event that a drain does not return stays away for longer than the test waits.
    source["ack_wait"] = json!("10m");
    source["max_ack_pending"] = json!(max_ack_pending);
    source["in_flight"] = json!({ "events": 256 });

    nats.publish_all(orders("abc", 0..held));
    let mut gateway = platform.start();
    wait_until("the gateway to take every event", || {
        consumer(&nats).is_some_and(|info| info.num_pending == 0)
    });
    gateway.terminate().expect_code(0);
    nats.publish_all(orders("abc", held..held + newer));

    for _ in 0..3 {
        let before = webhook.count();
        let mut gateway = platform.run();
        wait_until("a delivery", || webhook.count() > before);
        gateway.terminate().expect_code(0);
    }

    // A stream takes the rest much faster, and shows the same order.
    platform.config["sinks"]["out"] = nats_sink(nats.add_stream("OUT", &["out.>"]));
    let _gateway = platform.start();
    wait_for_acks(&nats);
    let mut numbers = webhook.numbers.lock().clone();
    numbers.extend(
        nats.messages("OUT", 1)
            .iter()
            .map(|message| number(&message.body)),
    );
    let jumps: Vec<_> = numbers
        .windows(2)
        .filter(|pair| pair[1] != pair[0] + 1)
        .collect();
    assert!(jumps.is_empty(), "the order changed at {jumps:?}");
    assert_eq!((numbers[0], numbers.len()), (0, held + newer));
}

#[test]
fn a_drain_during_redelivery_keeps_the_order() {
    drain_repeatedly(sized(1_200, 6_000), 0, 32_768);
}

#[test]
fn a_drain_during_redelivery_keeps_newer_events_behind() {
    drain_repeatedly(sized(1_200, 6_000), 400, 32_768);
}

#[test]
fn a_drain_during_redelivery_keeps_the_order_at_max_ack_pending() {
    let held = sized(1_200, 6_000);
    drain_repeatedly(held, 400, held);
}
