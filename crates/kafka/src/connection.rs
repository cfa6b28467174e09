//! Turns librdkafka's errors and statistics into a status and a few log lines. The main type is [`Connection`].

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};

use gts_gateway_relay::Status;
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

use crate::statistics::Statistics;

/// How many warnings are remembered, to avoid repeating them.
const RECENT_WARNINGS: usize = 32;

/// A client's connection to its cluster.
///
/// librdkafka reports each failed attempt and no success. So errors only give the cause, and the
/// periodic statistics say whether any broker is connected.
pub(super) struct Connection {
    status: Status,
    is_disconnected: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The last connection failure since a broker was last seen connected.
    failure: Option<String>,
    /// Why the cluster is unusable although a broker is connected.
    error: Option<String>,
    warned: VecDeque<String>,
}

impl Connection {
    pub(super) fn new(status: Status) -> Self {
        status.connecting();
        Self {
            status,
            is_disconnected: AtomicBool::new(false),
            state: Mutex::default(),
        }
    }

    pub(super) fn name(&self) -> &str {
        self.status.name()
    }

    /// Why no broker can be reached, if none can.
    pub(super) fn outage(&self) -> Option<String> {
        if self.is_disconnected.load(Ordering::Relaxed) {
            self.state.lock().failure.clone()
        } else {
            None
        }
    }

    pub(super) fn error(&self, error: &KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(Code::AllBrokersDown) => {
                self.state
                    .lock()
                    .failure
                    .get_or_insert_with(|| reason.to_owned());
            }
            Some(
                Code::BrokerTransportFailure
                | Code::Resolve
                | Code::SSL
                | Code::Authentication
                | Code::OperationTimedOut,
            ) => {
                self.state.lock().failure = Some(reason.to_owned());
            }
            Some(Code::GroupAuthorizationFailed) => self.set_error(Some(reason.to_owned())),
            Some(Code::PartitionEOF) => {}
            _ => self.warn(reason),
        }
    }

    /// Sets or clears an error that librdkafka does not report as a connection failure.
    pub(super) fn set_error(&self, cause: Option<String>) {
        self.state.lock().error = cause;
    }

    /// Reports a fatal error. The status stays down until a new consumer gets an assignment.
    pub(super) fn fail(&self, cause: String) {
        self.status.down(&cause);
        self.set_error(Some(cause));
    }

    pub(super) fn observe(&self, statistics: &Statistics) {
        let mut state = self.state.lock();
        let is_connected = statistics.is_connected();
        if is_connected {
            state.failure = None;
        }
        self.is_disconnected
            .store(state.failure.is_some(), Ordering::Relaxed);
        match state.failure.as_ref().or(state.error.as_ref()) {
            Some(cause) => self.status.down(cause),
            None if is_connected => self.status.up(),
            None => {}
        }
    }

    pub(super) fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        match (level, facility) {
            // An outage repeats these at each attempt. The status logs it once.
            (
                _,
                "FAIL" | "REQTMOUT" | "GETPID" | "SESSTMOUT" | "COMMITFAIL" | "ERROR" | "FATAL",
            ) => {
                tracing::debug!(name = self.name(), facility, "{message}");
            }
            // Only the option `debug` turns these on.
            (RDKafkaLogLevel::Debug | RDKafkaLogLevel::Info | RDKafkaLogLevel::Notice, _) => {
                tracing::info!(name = self.name(), facility, "{message}");
            }
            _ => self.warn(message),
        }
    }

    /// Logs `cause`, unless it was logged recently.
    pub(super) fn warn(&self, cause: &str) {
        let warned = &mut self.state.lock().warned;
        if warned.iter().any(|earlier| earlier == cause) {
            return;
        }
        warned.truncate(RECENT_WARNINGS - 1);
        warned.push_front(cause.to_owned());
        tracing::warn!(name = self.name(), cause, "Kafka reports a problem");
    }
}
