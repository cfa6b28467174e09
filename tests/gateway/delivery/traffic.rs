//! Numbered events, and the check that each one ends where it should. The main function is [`assert_outcomes`].

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use async_nats::Subscriber;
use async_nats::jetstream::consumer::Info;
use futures_util::StreamExt;

use super::platform::{ABC, XYZ};
use crate::harness::{Nats, Stored, block_on, wait_until};

/// A good event of about 800 bytes.
pub(super) fn order(type_id: &str, n: usize) -> String {
    format!(
        r#"{{"type":"{type_id}","n":{n},"note":"{}"}}"#,
        "x".repeat(730)
    )
}

/// Good events of one vendor, on one subject.
pub(super) fn orders(
    vendor: &str,
    numbers: Range<usize>,
) -> impl Iterator<Item = (String, String)> {
    let type_id = if vendor == "abc" { ABC } else { XYZ };
    numbers.map(move |n| (format!("in.{vendor}.orders"), order(type_id, n)))
}

/// The subject and body of event `n` of the mixed traffic, and its outcome: a subject or a reason.
pub(super) fn mixed_event(n: usize) -> (String, String, &'static str) {
    let (vendor, body, outcome) = match n % 25 {
        3 => ("xyz", order(ABC, n), "denied"),
        7 => (
            "abc",
            format!(r#"{{"type":"{ABC}","n":{n},"note":false}}"#),
            "schema_violation",
        ),
        12 => ("xyz", format!(r#"{{"type":"{XYZ}","n":{n},"#), "malformed"),
        16 => (
            "abc",
            order("gts.abc.shop.orders.invented.v1~", n),
            "unknown_type",
        ),
        21 => ("xyz", format!(r#"{{"n":{n}}}"#), "missing_id"),
        _ if n.is_multiple_of(2) => ("abc", order(ABC, n), "out.abc"),
        _ => ("xyz", order(XYZ, n), "out.xyz"),
    };
    (format!("in.{vendor}.orders"), body, outcome)
}

pub(super) fn mixed(numbers: Range<usize>) -> impl Iterator<Item = (String, String)> {
    numbers
        .map(mixed_event)
        .map(|(subject, body, _)| (subject, body))
}

/// The number of the event with this body, be it well-formed or not.
pub(super) fn number(body: &[u8]) -> usize {
    let rest = std::str::from_utf8(body)
        .unwrap()
        .split_once("\"n\":")
        .unwrap()
        .1;
    rest.split([',', '}']).next().unwrap().parse().unwrap()
}

/// The numbers of the messages on `subject`, in order.
pub(super) fn numbers(messages: &[Stored], subject: &str) -> Vec<usize> {
    messages
        .iter()
        .filter(|message| message.subject == subject)
        .map(|message| number(&message.body))
        .collect()
}

/// What the server says of the gateway's consumer.
pub(super) fn consumer(nats: &Nats) -> Option<Info> {
    let jetstream = nats.jetstream();
    block_on(async {
        jetstream
            .get_stream_no_info("IN")
            .await
            .ok()?
            .consumer_info("gts-gateway")
            .await
            .ok()
    })
}

/// Waits until every event in `IN` is acknowledged.
#[track_caller]
pub(super) fn wait_for_acks(nats: &Nats) {
    wait_until("every event to be acknowledged", || {
        consumer(nats).is_some_and(|info| info.num_pending == 0 && info.num_ack_pending == 0)
    });
}

/// Checks that each of the first `count` mixed events ended where it should, once, with its bytes unchanged.
/// It gives what was delivered.
#[track_caller]
pub(super) fn assert_outcomes(source: &Nats, sink: &Nats, count: usize) -> Vec<Stored> {
    wait_for_acks(source);
    let (delivered, dead) = (sink.messages("OUT", 1), sink.messages("DEAD", 1));
    let mut outcomes: BTreeMap<usize, Vec<&str>> = BTreeMap::new();
    for message in delivered.iter().chain(&dead) {
        let n = number(&message.body);
        assert_eq!(message.body, mixed_event(n).1);
        outcomes
            .entry(n)
            .or_default()
            .push(message.header("gts-reason").unwrap_or(&message.subject));
    }
    for n in 0..count {
        assert_eq!(
            outcomes.remove(&n),
            Some(vec![mixed_event(n).2]),
            "event {n}"
        );
    }
    assert!(outcomes.is_empty(), "{} events too many", outcomes.len());
    delivered
}

/// Hears messages as they are published, so that a test can inject a fault while they flow.
pub(super) struct Listener(Option<Subscriber>);

impl Listener {
    pub(super) fn on(nats: &Nats, subject: &'static str) -> Self {
        let client = nats.client();
        let subscriber = block_on(client.subscribe(subject)).unwrap();
        // The answer to any request shows that the server has the subscription.
        block_on(client.request("nobody.listens", "".into())).unwrap_err();
        Self(Some(subscriber))
    }

    /// The next `count` messages.
    #[track_caller]
    pub(super) fn take(&mut self, count: usize) -> Vec<Stored> {
        let heard = self
            .0
            .as_mut()
            .unwrap()
            .take(count)
            .map(Stored::from)
            .collect();
        block_on(async { tokio::time::timeout(Duration::from_secs(90), heard).await })
            .expect("too few messages")
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // A subscriber needs a runtime to end in.
        block_on(async { drop(self.0.take()) });
    }
}
