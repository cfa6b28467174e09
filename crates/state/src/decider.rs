//! [`Decider`]: calls the engine for one source, with signatures, rates, metrics and the audit log.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::Guard;
use gts_gateway_engine::{Context, Reason, Rejection, Verdict, decide};
use gts_gateway_event::Event;
use gts_gateway_id::IdBuf;
use gts_gateway_identity::SIGNATURE;
use gts_gateway_policy::BatchCharge;
use gts_gateway_telemetry::{EventOrigin, SourceMetrics, Timings};
use tokio::time::Instant;

use crate::gateway_state::ActiveConfig;
use crate::{Fetched, GatewayState, Sender, Signature};

/// The most types that one event can need from a remote registry.
pub const MAX_FETCHES: usize = 32;

/// The options of one decision.
#[derive(Debug, Clone, Copy, Default)]
pub struct DecideOptions<'a> {
    /// The topic or subject that the event is in.
    pub topic: Option<&'a str>,
    /// The only route to try.
    pub only_route: Option<&'a str>,
    /// Types that the remote registry does not have.
    pub absent: &'a [IdBuf],
    /// Skips the signature. The sender was established before, and a signature may have expired.
    pub redrive: bool,
    /// Nothing will be sent, so no rate is charged and nothing is audited.
    pub dry_run: bool,
    /// The batch that the event is charged with, if that passes or fails whole.
    pub batch: Option<&'a BatchCharge>,
}

/// Decides the events of one source.
pub struct Decider {
    state: Arc<GatewayState>,
    source: Box<str>,
    metrics: SourceMetrics,
    has_remote: bool,
}

/// Decides a batch of events on one snapshot. Dropping it updates the metrics.
pub struct BatchDecider<'a> {
    decider: &'a Decider,
    active: Guard<Arc<ActiveConfig>>,
    started: Instant,
    /// When the last decision ended.
    now: Instant,
    timings: Timings<'a>,
}

impl Decider {
    pub(crate) fn new(state: Arc<GatewayState>, source: &str) -> Self {
        Self {
            metrics: state.telemetry().source(source),
            source: source.into(),
            has_remote: state.schemas.has_remote(),
            state,
        }
    }

    /// The metrics of its source.
    pub fn metrics(&self) -> &SourceMetrics {
        &self.metrics
    }

    /// Whether its source only observes.
    pub fn observes(&self) -> bool {
        self.state.active.load().sources.get(&self.source).observes
    }

    /// Starts a batch on the active snapshot.
    #[inline]
    pub fn batch(&self) -> BatchDecider<'_> {
        let now = Instant::now();
        BatchDecider {
            decider: self,
            active: self.state.active.load(),
            started: now,
            now,
            timings: self.metrics.decision_timings(),
        }
    }

    /// Decides one event, and fetches the schemas that it needs. It fails if a fetch does.
    pub async fn decide_fetching(
        &self,
        sender: &Sender<'_>,
        event: &Event,
        options: DecideOptions<'_>,
    ) -> Result<Verdict, String> {
        let mut absent = Vec::new();
        for _ in 0..MAX_FETCHES {
            let verdict = self.batch().decide(
                sender,
                event,
                &DecideOptions {
                    absent: &absent,
                    ..options
                },
            );
            match verdict {
                Verdict::Pending(id) => absent.extend(self.fetch(id).await?),
                verdict => return Ok(verdict),
            }
        }
        Err(format!(
            "the event's type is still not at hand after {MAX_FETCHES} fetches"
        ))
    }

    /// Asks the remote registry for a type. It returns `id` if the registry does not have it.
    pub fn fetch(
        &self,
        id: IdBuf,
    ) -> impl Future<Output = Result<Option<IdBuf>, String>> + Send + use<> {
        let schemas = Arc::clone(&self.state.schemas);
        async move {
            match schemas.fetch(&id).await {
                Ok(Fetched::Found) => Ok(None),
                Ok(Fetched::Absent) => Ok(Some(id)),
                Err(outage) => Err(format!("cannot fetch `{id}`: {outage}")),
            }
        }
    }
}

impl BatchDecider<'_> {
    /// Decides the next event. [`Verdict::Pending`] asks for a [`Decider::fetch`] and a new batch.
    #[inline]
    pub fn decide(
        &mut self,
        sender: &Sender<'_>,
        event: &Event,
        options: &DecideOptions<'_>,
    ) -> Verdict {
        self.decide_at(&|| None, sender, event, options)
    }

    /// The same for a broker's event. `position` is called only for the audit log.
    pub fn decide_at(
        &mut self,
        position: &dyn Fn() -> Option<String>,
        sender: &Sender<'_>,
        event: &Event,
        options: &DecideOptions<'_>,
    ) -> Verdict {
        let Decider {
            state,
            source,
            has_remote,
            ..
        } = self.decider;
        let (snapshot, settings) = (&*self.active.snapshot, self.active.sources.get(source));
        let is_signed = !options.redrive
            && (settings.signature == Signature::Required || event.header(SIGNATURE).is_some());
        let verdict = match sender.principal(is_signed.then_some(event), snapshot.policies()) {
            Ok(principal) => {
                let context = Context {
                    mode: settings.mode,
                    // A redrive marks its letters as done, so it must deliver them.
                    observes: settings.observes && !options.redrive,
                    batch: options.batch,
                    default_type: settings.default_type.as_ref(),
                    topic: options.topic,
                    only_route: options.only_route,
                    absent: options.absent,
                    rates: (!options.dry_run).then_some((&state.rates, self.now.into_std())),
                };
                decide(snapshot, &principal, event, &context)
            }
            Err(why) => Verdict::Rejected(Rejection::new(Reason::Unauthenticated, why)),
        };
        let before = std::mem::replace(&mut self.now, Instant::now());
        self.timings.observe(self.now - before);
        if !options.dry_run {
            let origin = EventOrigin {
                source,
                mode: settings.mode,
                key: &|| {
                    (event.key.as_deref()).filter(|_| snapshot.may_log_key(verdict.resolved_type()))
                },
                position,
            };
            state
                .audit()
                .verdict(snapshot.policies(), &origin, &verdict);
        }
        if *has_remote && let Some(type_id) = verdict.resolved_type() {
            state.schemas.mark_used(type_id);
        }
        verdict
    }

    /// When the last decision ended, or else when the batch started.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The time that the batch has taken up to its last decision.
    pub fn elapsed(&self) -> Duration {
        self.now - self.started
    }
}
