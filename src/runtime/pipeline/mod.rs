//! Moves events from sources through the engine to sinks. The main type is [`Pipeline`].
//!
//! Each broker source has one task, its [`intake`], which decides events inline and keeps the order
//! of each subject or partition in [`lanes`]. HTTP requests and redrives come in by an [`Inlet`].
//! Either way a decided event becomes a [`flight::Flight`], which ends in a receipt.

mod flight;
mod floor;
mod inlet;
mod intake;
mod job;
mod lane;
mod lanes;
mod letters;
mod outlet;
mod share;
mod stage;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use inlet::{Inlet, Origin, Outage, Submission};

use self::floor::Terms;
use self::outlet::Outlets;
use self::stage::Stage;
use super::Live;
use super::health::{Health, Part};
use crate::config::{self, Config, SourceKind};
use crate::document::Located;
use crate::fault::{Fault, Faults};
use crate::transport::{Source, Status, kafka, nats};

/// With the deadlines of [`intake`], this keeps a drain within Kubernetes' default grace period.
const CLOSE_SINKS: Duration = Duration::from_secs(2);

/// The open sinks and the running broker sources of one configuration.
pub(crate) struct Pipeline {
    live: Arc<Live>,
    outlets: Arc<Outlets>,
    sources: Vec<Status>,
    draining: CancellationToken,
    intakes: TaskTracker,
}

impl Pipeline {
    /// Opens every sink, and starts every broker source. A broker that is down is waited for, but
    /// one that answers and lacks a stream is a fault.
    pub(crate) async fn start(config: &Config, live: Arc<Live>) -> Result<Arc<Self>, Faults> {
        let mut pipeline = Self::open(config, live).await?;
        let mut faults = Faults::default();
        for (name, source) in config.sources.iter() {
            let status = Status::new("source", name);
            faults.take(pipeline.start_source(source, &status).await);
            pipeline.sources.push(status);
        }
        if faults.has_errors() {
            pipeline.drain().await;
            return Err(faults);
        }
        Ok(Arc::new(pipeline))
    }

    /// Opens every sink, for events that come by an [`Inlet`] alone.
    pub(crate) async fn without_sources(
        config: &Config,
        live: Arc<Live>,
    ) -> Result<Arc<Self>, Faults> {
        Self::open(config, live).await.map(Arc::new)
    }

    async fn open(config: &Config, live: Arc<Live>) -> Result<Self, Faults> {
        let outlets = Arc::new(Outlets::open(config, live.telemetry()).await?);
        Ok(Self {
            live,
            outlets,
            sources: Vec::new(),
            draining: CancellationToken::new(),
            intakes: TaskTracker::new(),
        })
    }

    async fn start_source(
        &self,
        source: &Located<config::Source>,
        status: &Status,
    ) -> Result<(), Fault> {
        let principal = source
            .principal
            .as_ref()
            .map(|name| Arc::from(name.as_str()));
        let fault = |cause| {
            Fault::error(format!(
                "the source `{}` cannot start: {cause}",
                status.name()
            ))
            .at(&source.span)
        };
        match &source.kind {
            SourceKind::Http(_) => {}
            SourceKind::Kafka(config) => {
                let terms = Terms {
                    principal,
                    ordering: config.ordering,
                    limit: config.in_flight,
                };
                self.spawn(kafka::source(config, status.clone())?, terms, status);
            }
            SourceKind::Nats(config) => {
                let terms = Terms {
                    principal,
                    ordering: config.ordering,
                    limit: config.in_flight,
                };
                match &config.stream {
                    Some(stream) => {
                        let consumer = nats::Consumer::open(stream, config, status.clone());
                        self.spawn(consumer.await.map_err(fault)?, terms, status);
                    }
                    None => {
                        let subscriber = nats::Subscriber::open(config, status.clone());
                        self.spawn(subscriber.await.map_err(fault)?, terms, status);
                    }
                }
            }
        }
        Ok(())
    }

    fn spawn(&self, source: impl Source, terms: Terms, status: &Status) {
        let intake = tokio::spawn(intake::run(
            source,
            self.stage(status.name()),
            terms,
            self.draining.clone(),
        ));
        let status = status.clone();
        self.intakes.spawn(async move {
            if intake.await.is_err() {
                status.down("it was stopped by an internal error; restart the gateway");
            }
        });
    }

    fn stage(&self, source: &str) -> Stage {
        Stage::new(source, &self.live, &self.outlets)
    }

    /// The way in for events that someone waits to hear about, as those of the source `source`.
    pub(crate) fn inlet(&self, source: &str) -> Inlet {
        Inlet::new(self.stage(source))
    }

    /// How each source and sink is doing.
    pub(crate) fn health(&self) -> Health {
        let sources = self
            .sources
            .iter()
            .map(|status| Part::new(status.name(), status.trouble()));
        let sinks = self
            .outlets
            .iter()
            .map(|outlet| Part::new(outlet.name(), outlet.trouble()));
        Health::new(
            self.draining.is_cancelled(),
            sources.collect(),
            sinks.collect(),
        )
    }

    /// Stops taking events from brokers, and makes the gateway unready. Inlets go on working.
    pub(crate) fn begin_drain(&self) {
        self.draining.cancel();
    }

    /// Finishes the events that sinks have been given, returns all others to their brokers, and
    /// closes the sinks. It takes at most 20 s from [`Pipeline::begin_drain`].
    pub(crate) async fn drain(&self) {
        self.begin_drain();
        self.intakes.close();
        self.intakes.wait().await;
        timeout(
            CLOSE_SINKS,
            join_all(self.outlets.iter().map(|outlet| outlet.close())),
        )
        .await
        .ok();
    }
}
