//! What may be shown of a verdict: never the event's body, key or headers. Main type: [`Sighting`].

use std::sync::Arc;
use std::time::SystemTime;

use serde::Serialize;

use super::traceparent::TraceParent;
use crate::engine::{Delivery, Reason, Undelivered, Verdict};
use crate::event::Event;
use crate::id::{IdBuf, excerpt};
use crate::policy::Principal;
use crate::schema::Violation;

/// Sightings are queued and kept, so what a producer has a part in is cut to these sizes.
const MAX_CHARACTERS: usize = 400;
const MAX_ERRORS: usize = 5;

/// How an event ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Routed,
    /// Routed by shadow mode, where enforcement would reject it.
    Shadowed(Reason),
    Rejected(Reason),
}

impl Fate {
    /// The reasons that shadow mode lets pass.
    pub(super) const SHADOWED: [Reason; 3] =
        [Reason::Denied, Reason::UnknownType, Reason::SchemaViolation];

    /// The verdict's `outcome`.
    pub(crate) fn outcome(self) -> &'static str {
        match self {
            Self::Routed | Self::Shadowed(_) => "routed",
            Self::Rejected(_) => "rejected",
        }
    }

    /// Why it was rejected, or would have been.
    pub(crate) fn reason(self) -> Option<Reason> {
        match self {
            Self::Routed => None,
            Self::Shadowed(reason) | Self::Rejected(reason) => Some(reason),
        }
    }
}

/// A final verdict, read alike whether it routes or rejects.
pub(crate) struct Subject<'a> {
    pub(crate) fate: Fate,
    pub(crate) principal: Option<&'a Principal>,
    pub(crate) type_id: Option<&'a IdBuf>,
    /// The event's own identifier, if it names an instance.
    pub(crate) instance: Option<&'a IdBuf>,
    pub(crate) rule: Option<&'a Arc<str>>,
    pub(crate) detail: Option<&'a str>,
    pub(crate) errors: &'a [Violation],
    pub(crate) deliveries: &'a [Delivery],
    pub(crate) undelivered: &'a [Undelivered],
}

impl<'a> Subject<'a> {
    /// `None` for a verdict that waits for a schema.
    pub(crate) fn of(verdict: &'a Verdict) -> Option<Self> {
        match verdict {
            Verdict::Routed(routed) => Some(Self {
                fate: routed.shadow.map_or(Fate::Routed, Fate::Shadowed),
                principal: Some(&routed.principal),
                type_id: Some(&routed.type_id),
                instance: routed.instance.as_ref(),
                rule: routed.rule.as_ref().map(|rule| &rule.id),
                detail: None,
                errors: &[],
                deliveries: &routed.deliveries,
                undelivered: &routed.undelivered,
            }),
            Verdict::Rejected(rejection) => Some(Self {
                fate: Fate::Rejected(rejection.reason),
                principal: rejection.principal.as_ref(),
                type_id: rejection.type_id.as_ref(),
                instance: rejection.instance.as_ref(),
                rule: rejection.rule.as_ref().map(|rule| &rule.id),
                detail: Some(&rejection.detail),
                errors: &rejection.errors,
                deliveries: &[],
                undelivered: &[],
            }),
            Verdict::Pending(_) => None,
        }
    }
}

/// A verdict as the tap and the console show it.
#[derive(Debug, Serialize)]
pub(crate) struct Sighting {
    time: String,
    source: Arc<str>,
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    principal: Option<String>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub(crate) type_id: Option<IdBuf>,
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

#[derive(Debug, Serialize)]
struct Destination {
    route: Arc<str>,
    sink: String,
    topic: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    cast_to: Option<IdBuf>,
}

impl Sighting {
    pub(super) fn new(source: &Arc<str>, subject: &Subject<'_>, event: &Event) -> Self {
        let cut = |text: &str| excerpt(text, MAX_CHARACTERS);
        let error = |error: &Violation| Violation {
            path: cut(&error.path),
            message: cut(&error.message),
        };
        let missed = |missed: &Undelivered| Undelivered {
            detail: cut(&missed.detail),
            ..missed.clone()
        };
        let destination = |delivery: &Delivery| Destination {
            route: delivery.route().clone(),
            sink: delivery.sink().to_owned(),
            topic: cut(delivery.topic()),
            cast_to: delivery.cast().map(|_| delivery.type_id().clone()),
        };
        let (reason, shadow) = match subject.fate {
            Fate::Routed => (None, None),
            Fate::Shadowed(reason) => (None, Some(reason)),
            Fate::Rejected(reason) => (Some(reason), None),
        };
        Self {
            time: humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
            source: source.clone(),
            outcome: subject.fate.outcome(),
            reason,
            shadow,
            principal: subject.principal.map(|principal| cut(principal.name())),
            type_id: subject.type_id.cloned(),
            rule: subject.rule.cloned(),
            detail: subject.detail.map(cut),
            errors: subject.errors.iter().take(MAX_ERRORS).map(error).collect(),
            deliveries: subject.deliveries.iter().map(destination).collect(),
            undelivered: subject.undelivered.iter().map(missed).collect(),
            trace_id: TraceParent::of(event).map(|parent| format!("{:032x}", parent.trace_id)),
        }
    }
}
