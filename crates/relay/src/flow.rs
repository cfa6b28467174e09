//! The size of a source's window, and its ordering. The main type is [`FlowConfig`].

use gts_gateway_document::{Fault, Faults, Span};
use schemars::JsonSchema;
use serde::Deserialize;
use std::sync::Arc;

/// What a broker source promises about the order of one subject or partition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Ordering {
    /// Events leave in order without waiting for each other. A crash or a failed publish can
    /// change the order.
    #[default]
    Pipelined,
    /// An event leaves only once the one before it is confirmed. Slower, and in order whatever fails.
    Strict,
}

/// The most that a source has in flight to sinks. One principal gets at most half of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct InFlight {
    /// The number of events.
    pub events: usize,
    /// Their size in bytes, with keys and headers.
    pub bytes: usize,
}

impl Default for InFlight {
    fn default() -> Self {
        Self {
            events: 4096,
            bytes: 16 << 20,
        }
    }
}

impl InFlight {
    /// Reports a limit of zero.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        for (key, value) in [("events", self.events), ("bytes", self.bytes)] {
            if value == 0 {
                faults.push(Fault::error(format!("`in_flight.{key}` must be at least 1")).at(span));
            }
        }
    }
}

/// How the pipeline runs one broker source.
#[derive(Debug, Clone)]
pub struct FlowConfig {
    /// The principal of events whose subject or topic names none.
    pub principal: Option<Arc<str>>,
    /// The order that it keeps.
    pub ordering: Ordering,
    /// The size of its window.
    pub limit: InFlight,
}
