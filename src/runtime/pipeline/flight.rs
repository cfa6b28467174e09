//! One decided event, from its verdict to its receipt. The main type is [`Flight`].

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use smallvec::SmallVec;
use tokio::time::Instant;

use super::letters::Letters;
use super::outlet::{DeadLetters, Outlet, Setback};
use super::stage::Stage;
use crate::engine::{Delivery, Reason, Rejection, Routed, Undelivered, Verdict};
use crate::event::Event;
use crate::id::IdBuf;
use crate::policy::Principal;
use crate::telemetry::{InFlight, Sent};
use crate::transport::dead_letter::DeadLetter;
use crate::transport::{MessageId, Outgoing, Receipt, SendError, Sending};

/// Who hears of a rejection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rejections {
    /// The event came from a broker, so only a dead letter can keep it.
    AreDeadLettered,
    /// Whoever sent the event is told, and still has it.
    AreAnswered,
}

/// An event on its way: first its deliveries, then a dead letter for whatever was not delivered.
///
/// [`Flight::launch`] and [`Flight::land`] are one try. What a try achieves is not done again.
pub(super) struct Flight<'a> {
    stage: &'a Stage,
    event: Event,
    /// Absent if nothing can bring this event a second time.
    position: Option<String>,
    /// Its deliveries are those that sinks have confirmed.
    verdict: Verdict,
    rejections: Rejections,
    parcels: SmallVec<[Parcel<'a>; 1]>,
    letters: Option<Box<Letters>>,
    receipt: Option<Receipt>,
    started: Instant,
    /// When a try after the first began.
    retried: Option<Instant>,
    counted: InFlight,
}

/// A delivery that has no final answer yet.
struct Parcel<'a> {
    outlet: Option<&'a Outlet>,
    message: Outgoing,
    sending: Option<Sending>,
}

impl<'a> Flight<'a> {
    pub(super) fn new(
        stage: &'a Stage,
        event: Event,
        position: Option<String>,
        mut verdict: Verdict,
        rejections: Rejections,
    ) -> Self {
        let parcel = |delivery: Delivery| {
            let facts = |position| {
                ["delivery", &stage.source, position, delivery.route()].map(str::as_bytes)
            };
            let outlet = stage.outlets.get(delivery.sink());
            let id = position
                .as_deref()
                .filter(|_| outlet.is_some_and(Outlet::uses_ids))
                .map(|position| MessageId::of(&facts(position)));
            Parcel {
                outlet,
                message: Outgoing::of(delivery, id),
                sending: None,
            }
        };
        let parcels = match &mut verdict {
            Verdict::Routed(routed) => routed.deliveries.drain(..).map(parcel).collect(),
            _ => SmallVec::new(),
        };
        let (started, counted) = (Instant::now(), stage.metrics.received());
        let mut flight = Self {
            stage,
            event,
            position,
            verdict,
            rejections,
            parcels,
            letters: None,
            receipt: None,
            started,
            retried: None,
            counted,
        };
        if flight.parcels.is_empty() {
            flight.conclude();
        }
        flight
    }

    /// Hands what remains to its sinks. It gives whether they all keep it before what comes next.
    pub(super) fn launch(&mut self) -> bool {
        let mut ordered = self
            .letters
            .as_mut()
            .is_none_or(|letters| letters.launch(self.stage));
        for parcel in &mut self.parcels {
            parcel.sending = parcel.outlet.map(|outlet| outlet.send(&parcel.message));
            ordered &= parcel.outlet.is_none_or(Outlet::keeps_order);
        }
        ordered
    }

    /// Like [`Flight::launch`], after a setback.
    pub(super) fn relaunch(&mut self) -> bool {
        self.retried = Some(Instant::now());
        self.launch()
    }

