//! Message ids stay the same. A changed id would turn a retry across an upgrade into a duplicate.

use std::sync::Arc;

use axum::Router;
use http::HeaderMap;
use parking_lot::Mutex;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use super::fixture::{configure, project, read_json};
use crate::harness::{Gateway, Nats, block_on, eventually};

/// A gateway that sends each event to a stream and to a webhook.
struct Setup {
    gateway: Gateway,
    nats: Nats,
    expected: Value,
    webhook_keys: Arc<Mutex<Vec<String>>>,
    _webhook: AbortOnDropHandle<()>,
}

impl Setup {
    fn start() -> Self {
        let webhook_keys = Arc::<Mutex<Vec<String>>>::default();
        let keys = Arc::clone(&webhook_keys);
        let router = Router::new().fallback(move |headers: HeaderMap| {
            keys.lock()
                .push(headers["idempotency-key"].to_str().unwrap().to_owned());
            async {}
        });
        let (url, webhook) = block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/", listener.local_addr().unwrap());
            (
                url,
                tokio::spawn(async { axum::serve(listener, router).await.unwrap() }),
            )
        });
        let (project, nats) = (project("message-ids"), Nats::start());
        nats.add_stream("IN", &["in.>"])
            .add_stream("OUT", &["out.>"]);
        configure(
            &project,
            "gateway.yaml",
            &[("NATS_URL", &nats.url()), ("WEBHOOK_URL", &url)],
        );
        Self {
            gateway: project.start(),
            nats,
            expected: read_json(&project, "expected.json"),
            webhook_keys,
            _webhook: AbortOnDropHandle::new(webhook),
        }
    }

    /// The ids that the stream and the webhook got, once each has `count`.
    fn ids(&self, count: usize) -> (Value, Value) {
        let messages = self.nats.messages("OUT", count);
        let ids = messages.iter().map(|message| message.header("Nats-Msg-Id"));
        let keys = eventually("the webhook's requests", || {
            Some(self.webhook_keys.lock().clone()).filter(|keys| keys.len() >= count)
        });
        (ids.collect(), keys.into())
    }
}

/// The first 16 bytes of a hash of `parts`, each after its length.
fn id_of(parts: &[&str]) -> String {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u32).to_be_bytes());
        hash.update(part);
    }
    hex::encode(&hash.finalize()[..16])
}

/// The first release left the event out, so one key could hide another event. This pins the
/// formula that replaced it.
#[test]
fn an_http_request_gives_ids_that_cover_its_event() {
    let setup = Setup::start();
    let event = setup.expected["requests"][0]["body"].as_str().unwrap();
    setup
        .gateway
        .post("web", &[("idempotency-key", "k")], event)
        .expect_status(202);
    let position = format!(
        "request/{}/0",
        id_of(&["abc", "k", event, "", "", "", "", ""])
    );
    let id = |route| json!([id_of(&["delivery", "web", &position, route])]);
    assert_eq!(setup.ids(1), (id("to-stream"), id("to-webhook")));
}

/// A position holds the server's time, so no id can be recorded. This pins the released formula.
#[test]
fn a_jetstream_event_gives_the_same_ids() {
    let setup = Setup::start();
    let event = setup.expected["requests"][0]["body"].as_str().unwrap();
    setup.nats.publish("in.abc.events", &[], event);
    let stream = block_on(setup.nats.jetstream().get_stream("IN")).unwrap();
    let time = block_on(stream.get_raw_message(1)).unwrap().time;
    let position = format!("IN/1@{}", time.unix_timestamp_nanos());
    let id = |route| json!([id_of(&["delivery", "bus", &position, route])]);
    assert_eq!(setup.ids(1), (id("to-stream"), id("to-webhook")));
}
