//! Tells a client what it may not do, in the words that its library knows. Main type: [`Refusal`].

use serde_json::json;

use super::{Client, Need, Objection, Session};
use crate::frame::{self, Message};
use crate::subject::{self, Target};
use crate::{Fatal, head};

/// JetStream's code for a bad request. Clients give no other code that would fit a meaning.
const BAD_REQUEST: u32 = 10003;
const MAX_DETAIL: usize = 1024;

/// Why a publish, a request or a subscription does not pass.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    /// The status, as in HTTP.
    pub code: u16,
    /// The reason's name, such as `denied`.
    pub reason: &'static str,
    /// What was wrong, and what to do.
    pub detail: String,
}

/// Why the handling of a frame ended early.
#[derive(Debug)]
pub(super) enum Stop {
    /// The frame is handled again later, from its start. Nothing has been sent for it.
    Wait,
    Refuse(Refusal),
    /// The stream or consumer does not exist, or nothing serves the API.
    Missing,
    /// The server gave no answer, as when a consumer has no leader.
    Unanswered,
    Close(Fatal),
}

pub(super) type Handled<T = ()> = Result<T, Stop>;

/// Reports a refusal.
pub(super) fn object(
    client: &mut dyn Client,
    objection: Objection,
    detail: impl Into<String>,
) -> Stop {
    let detail = detail.into();
    client.refused(objection, &detail);
    let (code, reason) = match objection {
        Objection::BadRequest => (400, "malformed"),
        _ => (403, "denied"),
    };
    Stop::Refuse(Refusal {
        code,
        reason,
        detail,
    })
}

/// Refuses a request unless the client has this right.
pub(super) fn require(client: &mut dyn Client, need: Need<'_>, request: &'static str) -> Handled {
    if client.may(need, request) {
        return Ok(());
    }
    let detail = match need {
        Need::Admin => format!("{request} needs `admin` on `gts.*`"),
        Need::Group(name) | Need::Stream(name) => format!(
            "`{name}` is not the principal's own; start it with the principal's name and a separator, or add it to its `groups`"
        ),
    };
    Err(Stop::Refuse(Refusal {
        code: 403,
        reason: "denied",
        detail,
    }))
}

impl Refusal {
    /// One line that fits in a header.
    fn description(&self) -> String {
        let detail = self.detail.chars().take(MAX_DETAIL);
        let detail: String = detail
            .map(|it| if it.is_control() { ' ' } else { it })
            .collect();
        format!("{}: {detail}", self.reason)
    }
}

impl Session {
    /// Answers a request with an error. A publish that awaits no answer gets a permissions error.
    pub(super) fn refuse_publish(&mut self, message: &Message<'_>, refusal: &Refusal) {
        let (code, description) = (refusal.code, refusal.description());
        let (head, body) = if expects_status(message) {
            (
                head::status(&format!("{code} {description}"), &[]),
                String::new(),
            )
        } else {
            let head = format!(
                "NATS/1.0\r\nNats-Service-Error: {description}\r\nNats-Service-Error-Code: {code}\r\n\r\n"
            );
            let error = json!({"code": code, "err_code": BAD_REQUEST, "description": description});
            (head.into_bytes(), json!({ "error": error }).to_string())
        };
        let reply = subject::text(message.reply).unwrap_or_default();
        if !self.answer(reply, &head, body.as_bytes()) {
            self.violation(&format!("Publish to {}", quoted(message.subject)), refusal);
        }
    }

    pub(super) fn refuse_subscription(&mut self, subject: &[u8], queue: &[u8], refusal: &Refusal) {
        let mut act = format!("Subscription to {}", quoted(subject));
        if !queue.is_empty() {
            act = format!("{act} using queue {}", quoted(queue));
        }
        self.violation(&act, refusal);
    }

    /// Any other wording ends some clients for good, and so could the text of a detail.
    fn violation(&mut self, act: &str, refusal: &Refusal) {
        let text = format!("Permissions Violation for {act} ({})", refusal.reason);
        frame::write_error(&mut self.output.to_client, &text);
    }
}

/// Whether its sender would take a body for a stored message.
fn expects_status(message: &Message<'_>) -> bool {
    match subject::text(message.subject).map(Target::of) {
        Some(Target::Api(_, request)) => {
            request.starts_with("CONSUMER.MSG.NEXT.") || request.starts_with("DIRECT.GET.")
        }
        Some(Target::Ack) => message.body.starts_with(b"+NXT"),
        _ => false,
    }
}

fn quoted(name: &[u8]) -> String {
    format!("{:?}", String::from_utf8_lossy(name))
}
