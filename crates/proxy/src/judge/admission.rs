//! Admits the events that a client writes. The main type is [`Admission`].

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use gts_gateway_engine::{Admitted, Context, NotAdmitted, Reason, Rejection, Verdict, admit};
use gts_gateway_event::{Event, EventRef, Header};
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_identity::{SIGNATURE, verify_signature};
use gts_gateway_policy::{Action, BatchCharge, Mode, RateExceeded};
use gts_gateway_relay::dead_letter::DeadLetter;
use gts_gateway_relay::full_detail;
use gts_gateway_telemetry::{EventOrigin, Outcome, Received, VerdictRef};

use super::{Batch, Stored, copy, names_no_type};
use crate::Client;

const TYPE: &str = "gts-type";
/// The `gts-*` headers that are a producer's to set. Any other could pose as the gateway's.
const INPUTS: [&str; 4] = [TYPE, "gts-hops", "gts-key", SIGNATURE];
/// Beyond this many, verdicts are reported before it is known whether their batch passes.
const MAX_HELD_VERDICTS: usize = 4096;

/// Judges events that pass or fail together.
pub struct Admission<'a> {
    /// Pauses, and fetches schemas.
    pub batch: Batch<'a>,
    charge: BatchCharge,
    /// Whether a rejection refuses the batch. In shadow mode only a rule in enforce mode does.
    is_enforced: bool,
    stamps: bool,
    /// Whether a tap, a span or the audit log's sample wants each verdict by itself.
    is_watched: bool,
    received: Received,
    /// The verdicts that are reported if the batch passes.
    held: Vec<Held>,
    /// The `gts-type` of the last event that was stamped.
    stamp: Option<(IdBuf, Header)>,
    refused: usize,
}

/// The verdict on a run of events that are alike.
struct Held {
    verdict: Verdict,
    /// The key and the headers of the first, if something reads them.
    first: Event,
    count: u64,
}

/// What becomes of one event.
#[derive(Debug)]
pub enum Decision {
    /// It may be written as it came.
    Passes,
    /// It may be written with these headers instead of its own.
    WithHeaders(Vec<Header>),
    /// It is refused, with this reason and detail.
    Refused(String),
    /// Call [`Batch::fetch`], and judge it again.
    Pending(IdBuf),
}

/// How a batch stands with its principal's rates.
#[derive(Debug)]
pub enum Throttle {
    /// It may be written after this long.
    After(Duration),
    /// It must be sent again later, for this cause.
    Retry(Duration, String),
}

impl<'a> Admission<'a> {
    /// Starts on the active snapshot.
    pub fn new(client: &'a Client, topic: &'a str, partition: Option<i32>) -> Self {
        let (batch, proxy) = (Batch::new(client, topic, partition), &client.proxy);
        let has_enforced_rule = || {
            let mut rules = batch
                .active
                .snapshot()
                .policies()
                .rules_of(&batch.principal);
            rules.any(|it| it.mode == Some(Mode::Enforce) && it.actions.contains(&Action::Emit))
        };
        Self {
            charge: BatchCharge::deferred(batch.mode),
            is_enforced: !batch.is_shadow() || has_enforced_rule(),
            stamps: batch.active.settings(&proxy.name).stamps,
            is_watched: proxy.metrics.source.is_watched() || proxy.state.audit().has_sample(),
            received: proxy.metrics.source.received(0),
            held: Vec::new(),
            stamp: None,
            refused: 0,
            batch,
        }
    }

    /// Whether a batch that cannot be read is refused. Otherwise it is left to the broker.
    pub fn is_enforced(&self) -> bool {
        self.is_enforced
    }

    /// Judges the next event.
    #[inline]
    pub fn judge(&mut self, event: EventRef<'_>, stored: Stored) -> Decision {
        let result = self.admit(event, stored, Some(&self.charge));
        self.decide(result, event, stored)
    }

