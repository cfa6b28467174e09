//! Whether a source or a sink can reach its other side. The main type is [`Status`].

use std::sync::Arc;

use parking_lot::Mutex;

/// The state of one source's or sink's connection, as `/readyz` shows it. Clones share it.
///
/// It starts as up. Only a change is logged, so it can be set often.
#[derive(Debug, Clone)]
pub struct Status(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    role: &'static str,
    name: String,
    state: Mutex<State>,
}

#[derive(Debug)]
enum State {
    Up,
    Connecting,
    Down(String),
}

impl Status {
    /// `role` is `source`, `sink` or `proxy`.
    pub fn new(role: &'static str, name: &str) -> Self {
        Self(Arc::new(Shared {
            role,
            name: name.to_owned(),
            state: Mutex::new(State::Up),
        }))
    }

    /// The name of the source or sink.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Marks it as not usable yet, though nothing has failed.
    pub fn connecting(&self) {
        *self.0.state.lock() = State::Connecting;
    }

    /// Marks it as usable.
    pub fn up(&self) {
        let Shared { role, name, state } = &*self.0;
        let before = std::mem::replace(&mut *state.lock(), State::Up);
        if let State::Down(_) = before {
            tracing::info!(name, "{role} is back");
        }
    }

    /// Marks it as not usable. `cause` must hold no secret.
    pub fn down(&self, cause: impl Into<String>) {
        let Shared { role, name, state } = &*self.0;
        let cause = cause.into();
        let before = std::mem::replace(&mut *state.lock(), State::Down(cause.clone()));
        if !matches!(before, State::Down(_)) {
            tracing::warn!(name, cause, "{role} is down; waiting for it");
        }
    }

    /// Why it is not usable, if it is not.
    pub fn down_cause(&self) -> Option<String> {
        match &*self.0.state.lock() {
            State::Up => None,
            State::Connecting => Some("connecting".to_owned()),
            State::Down(cause) => Some(cause.clone()),
        }
    }
}
