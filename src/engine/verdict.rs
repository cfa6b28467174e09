//! [`Verdict`]: what is to become of an event.

use std::{sync::Arc, time::Duration};

use serde::Serialize;

use super::{Delivery, Reason};
use crate::{
    id::IdBuf,
    policy::{Principal, Rule},
    schema::Violation,
};

/// The engine's answer to one event. It serializes as `gts-gateway process` prints it.
#[derive(Debug, Clone, Serialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// At least one route takes it.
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

/// An event that is let through.
#[derive(Debug, Clone, Serialize)]
pub struct Routed {
    pub(crate) principal: Principal,
    /// The resolved type, before any cast.
    #[serde(rename = "type")]
    pub(crate) type_id: IdBuf,
    /// The event's own identifier, if it names an instance.
    #[serde(skip)]
    pub(crate) instance: Option<IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rule: Option<Arc<Rule>>,
    /// Why it would have been rejected, but for shadow mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) shadow: Option<Reason>,
    pub(crate) deliveries: Vec<Delivery>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) undelivered: Vec<Undelivered>,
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

    /// Why it would have been rejected, but for shadow mode.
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
    /// The kind of obstacle.
    pub reason: Reason,
    /// The obstacle in words.
    pub detail: String,
    /// The deny behind it, for the audit log.
    #[serde(skip)]
    pub(crate) rule: Option<Arc<Rule>>,
}

/// An event that is refused, with all that was established about it.
#[derive(Debug, Clone, Serialize)]
pub struct Rejection {
    pub(crate) reason: Reason,
    pub(crate) detail: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) errors: Vec<Violation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) principal: Option<Principal>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub(crate) type_id: Option<IdBuf>,
    #[serde(skip)]
    pub(crate) instance: Option<IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rule: Option<Arc<Rule>>,
    /// How long until the principal's rate allows it.
    #[serde(skip)]
    pub(crate) retry_after: Option<Duration>,
}

impl Rejection {
    pub(crate) fn new(reason: Reason, detail: impl Into<String>) -> Self {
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

    /// The kind of fault.
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// The fault, in words that its producer can act on.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

/// All that a producer is shown of a verdict.
#[derive(Debug, Serialize)]
pub(crate) struct ProducerView<'a> {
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
    /// The event's type, if it is registered or was let through without being so.
    pub(crate) fn resolved_type(&self) -> Option<&IdBuf> {
        match self {
            Self::Routed(routed) => Some(&routed.type_id),
            Self::Rejected(rejection) if rejection.reason > Reason::UnknownType => {
                rejection.type_id.as_ref()
            }
            Self::Rejected(_) | Self::Pending(_) => None,
        }
    }

    pub(crate) fn producer_view(&self) -> ProducerView<'_> {
        let view = |outcome, type_id| ProducerView {
            outcome,
            type_id,
            reason: None,
            detail: None,
            errors: &[],
        };
        match self {
            Self::Routed(routed) => view("routed", Some(&routed.type_id)),
            Self::Pending(id) => view("pending", Some(id)),
            Self::Rejected(Rejection {
                reason,
                detail,
                errors,
                type_id,
                ..
            }) => ProducerView {
                reason: Some(*reason),
                detail: Some(detail),
                errors,
                ..view("rejected", type_id.as_ref())
            },
        }
    }
}
