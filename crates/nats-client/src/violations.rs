//! Names the right that a NATS user lacks. The main type is [`Violations`].

use std::fmt::Display;
use std::sync::{Arc, Mutex};

use async_nats::{Event, ServerError};

/// A connection's last permissions error. The server sends it apart from the request, which then
/// only times out.
#[derive(Clone, Default)]
pub struct Violations(Arc<Mutex<Option<String>>>);

impl Violations {
    pub(crate) fn note(&self, event: Event) {
        if let (Event::ServerError(ServerError::Other(text)), Ok(mut last)) = (event, self.0.lock())
            && text.starts_with("Permissions Violation")
        {
            *last = Some(text);
        }
    }

    /// The permissions error since the last call, if there was one, and otherwise `error`.
    pub fn explain(&self, error: impl Display) -> String {
        match self.0.lock().ok().and_then(|mut last| last.take()) {
            Some(violation) => format!("its user lacks a right: {violation}"),
            None => error.to_string(),
        }
    }
}
