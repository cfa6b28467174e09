//! Returns a source's unfinished events to the server, in order. The main function is [`close`].
//!
//! The server redelivers events in the order of their NAKs, not of their sequences. Events that an
//! earlier drain NAKed may still be in its redelivery queue, and the older ones that this source
//! holds would go behind them. So the source first pulls that queue empty, and then NAKs
//! everything.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::{Arrival, Consumer};
use crate::client::new_inbox;

/// This leaves time for the NAKs within the pipeline's deadline of 5 s.
const PULL_TIMEOUT: Duration = Duration::from_secs(3);

/// What the server had delivered, to any replica, when this source stopped pulling.
struct Delivered {
    unacked: usize,
    last_sequence: u64,
}

/// NAKs every unacked event, and waits until the server has read all acks and NAKs.
pub(super) async fn close(mut consumer: Consumer) {
    // A source that holds nothing NAKs nothing. One that holds everything has emptied the queue.
    if let Some(delivered) = cancel_pulls(&consumer).await
        && (1..delivered.unacked).contains(&consumer.unacked.len())
    {
        let pull = pull_redeliveries(&mut consumer, &delivered);
        if tokio::time::timeout(PULL_TIMEOUT, pull).await.is_err() {
            consumer.warn_once("did not get all redeliveries in time, so events can change order");
        }
        cancel_pulls(&consumer).await;
    }
    let (client, unacked) = (consumer.client.clone(), Arc::clone(&consumer.unacked));
    drop(consumer);
    unacked.nak_dropped();
    client.flush().await.ok();
}

/// Unsubscribes, and makes the server forget the outstanding pulls.
async fn cancel_pulls(consumer: &Consumer) -> Option<Delivered> {
    consumer.client.unsubscribe().await.ok();
    // `CONSUMER.INFO` removes pulls that have no subscriber. Otherwise the server would pick the
    // first NAKed event for one of them, fail to deliver it, and move it to the end of the queue.
    let info = consumer.durable.info(&consumer.client).await.ok()?.ok()?;
    let number = |pointer| info.pointer(pointer).and_then(Value::as_u64);
    Some(Delivered {
        unacked: number("/num_ack_pending")?.try_into().ok()?,
        last_sequence: number("/delivered/stream_seq")?,
    })
}

/// Pulls until the server's redelivery queue is empty. It sends one pull at a time, and keeps only
/// the position and the reply subject of each event.
async fn pull_redeliveries(consumer: &mut Consumer, delivered: &Delivered) {
    // The cancelled pulls must not count towards the new ones.
    while consumer.arrivals.try_recv().is_ok() {}
    consumer.inbox = new_inbox();
    consumer.client.resubscribe(&consumer.inbox);

    let mut is_empty = false;
    while !is_empty && consumer.unacked.len() < delivered.unacked {
        let pull = consumer.pulls.restart_without_waiting();
        consumer.send_pull(&pull);
        while consumer.pulls.is_outstanding() {
            match consumer.arrivals.recv().await {
                Some(Arrival::Event(_, ack)) => {
                    consumer.pulls.received();
                    // The server sends a new event only when it has nothing to redeliver.
                    is_empty |= ack.position.sequence > delivered.last_sequence;
                }
                Some(Arrival::Duplicate) => consumer.pulls.received(),
                Some(Arrival::PullEnd(end)) => {
                    consumer.pulls.ended(&end);
                    is_empty |= !end.is_full();
                }
                None => return,
            }
        }
    }
}
