//! [`Metered`]: the decision as a source makes it, metrics included.

use std::{path::Path, sync::Arc};

use crate::{
    config::Config,
    engine::{Verdict, authorizes},
    event::{Attributes, Event, json::scan},
    fault::Faults,
    runtime::{Attempt, Judge, Live, Sender},
    telemetry::SourceMetrics,
};

/// A gateway without its transports.
pub struct Metered {
    live: Arc<Live>,
    judge: Arc<Judge>,
    metrics: SourceMetrics,
}

impl Metered {
    /// Loads a configuration.
    pub fn load(path: &Path) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let live = Live::offline(
            &Config::load(path, &mut faults)
                .filter(|_| !faults.has_errors())
                .ok_or(faults)?,
        )?;
        Ok(Self::of(live, "bench"))
    }

    /// Another source of the same gateway.
    pub fn source(&self, name: &str) -> Self {
        Self::of(self.live.clone(), name)
    }

    fn of(live: Arc<Live>, source: &str) -> Self {
        Self {
            judge: live.source(source),
            metrics: live.telemetry().source(source),
            live,
        }
    }

    /// Decides an event, times the decision and counts its outcome.
    pub fn decide(&self, principal: &str, event: &Event) -> Verdict {
        let in_flight = self.metrics.received();
        let verdict = self
            .judge
            .judge(&Sender::Named(principal), event, &Attempt::default());
        in_flight.finished(&verdict, event);
        verdict
    }

    /// Forgets every plan, so that each type is seen for the first time.
    pub fn forget(&self) {
        self.live.forget();
    }

    /// Lends `run` the authorization alone: may a principal emit a type with `body`, which is scanned once?
    pub fn authorizing<T>(
        &self,
        body: &str,
        run: impl FnOnce(&dyn Fn(&str, &str) -> bool) -> T,
    ) -> T {
        let (snapshot, scanned) = (self.live.snapshot(), scan(body.as_bytes()));
        let attributes = scanned
            .as_ref()
            .map_or(Attributes::Unknown, |scan| Attributes::Of(scan.root()));
        run(&|principal, type_id| {
            authorizes(
                &snapshot,
                &snapshot.policies().named(principal),
                type_id,
                attributes,
            )
        })
    }
}
