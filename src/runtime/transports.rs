//! Opens the sinks and the broker sources of a configuration, and gives them to a [`Pipeline`].

use std::sync::Arc;

use futures_util::future::join_all;
use gts_gateway_document::{Fault, Faults, Located};
use gts_gateway_kafka::Traffic;
use gts_gateway_proxy::{Host, Proxy};
use gts_gateway_relay::file::LineSink;
use gts_gateway_relay::flow::FlowConfig;
use gts_gateway_relay::{DeadLetterPolicy, MAX_REFUSALS, NamedSink, Pipeline, Sink, Status};
use gts_gateway_state::GatewayState;
use tokio_util::sync::CancellationToken;

use crate::config::{self, Config, DeadLetterTarget, ProxyKind, SinkKind, SourceKind};

/// Opens every sink, and starts every broker source.
///
/// It waits for a broker that is down. A broker that answers and lacks a stream is a fault.
pub(crate) async fn start_pipeline(
    config: &Config,
    state: Arc<GatewayState>,
) -> Result<Pipeline, Faults> {
    let mut pipeline = open_sinks(config, Arc::clone(&state)).await?;
    let mut faults = Faults::default();
    for (name, source) in &config.sources {
        let status = pipeline.add_status(name);
        faults.take(start_source(&pipeline, &state, name, source, status).await);
    }
    if faults.has_errors() {
        pipeline.drain().await;
        return Err(faults);
    }
    Ok(pipeline)
}

/// Starts every proxy. None waits for its broker.
pub(crate) async fn start_proxies(
    config: &Config,
    state: &Arc<GatewayState>,
    pipeline: &mut Pipeline,
    stop: &CancellationToken,
) -> Result<Vec<Arc<Proxy>>, Faults> {
    let mut proxies = Vec::new();
    for (name, proxy) in &config.proxies {
        let host = Host {
            state,
            pipeline,
            stop,
        };
        proxies.push(match &proxy.kind {
            ProxyKind::Kafka(kafka) => {
                gts_gateway_kafka::proxy::start(name, &proxy.settings, kafka, host).await?
            }
            ProxyKind::Nats(nats) => {
                gts_gateway_nats::proxy::start(name, &proxy.settings, nats, host).await?
            }
        });
    }
    Ok(proxies)
}

/// A pipeline with every sink and no source.
pub(crate) async fn open_sinks(
    config: &Config,
    state: Arc<GatewayState>,
) -> Result<Pipeline, Faults> {
    let is_http = |source: &Located<config::Source>| matches!(source.kind, SourceKind::Http(_));
    let traffic = if config.sources.values().all(is_http) && config.proxies.is_empty() {
        Traffic::RequestsOnly
    } else {
        Traffic::Any
    };
    let opened = join_all(
        config
            .sinks
            .iter()
            .map(|(name, sink)| open_sink(name, sink, traffic)),
    )
    .await;
    let mut faults = Faults::default();
    let sinks = opened
        .into_iter()
        .filter_map(|sink| faults.take(sink))
        .collect();
    faults.into_result()?;
    let dead_letters = match &config.dead_letter {
        None => DeadLetterPolicy::Unset,
        Some(DeadLetterTarget::Discard) => DeadLetterPolicy::Discard,
        Some(DeadLetterTarget::Topic { sink, topic }) => DeadLetterPolicy::Keep {
            sink: sink.clone(),
            topic: topic.as_str().into(),
        },
    };
    Ok(Pipeline::new(state, sinks, dead_letters))
}

async fn open_sink(
    name: &str,
    config: &Located<config::Sink>,
    traffic: Traffic,
) -> Result<NamedSink, Fault> {
    let status = Status::new("sink", name);
    let max_wait = config.max_wait.map(|wait| wait.0);
    let fault = |cause: String| {
        Fault::error(format!("the sink `{name}` cannot start: {cause}")).at(&config.span)
    };
    let lines = |folder| LineSink::open(name, folder).map_err(|error| fault(error.to_string()));
    let sink: Box<dyn Sink> = match &config.kind {
        SinkKind::Nats(nats) => Box::new(
            gts_gateway_nats::Publisher::open(nats, status.clone())
                .await
                .map_err(fault)?,
        ),
        SinkKind::Kafka(kafka) => Box::new(gts_gateway_kafka::sink(
            kafka,
            max_wait,
            traffic,
            status.clone(),
        )?),
        SinkKind::Http(http) => Box::new(gts_gateway_http::sink(http)?),
        SinkKind::File(file) => Box::new(lines(Some(&file.dir))?),
        SinkKind::Stdout => Box::new(lines(None)?),
    };
    Ok(NamedSink {
        sink,
        status,
        max_wait,
        max_refusals: config.max_refusals.unwrap_or(MAX_REFUSALS),
    })
}

async fn start_source(
    pipeline: &Pipeline,
    state: &Arc<GatewayState>,
    name: &str,
    config: &Located<config::Source>,
    status: Status,
) -> Result<(), Fault> {
    let fault = |cause: String| {
        Fault::error(format!("the source `{name}` cannot start: {cause}")).at(&config.span)
    };
    let flow = |ordering, limit| FlowConfig {
        principal: config.principal.as_ref().map(|name| name.as_str().into()),
        ordering,
        limit,
    };
    match &config.kind {
        SourceKind::Http(_) => {}
        SourceKind::Kafka(kafka) => {
            let state = Arc::clone(state);
            let max_bytes = Box::new(move || state.snapshot().events().max_bytes);
            let source = gts_gateway_kafka::source(kafka, max_bytes, status)?;
            pipeline.start_source(name, source, flow(kafka.ordering, kafka.in_flight));
        }
        SourceKind::Nats(nats) => {
            let flow = flow(nats.ordering, nats.in_flight);
            if let Some(stream) = &nats.stream {
                let source = gts_gateway_nats::Consumer::open(stream, nats, status).await;
                pipeline.start_source(name, source.map_err(fault)?, flow);
            } else {
                let source = gts_gateway_nats::Subscriber::open(nats, status).await;
                pipeline.start_source(name, source.map_err(fault)?, flow);
            }
        }
    }
    Ok(())
}