    /// Judges an event of any topic, which passes or fails by itself. One over its rate is not
    /// judged, and the error says when to try again. A reply that names no type passes.
    #[inline]
    pub fn judge_alone(
        &mut self,
        topic: &str,
        event: EventRef<'_>,
        is_reply: bool,
    ) -> Result<Decision, Duration> {
        // A verdict that is reported by itself names its topic.
        if (self.is_watched || !self.is_enforced || self.held.len() > 1)
            && self.batch.topic != topic
        {
            self.report_held();
        }
        self.batch.move_to(topic, is_reply);
        let result = self.admit(event, Stored::default(), None);
        if let Err(NotAdmitted::Rejected(why)) = &result {
            if is_reply && names_no_type(why, event) {
                let kept = event.headers.iter().filter(|it| !poses(it)).cloned();
                let is_edited = event.headers.iter().any(poses);
                return Ok(if is_edited {
                    Decision::WithHeaders(kept.collect())
                } else {
                    Decision::Passes
                });
            } else if let Some(wait) = why.retry_after
                && !why.rule.as_ref().is_some_and(|rule| rule.rejects_excess)
            {
                self.batch.client.metrics().source.throttled(why);
                return Err(wait);
            }
        }
        Ok(self.decide(result, event, Stored::default()))
    }

    #[inline]
    fn decide(
        &mut self,
        result: Result<Admitted<'_>, NotAdmitted>,
        event: EventRef<'_>,
        stored: Stored,
    ) -> Decision {
        let admitted = match result {
            Ok(admitted) => admitted,
            Err(NotAdmitted::Pending(id)) => return Decision::Pending(id),
            Err(NotAdmitted::Rejected(rejection)) => return self.reject(*rejection, event, stored),
        };
        self.batch.count();
        if self.batch.has_remote {
            self.batch.client.proxy.state.mark_used(admitted.type_id());
        }
        let headers = self.new_headers(event, &admitted);
        let is_alike = |last: &&mut Held| match &last.verdict {
            Verdict::Routed(routed) => {
                routed.shadow.or(admitted.shadow()).is_none()
                    && routed.type_id == *admitted.type_id()
                    && routed.rule.as_ref().map(Arc::as_ptr) == admitted.rule().map(Arc::as_ptr)
            }
            _ => false,
        };
        match self
            .held
            .last_mut()
            .filter(|_| !self.is_watched)
            .filter(is_alike)
        {
            Some(last) => last.count += 1,
            None => self.hold(admitted.into_verdict(self.batch.principal.clone()), event),
        }
        headers.map_or(Decision::Passes, Decision::WithHeaders)
    }

