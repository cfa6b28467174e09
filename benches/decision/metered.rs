//! [`Metered`]: the decision as a source makes it, metrics included.

use std::path::Path;
use std::sync::Arc;

use gts_gateway::internals::load_state;
use gts_gateway::{Event, Faults, Verdict};
use gts_gateway_event::Attributes;
use gts_gateway_event::json::scan;
use gts_gateway_state::{DecideOptions, Decider, GatewayState, Sender};

/// A gateway without its transports.
pub(crate) struct Metered {
    state: Arc<GatewayState>,
    decider: Decider,
}

impl Metered {
    pub(crate) fn load(path: &Path) -> Result<Self, Faults> {
        Ok(Self::of(load_state(path)?, "bench"))
    }

    /// Another source of the same gateway.
    pub(crate) fn source(&self, name: &str) -> Self {
        Self::of(self.state.clone(), name)
    }

    fn of(state: Arc<GatewayState>, source: &str) -> Self {
        Self {
            decider: state.decider(source),
            state,
        }
    }

    /// Decides an event as a batch of one, times the decision and counts its outcome.
    pub(crate) fn decide(&self, principal: &str, event: &Event) -> Verdict {
        let received = self.decider.metrics().received(1);
        let verdict = self.decider.batch().decide(
            &Sender::Named(principal),
            event,
            &DecideOptions::default(),
        );
        self.decider
            .metrics()
            .finished([(&verdict, event, received)]);
        verdict
    }

    /// What the schema of a type declares.
    pub(crate) fn declared(&self, type_id: &str) -> Arc<gts_gateway_cel::Types> {
        let snapshot = self.state.snapshot();
        let mut types = snapshot.catalog().types();
        let found = types.find(|it| it.id().as_str() == type_id).unwrap();
        found.declared().unwrap().clone()
    }

    /// Drops every cached plan, so that each type is seen for the first time.
    pub(crate) fn forget(&self) {
        self.state.clear_plans();
    }

    /// Gives `run` the authorization alone: may a principal emit a type with `body`?
    pub(crate) fn authorizing<T>(
        &self,
        body: &str,
        run: impl FnOnce(&dyn Fn(&str, &str) -> bool) -> T,
    ) -> T {
        let (snapshot, scanned) = (self.state.snapshot(), scan(body.as_bytes()));
        let attributes = scanned
            .as_ref()
            .map_or(Attributes::Unknown, |scan| Attributes::Of(scan.root()));
        run(&|principal, type_id| {
            snapshot.may_emit(&snapshot.policies().named(principal), type_id, attributes)
        })
    }
}
