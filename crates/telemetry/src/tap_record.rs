//! The part of a verdict that taps and the console show. Main type: [`TapRecord`]. It never holds
//! the event's body, key or headers.

use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_engine::{Delivery, Reason, Undelivered, Verdict};
use gts_gateway_event::Event;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_policy::Principal;
use gts_gateway_schema::{REDACTED, Violation};
use serde::Serialize;

use crate::handles::address;
use crate::traceparent::TraceParent;

/// Records are queued and stored, so text that a producer controls is cut to these sizes.
const MAX_CHARACTERS: usize = 400;
const MAX_ERRORS: usize = 5;

/// How an event ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// Routed normally.
    Routed,
    /// Routed by shadow mode, where enforcement would reject it.
    Shadowed(Reason),
    /// Rejected for this reason.
    Rejected(Reason),
}

impl Outcome {
    /// The reasons that shadow mode lets pass.
    pub(super) const SHADOWED: [Reason; 8] = [
        Reason::Malformed,
        Reason::MissingId,
        Reason::InvalidId,
        Reason::Denied,
        Reason::RateLimited,
        Reason::UnknownType,
        Reason::SchemaViolation,
        Reason::CastFailed,
    ];

    /// The verdict's `outcome`.
    pub fn outcome(self) -> &'static str {
        match self {
            Self::Routed | Self::Shadowed(_) => "routed",
            Self::Rejected(_) => "rejected",
        }
    }

    /// Why it was rejected, or would have been.
    pub fn reason(self) -> Option<Reason> {
        match self {
            Self::Routed => None,
            Self::Shadowed(reason) | Self::Rejected(reason) => Some(reason),
        }
    }
}

/// A borrowed final verdict, with the same fields for routed and rejected events.
pub struct VerdictRef<'a> {
    /// How the event ended.
    pub outcome: Outcome,
    /// The producer, if it was authenticated.
    pub principal: Option<&'a Principal>,
    /// The event's type, if it was identified.
    pub type_id: Option<&'a IdBuf>,
    /// The event's own identifier, if it names an instance.
    pub instance: Option<&'a IdBuf>,
    /// The id of the deciding rule.
    pub rule: Option<&'a Arc<str>>,
    /// The cause of a rejection.
    pub detail: Option<&'a str>,
    /// The schema violations of a rejected event.
    pub errors: &'a [Violation],
    /// The deliveries of a routed event.
    pub deliveries: &'a [Delivery],
    /// The matching routes that did not deliver it.
    pub undelivered: &'a [Undelivered],
}

impl<'a> VerdictRef<'a> {
    /// Whether both have the same outcome, type and principal. It compares addresses, not text.
    #[inline]
    pub(crate) fn has_same_labels(&self, other: &Self) -> bool {
        let key = |it: &Self| {
            let type_id = it.type_id.map(|id| address(id.as_str()));
            (
                it.outcome,
                type_id,
                it.principal.map(|principal| address(principal.name())),
            )
        };
        key(self) == key(other)
    }

    /// `None` for a verdict that waits for a schema.
    pub fn of(verdict: &'a Verdict) -> Option<Self> {
        match verdict {
            Verdict::Routed(routed) => Some(Self {
                outcome: routed.shadow.map_or(Outcome::Routed, Outcome::Shadowed),
                principal: Some(&routed.principal),
                type_id: Some(&routed.type_id),
                instance: routed.instance.as_ref(),
                rule: routed.rule.as_ref().map(|rule| &rule.id),
                detail: routed.shadow_detail.as_deref(),
                errors: &[],
                deliveries: &routed.deliveries,
                undelivered: &routed.undelivered,
            }),
            Verdict::Rejected(rejection) => Some(Self {
                outcome: Outcome::Rejected(rejection.reason),
                principal: rejection.principal.as_ref(),
                type_id: rejection.type_id.as_ref(),
                instance: rejection.instance.as_ref(),
                rule: rejection.rule.as_ref().map(|rule| &rule.id),
                detail: Some(&rejection.detail),
                errors: &rejection.errors,
                deliveries: &[],
                undelivered: &[],
            }),
            _ => None,
        }
    }
}

/// A verdict as the tap and the console show it.
#[derive(Debug, Clone, Serialize)]
pub struct TapRecord {
    time: String,
    source: Arc<str>,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow: Option<Reason>,
    /// The producer's name, if it was authenticated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub principal: Option<String>,
    /// The event's type, if it was identified.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub type_id: Option<IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rule: Option<Arc<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<Violation>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    deliveries: Vec<Destination>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    undelivered: Vec<Undelivered>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace_id: Option<String>,
}

#[derive(Debug, Clone, Serialize)]
struct Destination {
    route: Arc<str>,
    sink: String,
    topic: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    cast_to: Option<IdBuf>,
    /// Whether its reader has masks on the type.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    masked: bool,
}

impl TapRecord {
    /// The same, without the details, errors and topics, any of which can repeat a value.
    pub fn without_values(&self) -> Self {
        let mut record = Self {
            detail: None,
            errors: Vec::new(),
            ..self.clone()
        };
        record
            .deliveries
            .iter_mut()
            .for_each(|it| REDACTED.clone_into(&mut it.topic));
        record
            .undelivered
            .iter_mut()
            .for_each(|it| REDACTED.clone_into(&mut it.detail));
        record
    }

    pub(super) fn new(source: &Arc<str>, verdict: &VerdictRef<'_>, event: &Event) -> Self {
        let cut = |text: &str| excerpt(text, MAX_CHARACTERS);
        let error = |error: &Violation| Violation {
            path: cut(&error.path),
            message: cut(&error.message),
        };
        let missed = |missed: &Undelivered| {
            Undelivered::new(missed.route.clone(), missed.reason, cut(&missed.detail))
        };
        let destination = |delivery: &Delivery| Destination {
            route: delivery.route().clone(),
            sink: delivery.sink().to_owned(),
            topic: cut(delivery.shown_topic()),
            masked: delivery.view().is_some_and(|view| !view.masks.is_empty()),
            cast_to: delivery.cast().map(|_| delivery.type_id().clone()),
        };
        let (reason, shadow) = match verdict.outcome {
            Outcome::Routed => (None, None),
            Outcome::Shadowed(reason) => (None, Some(reason)),
            Outcome::Rejected(reason) => (Some(reason), None),
        };
        Self {
            time: humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
            source: source.clone(),
            outcome: verdict.outcome.outcome(),
            reason,
            shadow,
            principal: verdict.principal.map(|principal| cut(principal.name())),
            type_id: verdict.type_id.cloned(),
            rule: verdict.rule.cloned(),
            detail: verdict.detail.map(cut),
            errors: verdict.errors.iter().take(MAX_ERRORS).map(error).collect(),
            deliveries: verdict.deliveries.iter().map(destination).collect(),
            undelivered: verdict.undelivered.iter().map(missed).collect(),
            trace_id: TraceParent::of(event).map(|parent| format!("{:032x}", parent.trace_id)),
        }
    }
}