    /// The engine's answer, with the checks that a proxy adds to it.
    #[inline]
    fn admit<'e>(
        &self,
        event: EventRef<'e>,
        stored: Stored,
        batch: Option<&BatchCharge>,
    ) -> Result<Admitted<'e>, NotAdmitted> {
        let Batch {
            active, principal, ..
        } = &self.batch;
        if event.headers.iter().any(|it| it.is(SIGNATURE)) {
            self.verify_signature(event, stored)?;
        }
        let context = Context {
            rates: Some((self.batch.client.proxy.state.rates(), self.batch.resumed)),
            batch,
            ..self.batch.context()
        };
        let result = admit(active.snapshot(), principal, event, &context);
        let type_id = match &result {
            Ok(admitted) if admitted.shadow().is_none_or(|it| it > Reason::Denied) => {
                Some(admitted.type_id())
            }
            Ok(admitted) if principal.name().is_empty() => {
                let type_id = Some(admitted.type_id().clone());
                return Err(self.rejection(
                    Reason::Unauthenticated,
                    "the client has not logged in".to_owned(),
                    type_id,
                ));
            }
            Err(NotAdmitted::Rejected(it)) if it.reason > Reason::Denied => it.type_id.as_ref(),
            _ => None,
        };
        match type_id.zip(self.batch.rule.as_ref()) {
            Some((type_id, rule)) if !rule.takes(type_id.as_id()) => {
                let detail = format!("`{}` does not take this type", self.batch.topic);
                Err(self.rejection(Reason::Denied, detail, Some(type_id.clone())))
            }
            _ => result,
        }
    }

    #[cold]
    fn rejection(&self, reason: Reason, detail: String, type_id: Option<IdBuf>) -> NotAdmitted {
        let principal = Some(&self.batch.principal).filter(|it| !it.name().is_empty());
        NotAdmitted::Rejected(Box::new(Rejection {
            principal: principal.cloned(),
            type_id,
            ..Rejection::new(reason, detail)
        }))
    }

    /// A signature that is there is always verified, as readers may rely on it.
    #[cold]
    fn verify_signature(&self, event: EventRef<'_>, stored: Stored) -> Result<(), NotAdmitted> {
        let policies = self.batch.active.snapshot().policies();
        let detail = match verify_signature(&copy(event, stored), policies, SystemTime::now()) {
            Ok(signer) if signer.name() == self.batch.principal.name() => return Ok(()),
            Ok(_) => "the event is signed by another than its sender".to_owned(),
            Err(why) => why.to_string(),
        };
        Err(self.rejection(Reason::Unauthenticated, detail, None))
    }

    /// The headers to write, if they are not the event's own.
    #[inline]
    fn new_headers(&mut self, event: EventRef<'_>, admitted: &Admitted<'_>) -> Option<Vec<Header>> {
        if self.batch.is_shadow() || !(self.stamps || event.headers.iter().any(poses)) {
            return None;
        }
        let mut headers = Vec::with_capacity(event.headers.len() + 2);
        headers.extend(event.headers.iter().filter(|it| !poses(it)).cloned());
        if !self.stamps {
            return Some(headers);
        }
        // A signature binds the producer's own `gts-type`, and readers' rules may name its instance.
        let has = |name| event.headers.iter().any(|it| it.is(name));
        if !(has(SIGNATURE) || (admitted.names_instance() && has(TYPE))) {
            let type_id = admitted.type_id();
            self.stamp.take_if(|(stamped, _)| stamped != type_id);
            let new = || (type_id.clone(), Header::new(TYPE, type_id.to_string()));
            headers.retain(|it| !it.is(TYPE));
            headers.push(self.stamp.get_or_insert_with(new).1.clone());
        }
        headers.push(self.batch.principal.header().clone());
        Some(headers)
    }

    fn hold(&mut self, verdict: Verdict, event: EventRef<'_>) {
        if self.held.len() == MAX_HELD_VERDICTS {
            self.report_held();
        }
        let is_read =
            self.is_watched || !matches!(&verdict, Verdict::Routed(it) if it.shadow.is_none());
        let first = if is_read {
            head(event)
        } else {
            Default::default()
        };
        self.held.push(Held {
            verdict,
            first,
            count: 1,
        });
    }

    #[cold]
    fn reject(&mut self, rejection: Rejection, event: EventRef<'_>, stored: Stored) -> Decision {
        self.batch.count();
        if !self.is_enforced {
            self.hold(Verdict::Rejected(rejection), event);
            return Decision::Passes;
        }
        self.refused += 1;
        let (reason, detail) = (rejection.reason, full_detail(&rejection));
        let (client, type_id) = (self.batch.client, rejection.type_id.as_ref());
        // Most Kafka clients do not show the producer the reason.
        if client.may_log() {
            tracing::warn!(
                name = client.proxy.name(),
                client = %client.peer,
                principal = self.batch.principal.name(),
                topic = excerpt(&self.batch.topic, 250),
                r#type = type_id.map(IdBuf::as_str),
                reason = reason.as_str(),
                detail = excerpt(&detail, 600),
                "refused an event"
            );
        }
        let letter = self.batch.letter(event, stored, reason);
        self.batch.letters.extend(letter.map(|letter| DeadLetter {
            detail: detail.clone(),
            type_id: type_id.map(IdBuf::to_string),
            ..letter
        }));
        self.report(&Verdict::Rejected(rejection), &head(event), 1);
        Decision::Refused(format!("{reason}: {detail}"))
    }

    fn report(&self, verdict: &Verdict, first: &Event, count: u64) {
        let (batch, proxy) = (&self.batch, &self.batch.client.proxy);
        let snapshot = batch.active.snapshot();
        let origin = EventOrigin {
            source: &proxy.name,
            mode: batch.mode,
            key: &|| {
                (first.key.as_deref()).filter(|_| snapshot.may_log_key(verdict.resolved_type()))
            },
            position: &|| Some(excerpt(&batch.position(None), 300)),
        };
        proxy
            .state
            .audit()
            .verdict(snapshot.policies(), &origin, verdict);
        if let Some(mut verdict) = VerdictRef::of(verdict) {
            if let (Outcome::Rejected(reason), false) = (verdict.outcome, self.is_enforced) {
                verdict.outcome = Outcome::Shadowed(reason);
            }
            (proxy.metrics.source).judged(&verdict, first, self.received, count);
        }
    }

    fn report_held(&mut self) {
        for held in std::mem::take(&mut self.held) {
            self.report(&held.verdict, &held.first, held.count);
        }
    }

    /// Ends a batch that is not written, for a refused event or any other cause.
    pub async fn abandon(mut self) {
        if self.refused > 0 {
            let good = self.held.iter().map(|held| held.count).sum();
            self.batch.client.metrics().refused_with_batch.inc_by(good);
        }
        self.end().await;
    }

    /// Ends a batch in which every event has passed, and charges it to the rates. It is turned
    /// back if earlier batches are more than `patience` over them.
    pub async fn commit(mut self, patience: Duration) -> Throttle {
        self.end().await;
        let (batch, proxy) = (&self.batch, &self.batch.client.proxy);
        let rates = proxy.state.rates();
        let note = |RateExceeded { wait, rate }| {
            let detail = format!("`{}` is over its rate of {rate}", batch.principal.name());
            let why = Rejection::new(Reason::RateLimited, detail);
            proxy.metrics.source.throttled(&why);
            (wait, format!("{}: {}", why.reason, why.detail))
        };
        match rates.charge_deferred(&self.charge, &batch.principal, batch.resumed, patience) {
            Ok(exceeded) => {
                let wait = exceeded.map_or(Duration::ZERO, |it| note(it).0);
                self.report_held();
                Throttle::After(wait)
            }
            Err(exceeded) => {
                let (wait, cause) = note(exceeded);
                Throttle::Retry(wait, cause)
            }
        }
    }

    async fn end(&mut self) {
        self.batch.pause().await;
        let events = u32::try_from(self.batch.events).unwrap_or(u32::MAX);
        let mut timings = self.batch.client.metrics().source.decision_timings();
        let mean = self.batch.took.checked_div(events).unwrap_or_default();
        (0..events).for_each(|_| timings.observe(mean));
    }
}

/// Whether a producer's header could pose as the gateway's.
#[inline]
fn poses(header: &Header) -> bool {
    header.starts_with("gts-") && !INPUTS.iter().any(|name| header.is(name))
}

/// What the audit log and a trace read of an event: its key, and its trace context.
fn head(event: EventRef<'_>) -> Event {
    const MAX_KEY_BYTES: usize = 1600;
    let is_trace = |it: &&Header| it.is("traceparent") || it.is("ce-traceparent");
    let key = event.key.map(|key| key.get(..MAX_KEY_BYTES).unwrap_or(key));
    Event {
        key: key.map(bytes::Bytes::copy_from_slice),
        headers: event
            .headers
            .iter()
            .filter(is_trace)
            .take(2)
            .cloned()
            .collect(),
        ..Event::default()
    }
}
