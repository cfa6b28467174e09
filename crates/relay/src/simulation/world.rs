//! A broker and sinks that outlive the gateways between them. The main type is [`World`].

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use gts_gateway_state::GatewayState;
use tokio::time::{Instant, sleep};

use super::broker::Broker;
use super::sink::{FakeSink, Stores};
use super::state::gateway_state;
use crate::flow::{FlowConfig, InFlight, Ordering};
use crate::{DeadLetterPolicy, NamedSink, Pipeline, Status};

pub(super) struct World {
    pub(super) broker: Broker,
    pub(super) bus: FakeSink,
    pub(super) hook: FakeSink,
    pub(super) dead: FakeSink,
    pub(super) stores: Stores,
    pub(super) registry_is_down: Arc<AtomicBool>,
    pub(super) ordering: Ordering,
    pub(super) limit: InFlight,
    pub(super) max_wait: Option<Duration>,
}

/// One running gateway.
pub(super) struct Gateway {
    pub(super) pipeline: Pipeline,
    state: Arc<GatewayState>,
}

impl World {
    pub(super) fn new() -> Self {
        let stores = Stores::default();
        Self {
            broker: Broker::new(&stores),
            bus: FakeSink::new("bus", &stores),
            hook: FakeSink::new("hook", &stores),
            dead: FakeSink::new("dead", &stores),
            stores,
            registry_is_down: Arc::default(),
            ordering: Ordering::Pipelined,
            limit: InFlight::default(),
            max_wait: None,
        }
    }

    pub(super) fn sinks(&self) -> [&FakeSink; 3] {
        [&self.bus, &self.hook, &self.dead]
    }

    /// Runs a gateway while `script` runs. Unless the script drains it, the gateway then crashes.
    pub(super) fn run<T>(&self, script: impl AsyncFnOnce(&Gateway) -> T) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap();
        let result = runtime.block_on(async {
            let open = |sink: &FakeSink| {
                tokio::spawn(sink.clone().serve());
                NamedSink {
                    sink: Box::new(sink.clone()),
                    status: Status::new("sink", sink.name),
                    max_wait: self.max_wait,
                    max_refusals: crate::MAX_REFUSALS,
                }
            };
            let state = gateway_state(&self.registry_is_down);
            let dead_letters = DeadLetterPolicy::Keep {
                sink: "dead".to_owned(),
                topic: "dead".into(),
            };
            let pipeline = Pipeline::new(
                Arc::clone(&state),
                self.sinks().map(open).into(),
                dead_letters,
            );
            let flow = FlowConfig {
                principal: None,
                ordering: self.ordering,
                limit: self.limit,
            };
            pipeline.start_source("log", self.broker.connect(), flow);
            script(&Gateway { pipeline, state }).await
        });
        drop(runtime);
        self.sinks().into_iter().for_each(FakeSink::disconnect);
        result
    }

    /// How many deliveries `sink` has.
    pub(super) fn count(&self, sink: &str) -> usize {
        self.stores.lock().deliveries.get(sink).map_or(0, Vec::len)
    }

    /// Waits until every event is acknowledged.
    pub(super) async fn settle(&self) {
        within(Duration::from_secs(600), "every ack", || {
            self.broker.unacked() == 0
        })
        .await;
    }
}

impl Gateway {
    /// The sum of the series of `gts_gateway_<name>` whose labels contain `labels`.
    pub(super) fn metric(&self, name: &str, labels: &str) -> usize {
        let text = self
            .state
            .telemetry()
            .scrape(true, std::iter::empty())
            .unwrap();
        let start = format!("gts_gateway_{name}{{");
        let lines = text
            .lines()
            .filter(|line| line.starts_with(&start) && line.contains(labels));
        lines
            .map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
            .sum()
    }
}

/// Waits for `condition`, and fails if that takes longer than `limit` on the simulated clock.
pub(super) async fn within(limit: Duration, what: &str, condition: impl Fn() -> bool) {
    let deadline = Instant::now() + limit;
    while !condition() {
        assert!(
            Instant::now() < deadline,
            "{what} took longer than {limit:?}"
        );
        sleep(Duration::from_millis(50)).await;
    }
}
