//! A decided event whose messages are in flight. The main type is [`PendingEvent`].

use smallvec::SmallVec;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use gts_gateway_engine::{Delivery, Reason, Rejection, Routed, Undelivered, Verdict};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Principal;
use gts_gateway_telemetry::Received;

use super::context::{DeadLetterPolicy, SourceContext};
use super::origin::Origin;
use crate::Incoming;
use crate::dead_letter::DeadLetter;

/// Proof that an event is safe: sinks have confirmed each of its deliveries, or a dead letter for it.
#[derive(Debug)]
pub struct Receipt(());

/// A decided event. Its deliveries are sent first, then a dead letter for each that failed.
pub(super) struct PendingEvent<A> {
    pub(super) incoming: Incoming<A>,
    /// Its deliveries are those that sinks have confirmed.
    pub(super) verdict: Verdict,
    pub(super) received: Received,
    /// How many of its messages have no final answer.
    pub(super) open: usize,
    pub(super) phase: Phase,
    /// The ranks of the confirmed deliveries, and of the failed ones. They keep the verdict in
    /// route order, whichever sink answers first.
    confirmed: Ranks,
    failed: Ranks,
}

type Ranks = SmallVec<[u32; 4]>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Deliveries,
    DeadLetters,
    /// A message was given up, so the event stays with its sender.
    Dropped,
}

/// The final answer to one message.
pub(super) enum Answer {
    Confirmed,
    /// The sink refused a delivery, or was down for longer than its `max_wait`.
    Undelivered(Reason, String),
    /// The message is not tried again.
    Dropped,
}

impl<A> PendingEvent<A> {
    #[inline]
    pub(super) fn new(incoming: Incoming<A>, verdict: Verdict, received: Received) -> Self {
        Self {
            incoming,
            verdict,
            received,
            open: 0,
            phase: Phase::Deliveries,
            confirmed: Ranks::new(),
            failed: Ranks::new(),
        }
    }

    /// Records the final answer to one of its messages. A dead letter has no `delivery`.
    #[inline]
    pub(super) fn record(&mut self, delivery: Option<Delivery>, rank: u32, answer: Answer) {
        self.open -= 1;
        match (answer, delivery, &mut self.verdict) {
            (Answer::Confirmed, Some(delivery), Verdict::Routed(routed)) => {
                insert(&mut routed.deliveries, &mut self.confirmed, rank, delivery);
            }
            (Answer::Confirmed, None, _) => {}
            (Answer::Undelivered(reason, detail), Some(delivery), Verdict::Routed(routed)) => {
                let missed = Undelivered::new(Arc::clone(delivery.route()), reason, detail);
                insert(&mut routed.undelivered, &mut self.failed, rank, missed);
            }
            _ => self.phase = Phase::Dropped,
        }
    }

    /// The handle and the receipt of an event that has no open message.
    #[inline]
    pub(super) fn into_receipt(self) -> Option<(A, Receipt)> {
        (self.open == 0 && self.phase == Phase::DeadLetters)
            .then_some((self.incoming.ack, Receipt(())))
    }

    /// Makes the verdict final, once each delivery has its answer. It returns the dead letters.
    #[inline]
    pub(super) fn conclude(&mut self, context: &SourceContext, origin: &Origin) -> Vec<DeadLetter> {
        self.phase = Phase::DeadLetters;
        match &self.verdict {
            Verdict::Routed(routed) if routed.undelivered.is_empty() => Vec::new(),
            _ => self.conclude_failure(context, origin),
        }
    }

    fn conclude_failure(&mut self, context: &SourceContext, origin: &Origin) -> Vec<DeadLetter> {
        let letter =
            |reason: Reason, detail, principal: Option<&Principal>, type_id: Option<&IdBuf>| {
                let mut position = String::new();
                if !origin.write_position(
                    &self.incoming,
                    principal.map_or("", Principal::name),
                    &mut position,
                ) {
                    position = format!("request/{}", uuid::Uuid::new_v4().simple());
                }
                DeadLetter {
                    event: self.incoming.event.clone(),
                    reason: reason.as_str().to_owned(),
                    detail,
                    source: context.name.clone(),
                    position,
                    time: SystemTime::now(),
                    principal: principal.map(|principal| principal.name().to_owned()),
                    claims: principal.and_then(Principal::claims),
                    route: None,
                    type_id: type_id.map(IdBuf::to_string),
                    topic: (origin.topic())
                        .filter(|_| self.incoming.event.may_be_framed())
                        .map(str::to_owned),
                }
            };
        match &self.verdict {
            Verdict::Routed(routed) => {
                // Without dead letters, only an error keeps what one sink of several has refused.
                let is_kept = !matches!(context.sinks.dead_letters, DeadLetterPolicy::Unset);
                let rejection =
                    sink_rejection(routed).filter(|_| routed.deliveries.is_empty() || !is_kept);
                let needs_letters = origin.is_broker() || rejection.is_none();
                let letters = routed
                    .undelivered
                    .iter()
                    .filter(|_| needs_letters)
                    .map(|missed| DeadLetter {
                        route: Some(missed.route.to_string()),
                        ..letter(
                            missed.reason,
                            missed.detail.clone(),
                            Some(&routed.principal),
                            Some(&routed.type_id),
                        )
                    });
                let letters = letters.collect();
                if let Some(rejection) = rejection {
                    self.verdict = Verdict::Rejected(rejection);
                }
                letters
            }
            Verdict::Rejected(rejection) if origin.is_broker() => {
                vec![letter(
                    rejection.reason,
                    full_detail(rejection),
                    rejection.principal.as_ref(),
                    rejection.type_id.as_ref(),
                )]
            }
            _ => Vec::new(),
        }
    }
}

/// Inserts `item` by its rank among the last items of `list`, whose ranks are `ranks`.
#[inline]
fn insert<T>(list: &mut Vec<T>, ranks: &mut Ranks, rank: u32, item: T) {
    let place = ranks.partition_point(|earlier| *earlier < rank);
    list.insert(list.len() - ranks.len() + place, item);
    ranks.insert(place, rank);
}

/// The rejection of an event that a sink failed to take, if one did.
fn sink_rejection(routed: &Routed) -> Option<Rejection> {
    let with = |reason| {
        routed
            .undelivered
            .iter()
            .find(|undelivered| undelivered.reason == reason)
    };
    let failed = with(Reason::SinkUnavailable).or_else(|| with(Reason::SinkRefused))?;
    Some(Rejection {
        principal: Some(routed.principal.clone()),
        type_id: Some(routed.type_id.clone()),
        instance: routed.instance.clone(),
        rule: routed.rule.clone(),
        retry_after: (failed.reason == Reason::SinkUnavailable).then_some(Duration::from_secs(1)),
        ..Rejection::new(failed.reason, failed.detail.clone())
    })
}

/// A rejection's detail, with up to three violations that it does not mention.
pub fn full_detail(rejection: &Rejection) -> String {
    let further = rejection
        .errors
        .iter()
        .filter(|error| !rejection.detail.contains(&error.message))
        .take(3);
    further.fold(rejection.detail.clone(), |text, error| {
        format!("{text}; {}: {}", error.path, error.message)
    })
}
