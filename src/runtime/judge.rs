//! [`Judge`]: the engine as one source calls it, with signatures, rates, the audit log and the clock.

use std::{
    borrow::Cow,
    sync::Arc,
    time::{Instant, SystemTime},
};

use super::Live;
use crate::{
    config::Signature,
    engine::{Context, Reason, Rejection, Verdict, decide},
    event::Event,
    id::IdBuf,
    identity::{SIGNATURE, verify_signature},
    policy::{Policies, Principal},
    registry::Fetched,
    telemetry::SourceMetrics,
};

/// How many types one event can need from a remote registry.
const MAX_FETCHES: usize = 32;

/// Who the transport says sent an event.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Sender<'a> {
    /// A fixed principal, or the token of a subject or topic.
    Named(&'a str),
    /// The holder of a credential.
    Known(&'a Principal),
    /// Nobody, for this cause. A signature may yet name someone.
    Nobody(&'a str),
}

/// What sets one judgement of an event apart from the usual.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Attempt<'a> {
    /// The one route to try.
    pub(crate) only_route: Option<&'a str>,
    /// Types that the remote registry does not have.
    pub(crate) absent: &'a [IdBuf],
    /// The sender was established before, and a signature may have expired since.
    pub(crate) redrive: bool,
    /// Nothing will be sent, so no rate is spent and nothing is audited.
    pub(crate) rehearsal: bool,
}

/// Decides the events of one source.
pub(crate) struct Judge {
    live: Arc<Live>,
    source: Box<str>,
    metrics: SourceMetrics,
}

impl Judge {
    pub(super) fn new(live: Arc<Live>, source: &str) -> Self {
        Self {
            metrics: live.telemetry().source(source),
            source: source.into(),
            live,
        }
    }

    /// Judges an event wholly by the set that is in force.
    pub(crate) fn judge(
        &self,
        sender: &Sender<'_>,
        event: &Event,
        attempt: &Attempt<'_>,
    ) -> Verdict {
        let started = Instant::now();
        let in_force = self.live.in_force.load();
        let (snapshot, terms) = (&*in_force.snapshot, in_force.terms(&self.source));
        let is_signed = !attempt.redrive
            && (terms.signature == Signature::Required || event.header(SIGNATURE).is_some());
        let verdict = match establish(*sender, is_signed.then_some(event), snapshot.policies()) {
            Ok(principal) => {
                let context = Context {
                    mode: terms.mode,
                    default_type: terms.default_type.as_ref(),
                    only_route: attempt.only_route,
                    absent: attempt.absent,
                    rates: (!attempt.rehearsal).then_some((&self.live.rates, started)),
                };
                decide(snapshot, &principal, event, &context)
            }
            Err(why) => Verdict::Rejected(Rejection::new(Reason::Unauthenticated, why)),
        };
        self.metrics.decided(started.elapsed());
        if !attempt.rehearsal {
            self.live
                .audit()
                .verdict(snapshot.policies(), &self.source, &verdict);
        }
        if let (true, Some(type_id)) = (self.live.registry().has_remote(), verdict.resolved_type())
        {
            self.live.registry().used(type_id);
        }
        verdict
    }

    /// The final verdict, after any fetch from the remote registry, or why that gave no answer.
    pub(crate) async fn settle(
        &self,
        sender: &Sender<'_>,
        event: &Event,
        attempt: Attempt<'_>,
    ) -> Result<Verdict, String> {
        let mut absent = Vec::new();
        for _ in 0..MAX_FETCHES {
            match self.judge(
                sender,
                event,
                &Attempt {
                    absent: &absent,
                    ..attempt
                },
            ) {
                // Boxed, so that the rare path does not make every event's future large.
                Verdict::Pending(id) => Box::pin(self.fetch(&id, &mut absent)).await?,
                verdict => return Ok(verdict),
            }
        }
        Err(format!(
            "the event's type is still not at hand after {MAX_FETCHES} fetches"
        ))
    }

    /// Asks the remote registry for a type, and adds it to `absent` if there is none.
    pub(crate) async fn fetch(&self, id: &IdBuf, absent: &mut Vec<IdBuf>) -> Result<(), String> {
        match self.live.registry().fetch(id).await {
            Ok(Fetched::Found) => {}
            Ok(Fetched::Absent) => absent.push(id.clone()),
            Err(outage) => return Err(format!("cannot fetch `{id}`: {outage}")),
        }
        Ok(())
    }
}

/// The principal, on whom the transport and the signature of a `signed` event must agree.
#[inline]
fn establish<'a>(
    sender: Sender<'a>,
    signed: Option<&Event>,
    policies: &'a Policies,
) -> Result<Cow<'a, Principal>, String> {
    let signer = signed.map(|event| verify_signature(event, policies, SystemTime::now()));
    let signer = signer.transpose().map_err(|why| why.to_string())?;
    let principal = match sender {
        Sender::Known(principal) => Cow::Borrowed(principal),
        Sender::Named(name) => policies.named(name),
        Sender::Nobody(why) => return signer.map(Cow::Owned).ok_or_else(|| why.to_owned()),
    };
    match signer {
        Some(signer) if signer.name() != principal.name() => {
            Err("the event is signed by another than its sender".to_owned())
        }
        _ => Ok(principal),
    }
}
