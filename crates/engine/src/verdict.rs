//! [`Verdict`]: what happens to an event.

use std::sync::Arc;
use std::time::Duration;

use gts_gateway_event::Violation;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Principal, Rule};
use gts_gateway_schema::Deprecation;
use serde::Serialize;

use crate::{Delivery, Reason};

/// The engine's answer to one event. It serializes as `gts-gateway process` prints it.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// At least one route takes it, or its source only observes.
    Routed(Routed),
    /// Nothing is delivered.
    Rejected(Rejection),
    /// The schema of this type must first be fetched from the remote registry.
    #[serde(serialize_with = "pending")]
    Pending(IdBuf),
}

fn pending<S: serde::Serializer>(id: &IdBuf, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map([("type", id)])
}

/// Why [`admit`](crate::admit()) did not let an event through.
#[derive(Debug, Clone)]
pub enum NotAdmitted {
    /// The event is refused. The box keeps the results of good events small.
    Rejected(Box<Rejection>),
    /// The schema of this type must first be fetched from the remote registry.
    Pending(IdBuf),
}

impl From<Box<Rejection>> for NotAdmitted {
    fn from(rejection: Box<Rejection>) -> Self {
        Self::Rejected(rejection)
    }
}

impl From<NotAdmitted> for Verdict {
    fn from(refused: NotAdmitted) -> Self {
        match refused {
            NotAdmitted::Rejected(rejection) => Self::Rejected(*rejection),
            NotAdmitted::Pending(id) => Self::Pending(id),
        }
    }
}

/// An event that is let through.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Routed {
    /// The producer.
    #[doc(hidden)]
    pub principal: Principal,
    /// The resolved type, before any cast.
    #[serde(rename = "type")]
    #[doc(hidden)]
    pub type_id: IdBuf,
    /// The event's own identifier, if it names an instance.
    #[serde(skip)]
    #[doc(hidden)]
    pub instance: Option<IdBuf>,
    /// The deciding rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub rule: Option<Arc<Rule>>,
    /// Why it would have been rejected without shadow mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub shadow: Option<Reason>,
    /// The detail of that rejection.
    #[serde(rename = "detail", skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub shadow_detail: Option<Box<str>>,
    /// Set if its type is deprecated.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub deprecated: Option<Arc<Deprecation>>,
    /// One delivery for each route that takes the event.
    #[serde(serialize_with = "crate::delivery::with_views")]
    #[doc(hidden)]
    pub deliveries: Vec<Delivery>,
    /// The matching routes that could not take it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[doc(hidden)]
    pub undelivered: Vec<Undelivered>,
}

impl Routed {
    /// The event's resolved type, before any cast.
    pub fn type_id(&self) -> &IdBuf {
        &self.type_id
    }

    /// One for each route that takes the event.
    pub fn deliveries(&self) -> &[Delivery] {
        &self.deliveries
    }

    /// The matching routes that could not take it.
    pub fn undelivered(&self) -> &[Undelivered] {
        &self.undelivered
    }

    /// Why it would have been rejected without shadow mode.
    pub fn shadow(&self) -> Option<Reason> {
        self.shadow
    }
}

/// A matching route that could not take an event.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Undelivered {
    /// The route's name.
    pub route: Arc<str>,
    /// Why the route did not deliver.
    pub reason: Reason,
    /// The cause, as text.
    pub detail: String,
    /// The deny rule that caused it, for the audit log.
    #[serde(skip)]
    #[doc(hidden)]
    pub rule: Option<Arc<Rule>>,
}

impl Undelivered {
    /// A route whose sink did not take the event.
    #[doc(hidden)]
    pub fn new(route: Arc<str>, reason: Reason, detail: String) -> Self {
        Self {
            route,
            reason,
            detail,
            rule: None,
        }
    }
}

/// A rejected event, with everything that is known about it.
#[derive(Debug, Clone, Serialize)]
pub struct Rejection {
    /// Why it was rejected.
    #[doc(hidden)]
    pub reason: Reason,
    /// The cause, as text.
    #[doc(hidden)]
    pub detail: String,
    /// How the body fails its schema.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[doc(hidden)]
    pub errors: Vec<Violation>,
    /// The producer, if it is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub principal: Option<Principal>,
    /// The event's type, if it is known.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub type_id: Option<IdBuf>,
    /// The event's own identifier, if it names an instance.
    #[serde(skip)]
    #[doc(hidden)]
    pub instance: Option<IdBuf>,
    /// The deciding rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[doc(hidden)]
    pub rule: Option<Arc<Rule>>,
    /// How long until the principal's rate allows it.
    #[serde(skip)]
    #[doc(hidden)]
    pub retry_after: Option<Duration>,
}

impl Rejection {
    /// A rejection with only a reason and a detail.
    #[doc(hidden)]
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self {
            reason,
            detail: detail.into(),
            errors: Vec::new(),
            principal: None,
            type_id: None,
            instance: None,
            rule: None,
            retry_after: None,
        }
    }

    #[cold]
    pub(crate) fn boxed(reason: Reason, detail: impl Into<String>) -> Box<Self> {
        Box::new(Self::new(reason, detail))
    }

    #[cold]
    pub(crate) fn malformed(detail: impl ToString) -> Box<Self> {
        Self::boxed(Reason::Malformed, detail.to_string())
    }

    /// Why the event was rejected.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// The cause, in words that the producer can act on.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

/// The part of a verdict that a producer may see.
#[derive(Debug, Serialize)]
pub struct ProducerAnswer<'a> {
    outcome: &'static str,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    type_id: Option<&'a IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    errors: &'a [Violation],
}

impl Verdict {
    /// The event's type, if it is registered or shadow mode let it through.
    #[doc(hidden)]
    pub fn resolved_type(&self) -> Option<&IdBuf> {
        match self {
            Self::Routed(routed) => Some(&routed.type_id),
            Self::Rejected(rejection) if rejection.reason > Reason::UnknownType => {
                rejection.type_id.as_ref()
            }
            Self::Rejected(_) | Self::Pending(_) => None,
        }
    }

    /// The part of it that the producer may see.
    #[doc(hidden)]
    pub fn producer_answer(&self) -> ProducerAnswer<'_> {
        let answer = |outcome, type_id| ProducerAnswer {
            outcome,
            type_id,
            reason: None,
            detail: None,
            errors: &[],
        };
        match self {
            Self::Routed(routed) => answer("routed", Some(&routed.type_id)),
            Self::Pending(id) => answer("pending", Some(id)),
            Self::Rejected(Rejection {
                reason,
                detail,
                errors,
                type_id,
                ..
            }) => ProducerAnswer {
                reason: Some(*reason),
                detail: Some(detail),
                errors,
                ..answer("rejected", type_id.as_ref())
            },
        }
    }
}