    /// Waits for the sinks' answers. There is a receipt unless the event is a rejection to answer.
    pub(super) async fn land(&mut self) -> Result<Option<Receipt>, Setback<'a>> {
        if !self.parcels.is_empty() {
            let mut setback = None;
            let mut index = 0;
            while let Some(parcel) = self.parcels.get_mut(index) {
                let outcome = match (parcel.outlet, parcel.sending.take()) {
                    (Some(outlet), Some(sending)) => {
                        let answer = outlet.answer(sending, self.started).await;
                        self.settle(index, outlet, answer)
                    }
                    _ => Err(Setback {
                        outlet: None,
                        retry_after: None,
                        give_up_at: None,
                    }),
                };
                if let Err(met) = outcome {
                    setback.get_or_insert(met);
                    index += 1;
                }
            }
            if let Some(setback) = setback {
                return Err(setback);
            }
            self.conclude();
        }
        if let Some(letters) = &mut self.letters {
            // Boxed, so that the rare path does not make every event's future large.
            self.receipt = Box::pin(letters.land(self.stage))
                .await?
                .or(self.receipt.take());
        }
        Ok(self.receipt.take())
    }

    /// Counts the event, and gives its final verdict.
    pub(super) fn finish(self) -> Verdict {
        self.counted.finished(&self.verdict, &self.event);
        self.verdict
    }

    /// Moves a parcel into the verdict, unless it has to be tried again.
    fn settle(
        &mut self,
        index: usize,
        outlet: &'a Outlet,
        answer: Result<Receipt, SendError>,
    ) -> Result<(), Setback<'a>> {
        let name = outlet.name();
        let (sent, failure) = match answer {
            Ok(receipt) => {
                self.receipt = Some(receipt);
                (Sent::Ok, None)
            }
            Err(SendError::Refused(cause) | SendError::TooLarge(cause)) => (
                Sent::Refused,
                Some((
                    Reason::SinkRefused,
                    format!("the sink `{name}` refused it: {cause}"),
                )),
            ),
            Err(SendError::Unavailable {
                detail,
                retry_after,
            }) => {
                let since =
                    outlet.failed(&detail, self.retried.unwrap_or(self.started), retry_after);
                let give_up_at = outlet
                    .max_wait
                    .map(|max_wait| since.min(self.started) + max_wait);
                if give_up_at.is_none_or(|deadline| deadline > Instant::now()) {
                    return Err(Setback {
                        outlet: Some(outlet),
                        retry_after,
                        give_up_at,
                    });
                }
                let detail =
                    format!("the sink `{name}` was unavailable for longer than its max_wait");
                (Sent::Unavailable, Some((Reason::SinkUnavailable, detail)))
            }
        };
        if sent != Sent::Unavailable {
            outlet.answered();
        }
        let delivery = self.parcels.remove(index).message.into_delivery();
        if let (Some(delivery), Verdict::Routed(routed)) = (delivery, &mut self.verdict) {
            outlet
                .metrics
                .delivered(&delivery, sent, self.started.elapsed());
            match failure {
                None => routed.deliveries.push(delivery),
                Some((reason, detail)) => routed.undelivered.push(Undelivered {
                    route: Arc::clone(delivery.route()),
                    reason,
                    detail,
                    rule: None,
                }),
            }
        }
        Ok(())
    }

    /// Once every delivery has its answer, makes the verdict final and writes the dead letters.
    fn conclude(&mut self) {
        let dead_letters = self.rejections == Rejections::AreDeadLettered;
        let mut letters = Vec::new();
        match &self.verdict {
            Verdict::Routed(routed) if routed.undelivered.is_empty() => return,
            Verdict::Routed(routed) => {
                // Without dead letters, only an error keeps what one sink of several has refused.
                let is_kept = !matches!(self.stage.outlets.dead_letters, DeadLetters::Unset);
                let rejection =
                    sink_rejection(routed).filter(|_| routed.deliveries.is_empty() || !is_kept);
                if dead_letters || rejection.is_none() {
                    letters.extend(routed.undelivered.iter().map(
                        |Undelivered {
                             route,
                             reason,
                             detail,
                             ..
                         }| DeadLetter {
                            route: Some(route.to_string()),
                            ..self.letter(
                                *reason,
                                detail.clone(),
                                Some(&routed.principal),
                                Some(&routed.type_id),
                            )
                        },
                    ));
                }
                if let Some(rejection) = rejection {
                    self.verdict = Verdict::Rejected(rejection);
                }
            }
            Verdict::Rejected(rejection) if dead_letters => {
                let Rejection {
                    reason,
                    principal,
                    type_id,
                    ..
                } = rejection;
                letters.push(self.letter(
                    *reason,
                    account(rejection),
                    principal.as_ref(),
                    type_id.as_ref(),
                ));
            }
            _ => {}
        }
        self.letters = (!letters.is_empty()).then(|| Box::new(Letters::new(letters)));
    }

    fn letter(
        &self,
        reason: Reason,
        detail: String,
        principal: Option<&Principal>,
        type_id: Option<&IdBuf>,
    ) -> DeadLetter {
        DeadLetter {
            event: self.event.clone(),
            reason: reason.as_str().to_owned(),
            detail,
            source: self.stage.source.clone(),
            position: self
                .position
                .clone()
                .unwrap_or_else(|| format!("request/{}", uuid::Uuid::new_v4().simple())),
            time: SystemTime::now(),
            principal: principal.map(|principal| principal.name().to_owned()),
            claims: principal.and_then(Principal::claims),
            route: None,
            type_id: type_id.map(IdBuf::to_string),
        }
    }
}

/// The rejection that stands for a sink's failure to take the event, if one failed.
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

/// A rejection's detail, with the violations that it does not mention.
fn account(rejection: &Rejection) -> String {
    let further = rejection
        .errors
        .iter()
        .filter(|error| !rejection.detail.contains(&error.message))
        .take(3);
    further.fold(rejection.detail.clone(), |text, error| {
        format!("{text}; {}: {}", error.path, error.message)
    })
}
