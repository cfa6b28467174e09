//! Finds the topics through which a sink would feed a source, and compiles routes to avoid them.

use std::collections::BTreeMap;
use std::mem::discriminant;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_engine::route::{Destination, Reserved, RouteEntry, Routes};
use gts_gateway_kafka::settings::verify_topic_name;
use regex::Regex;

use super::{Config, DeadLetterTarget, Sink, SinkKind, SourceKind};

impl Config {
    /// Compiles `entries`, which may come from a newer file, against the sinks of this one.
    pub(crate) fn compile_routes(&self, entries: &[RouteEntry], faults: &mut Faults) -> Routes {
        let destination = |name: &str| {
            (
                name.to_owned(),
                self.sinks.get(name).map(|sink| self.destination(sink)),
            )
        };
        let sinks: BTreeMap<_, _> = self.sink_names().map(destination).collect();
        Routes::compile(entries, &sinks, faults)
    }

    pub(super) fn destination(&self, sink: &Sink) -> Destination {
        let source_topics = self.sources.iter().flat_map(|(name, source)| {
            let topics = match (&source.kind, &sink.kind) {
                (SourceKind::Nats(source), SinkKind::Nats(sink)) => source.feeds_from(sink),
                (SourceKind::Kafka(source), SinkKind::Kafka(sink)) => source.feeds_from(sink),
                (SourceKind::Http(source), SinkKind::Http(sink)) if source.is_fed_by(sink) => {
                    vec![String::new()]
                }
                _ => Vec::new(),
            };
            topics
                .into_iter()
                .filter_map(|topics| Some((name.clone(), Regex::new(&topics).ok()?)))
        });
        // Two sinks of one kind may point to the same destination, so the topic is reserved on
        // both.
        let is_alike = |name: &str| {
            self.sinks
                .get(name)
                .is_some_and(|other| discriminant(&other.kind) == discriminant(&sink.kind))
        };
        let dead_letter = match &self.dead_letter {
            Some(DeadLetterTarget::Topic { sink, topic }) if is_alike(sink) => Some(topic.clone()),
            _ => None,
        };
        Destination {
            reserved: Arc::new(Reserved {
                source_topics: source_topics.collect(),
                dead_letter,
            }),
            needs_topic: matches!(sink.kind, SinkKind::Nats(_) | SinkKind::Kafka(_)),
            verify_topic: match sink.kind {
                SinkKind::Nats(_) => verify_subject,
                SinkKind::Kafka(_) => verify_topic_name,
                SinkKind::Http(_) | SinkKind::File(_) | SinkKind::Stdout => verify_name,
            },
        }
    }
}

fn verify_name(topic: &str) -> Result<(), String> {
    if topic.is_empty() || topic.contains(char::is_control) {
        return Err("a topic is not empty, and has no control characters".to_owned());
    }
    Ok(())
}

fn verify_subject(subject: &str) -> Result<(), String> {
    if subject
        .split('.')
        .any(|token| matches!(token, "" | "*" | ">") || token.contains(char::is_whitespace))
    {
        return Err("a subject has no empty token, wildcard or whitespace".to_owned());
    }
    verify_name(subject)
}
