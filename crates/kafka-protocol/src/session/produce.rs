//! A Produce request while its batches are judged. The main type is [`Produce`].

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::refusal::Asked;
use super::response::{Refused, set_throttle};
use super::{Client, Exchange, Expected, Refusal, Sequences, Step, guard};
use crate::ErrorCode;
use crate::message::Message;
use crate::records::Producer;
use crate::request::Request;
use crate::wire::Result;

/// The first version whose records are in format 2.
const FIRST_VERSION: i16 = 3;
/// A response names at most this many records at fault.
const MAX_RECORD_ERRORS: usize = 1000;
/// About the most memory that a partition takes beyond its records, with a refusal.
const PARTITION_BYTES: usize = 1024;

/// Gives out each partition's batch. Only those that are passed back as admitted are forwarded.
#[derive(Debug)]
pub struct Produce {
    request: Request,
    /// The topic and the partition to look at next, by their places in the request.
    next: (usize, usize),
    admitted: usize,
    refused: Vec<((usize, usize), Refusal)>,
    record_errors: usize,
}

/// The records for one partition.
#[derive(Debug)]
pub struct Write {
    topic: Bytes,
    /// The partition's index.
    pub partition: i32,
    /// The bytes that should be one batch.
    pub records: Bytes,
    pub(super) producer: Option<Producer>,
    place: (usize, usize),
}

impl Write {
    /// The topic's name.
    pub fn topic(&self) -> &str {
        str::from_utf8(&self.topic).unwrap_or_default()
    }
}

impl Produce {
    pub(super) fn start(request: Request, client: &impl Client) -> Result<Step> {
        for topic in request.body.items("topics") {
            topic.text("name")?;
        }
        let refusal = if request.call.version < FIRST_VERSION {
            Some(Refusal::new(ErrorCode::UNSUPPORTED_VERSION, ""))
        } else {
            guard::lacking_name(&request, client)?.map(guard::refusal_for)
        };
        let produce = Self {
            request,
            next: (0, 0),
            admitted: 0,
            refused: Vec::new(),
            record_errors: 0,
        };
        Ok(match refusal {
            Some(refusal) => produce.refuse_all(&refusal).into(),
            None => Step::Produce(produce),
        })
    }

    /// How long the producer lets the broker take. `None` with `acks=0`, where it waits for nothing.
    pub fn timeout(&self) -> Option<Duration> {
        let millis = self.request.body.int("timeout_ms").try_into();
        (self.request.body.int("acks") != 0).then(|| Duration::from_millis(millis.unwrap_or(0)))
    }

    /// About the most memory that it takes beyond its frame.
    pub fn overhead(&self) -> usize {
        (self.partitions() + self.request.body.items("topics").len()) * PARTITION_BYTES
    }

    fn partitions(&self) -> usize {
        let topics = self.request.body.items("topics").iter();
        topics.map(|topic| topic.items("partitions").len()).sum()
    }

    /// The next batch to judge. One that would overtake a refused batch is answered here.
    pub fn next_write(&mut self, sequences: &mut Sequences, now: Instant) -> Option<Write> {
        loop {
            let place = self.next;
            let topic = self.request.body.items("topics").get(place.0)?;
            let Some(partition) = topic.items("partitions").get(place.1) else {
                self.next = (place.0 + 1, 0);
                continue;
            };
            let records = partition.bytes("records");
            let write = Write {
                topic: topic.bytes("name"),
                partition: partition.int("partition") as i32,
                producer: Producer::of(&records),
                records,
                place,
            };
            self.next.1 += 1;
            if sequences.lets_pass(&write, now) {
                return Some(write);
            }
            let cause = "an earlier batch of this producer was refused";
            let refusal = Refusal::new(ErrorCode::OUT_OF_ORDER_SEQUENCE_NUMBER, cause);
            self.refused.push((place, refusal));
        }
    }

