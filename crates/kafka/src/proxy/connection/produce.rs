//! Admits the batches of a Produce request. The main function is [`judge`].

use std::time::{Duration, Instant};

use bytes::Bytes;
use gts_gateway_kafka_protocol::records::{Batch, BatchError, Edited, Editor};
use gts_gateway_kafka_protocol::{ErrorCode, Exchange, Produce, Refusal, Write};
use gts_gateway_proxy::{Access, Admission, Client, Decision, Hold, Stored, Throttle};
use gts_gateway_telemetry::Cause;
use parking_lot::MutexGuard;

use super::End;
use super::records::{EventReader, Inflated, pairs};
use super::rights::Rights;
use crate::proxy::Shared;

/// The longest that a request waits for a rate. It also waits no more than a third of its timeout.
const MAX_DELAY: Duration = Duration::from_secs(10);
/// A producer that has waited its whole time is still told of the throttle, up to this long.
const MAX_NOTICE: Duration = Duration::from_millis(250);
/// Slows down the retries of a batch during an outage of the registry.
const OUTAGE_THROTTLE: Duration = Duration::from_millis(500);
/// A refusal names at most this many records.
const MAX_NAMED_RECORDS: usize = 1000;

/// Why a batch is not written.
enum Failure {
    Refused(Refusal),
    Unreadable(BatchError),
    /// The registry cannot be reached.
    Outage,
}

impl From<BatchError> for Failure {
    fn from(error: BatchError) -> Self {
        Self::Unreadable(error)
    }
}

/// How long a request waits for its rates, and how long its client should then pause.
#[derive(Default)]
struct Waits {
    rate: Duration,
    retry: Duration,
}

/// Judges each batch, and waits as long as the rates ask for.
pub(super) async fn judge(
    shared: &Shared,
    client: &Client,
    mut produce: Produce,
    hold: &mut Hold,
) -> Result<Exchange, End> {
    let (name, now) = (client.name(), Instant::now());
    let sequences = || {
        MutexGuard::map(shared.sequences.lock(), |all| {
            all.entry(name.clone()).or_default()
        })
    };
    // With `acks=0` nothing is sent again, so a batch waits however long it takes.
    let patience = produce
        .timeout()
        .map_or(Duration::from_secs(u32::MAX.into()), |it| {
            MAX_DELAY.min(it / 3)
        });
    let (limit, mut waits) = (shared.settings.max_inflated_bytes, Waits::default());
    hold.add(produce.overhead());
    loop {
        let next = produce.next_write(&mut sequences(), now);
        let Some(write) = next else { break };
        let verdict = match Rights(client).access(write.topic()) {
            Access::Ungoverned => Ok(None),
            Access::Denied => Err(Refusal::new(
                ErrorCode::TOPIC_AUTHORIZATION_FAILED,
                "denied: the principal may not use this topic",
            )),
            Access::Governed => admit(client, &write, (limit, patience), hold, &mut waits).await,
        };
        match verdict {
            Ok(replacement) => {
                hold.add(replacement.as_ref().map_or(0, Bytes::len));
                produce.admit(write, replacement);
            }
            Err(refusal) => {
                if !produce.refuse(write, refusal, &mut sequences(), Instant::now()) {
                    return Err(End::BadRequest(
                        "too many of the principal's producers have a refused batch".to_owned(),
                    ));
                }
            }
        }
    }
    let delay = waits.rate.min(patience);
    if !delay.is_zero() {
        // A drain does not wait for a rate.
        let stop = shared.proxy.stop();
        stop.run_until_cancelled(tokio::time::sleep(delay)).await;
    }
    let throttle = (waits.rate - delay)
        .max(delay.min(MAX_NOTICE))
        .max(waits.retry);
    Ok(produce.finish(throttle.min(MAX_DELAY)))
}

/// The batch to write in place of the producer's, if it is not that one itself.
async fn admit(
    client: &Client,
    write: &Write,
    (limit, patience): (usize, Duration),
    hold: &mut Hold,
    waits: &mut Waits,
) -> Result<Option<Bytes>, Refusal> {
    let mut admission = Admission::new(client, write.topic(), Some(write.partition));
    let result = admit_records(&mut admission, write.records.clone(), limit, hold).await;
    if let Err(Failure::Unreadable(error)) = &result {
        client.report(Cause::BadBatch, &format!("{error}, on `{}`", write.topic()));
    }
    let refusal = match result {
        Err(Failure::Refused(refusal)) => refusal,
        Err(Failure::Unreadable(error)) if admission.is_enforced() => {
            Refusal::new(error.code(), &format!("malformed: {error}"))
        }
        Err(Failure::Outage) if admission.is_enforced() => {
            waits.retry = waits.retry.max(OUTAGE_THROTTLE);
            Refusal::new(
                ErrorCode::NOT_ENOUGH_REPLICAS,
                "the schema registry is unavailable",
            )
        }
        result => {
            return match admission.commit(patience).await {
                Throttle::After(wait) => {
                    waits.rate = waits.rate.max(wait);
                    Ok(result.unwrap_or(None))
                }
                Throttle::Retry(wait, cause) => {
                    waits.retry = waits.retry.max(wait.saturating_sub(patience));
                    Err(Refusal::new(ErrorCode::NOT_ENOUGH_REPLICAS, &cause))
                }
            };
        }
    };
    admission.abandon().await;
    Err(refusal)
}

async fn admit_records(
    admission: &mut Admission<'_>,
    records: Bytes,
    limit: usize,
    hold: &mut Hold,
) -> Result<Option<Bytes>, Failure> {
    let batch = Batch::produced(records)?;
    let inflated = Inflated::new(&batch, limit, hold).await?;
    let (bytes, mut reader) = (&inflated.bytes, EventReader::default());
    let mut editor = Editor::new(&batch, bytes, limit);
    let (mut refusal, mut named) = (None::<Refusal>, 0);
    for record in batch.records(bytes) {
        let record = record?;
        let event = reader.event(&record, bytes);
        let stored = Stored {
            offset: None,
            timestamp: Some(batch.timestamp(&record)),
        };
        loop {
            match admission.judge(event, stored) {
                Decision::Passes => editor.keep(&record),
                Decision::WithHeaders(headers) => {
                    editor.replace(&record, (record.key, record.value), pairs(&headers))?;
                }
                Decision::Refused(cause) => {
                    let new = || Refusal::new(ErrorCode::INVALID_RECORD, &cause);
                    let refusal = refusal.get_or_insert_with(new);
                    if named < MAX_NAMED_RECORDS {
                        refusal.add_record(record.offset_delta, &cause);
                        named += 1;
                    }
                }
                Decision::Pending(id) => match admission.batch.fetch(id).await {
                    Ok(()) => continue,
                    Err(_) => return Err(refusal.map_or(Failure::Outage, Failure::Refused)),
                },
            }
            break;
        }
        if admission.batch.needs_pause() {
            admission.batch.pause().await;
        }
    }
    if let Some(refusal) = refusal {
        return Err(Failure::Refused(refusal));
    }
    Ok(match editor.finish()? {
        Edited::Rewritten(batch) => Some(batch),
        Edited::Unchanged | Edited::Cut(_) => None,
    })
}