    /// Forwards the batch, or `replacement` in its place.
    pub fn admit(&mut self, write: Write, replacement: Option<Bytes>) {
        self.admitted += 1;
        if let Some(records) = replacement {
            let topic = self.request.edit().body.items_mut("topics");
            let partitions = topic
                .get_mut(write.place.0)
                .map(|it| it.items_mut("partitions"));
            if let Some(partition) = partitions.and_then(|it| it.get_mut(write.place.1)) {
                partition.set("records", records);
            }
        }
    }

    /// Answers the batch with an error. False if `sequences` has no room to note that: the
    /// connection must then end without an answer.
    #[must_use]
    pub fn refuse(
        &mut self,
        write: Write,
        mut refusal: Refusal,
        sequences: &mut Sequences,
        now: Instant,
    ) -> bool {
        (refusal.records).truncate(MAX_RECORD_ERRORS - self.record_errors);
        self.record_errors += refusal.records.len();
        self.refused.push((write.place, refusal));
        sequences.note_refusal(&write, now)
    }

    /// Sends on what was admitted. The response tells the client to pause for `throttle`.
    pub fn finish(mut self, throttle: Duration) -> Exchange {
        if self.admitted + self.refused.len() != self.partitions() {
            let cause = "a batch was not judged";
            return self.refuse_all(&Refusal::new(ErrorCode::NOT_ENOUGH_REPLICAS, cause));
        }
        let (call, has_response) = (self.request.call, self.timeout().is_some());
        let refused = (!self.refused.is_empty()).then(|| self.take_refused());
        let is_forwarded = self.admitted > 0 || refused.is_none();
        match (refused, has_response) {
            (refused, false) => Exchange::Unacknowledged {
                frame: is_forwarded.then(|| self.request.into_frame()),
                has_failed: refused.is_some(),
            },
            (Some(refused), true) if !is_forwarded => {
                let mut response = call.new_response();
                refused.add_to(&mut response);
                set_throttle(&mut response, throttle);
                Exchange::Reply(call.encode_response(&response))
            }
            (refused, true) => {
                let expected = Expected::new(call).with_throttle(throttle);
                let expected = refused.into_iter().fold(expected, Expected::with_refused);
                Exchange::Forward(self.request.into_frame(), expected)
            }
        }
    }

    /// Takes the refused partitions out of the request, and makes their answers.
    fn take_refused(&mut self) -> Refused {
        let call = self.request.call;
        let topic = call.new_response().new_item("topics");
        let layout = topic.new_item("partitions").layout;
        self.refused.sort_by_key(|(place, _)| *place);
        let mut refused = std::mem::take(&mut self.refused).into_iter().peekable();
        let mut topics = self.request.edit().body.take_items("topics");
        let mut answers = Vec::new();
        for (topic_at, topic) in topics.iter_mut().enumerate() {
            let (mut kept, mut errors) = (Vec::new(), Vec::new());
            for (at, partition) in topic.take_items("partitions").into_iter().enumerate() {
                match refused.next_if(|(place, _)| *place == (topic_at, at)) {
                    Some((_, refusal)) => {
                        let answer = refusal.item(Asked::Item(&partition), layout, call.version);
                        errors.push(with_record_errors(answer, refusal));
                    }
                    None => kept.push(partition),
                }
            }
            topic.set("partitions", kept);
            if !errors.is_empty() {
                // A copy, so that the answer does not keep the request's frame alive.
                answers.push((Bytes::copy_from_slice(&topic.bytes("name")), errors));
            }
        }
        topics.retain(|topic| !topic.items("partitions").is_empty());
        self.request.body.set("topics", topics);
        Refused::Partitions(answers)
    }

    fn refuse_all(self, refusal: &Refusal) -> Exchange {
        if self.timeout().is_none() {
            return Exchange::Unacknowledged {
                frame: None,
                has_failed: true,
            };
        }
        let Request { call, body, .. } = &self.request;
        Exchange::Reply(call.encode_response(&refusal.response(*call, body)))
    }
}

fn with_record_errors(answer: Message, refusal: Refusal) -> Message {
    let errors = refusal.records.into_iter().map(|(index, message)| {
        (answer.new_item("record_errors"))
            .with("batch_index", i64::from(index))
            .with("error_message", message)
    });
    let errors: Vec<_> = errors.collect();
    answer.with("record_errors", errors)
}
