//! The audit log's lines about a proxy's logins, reads and requests. Main type: [`ProxyAct`].

use std::time::SystemTime;

use gts_gateway_engine::Reason;
use gts_gateway_id::{Id, excerpt};
use gts_gateway_policy::{Effect, Mode, Policies, Principal};
use serde::Serialize;

use super::{Audit, MAX_CHARACTERS};

/// What a client of a proxy did, other than to write an event.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct ProxyAct<'a> {
    /// `login`, `subscribe`, `use` or `admin`.
    pub action: &'a str,
    /// The type that it read.
    pub id: Option<Id<'a>>,
    /// The topic or subject that it read.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "cut")]
    pub topic: Option<&'a str>,
    /// What kind of name it used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<&'a str>,
    /// The name that it used.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "cut")]
    pub name: Option<&'a str>,
    /// The protocol's name for its request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<&'a str>,
    /// Why it was refused.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "cut")]
    pub detail: Option<&'a str>,
}

fn cut<S: serde::Serializer>(text: &Option<&str>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&excerpt(text.unwrap_or_default(), MAX_CHARACTERS))
}

#[derive(Serialize)]
struct Record<'a> {
    time: String,
    principal: Option<&'a Principal>,
    source: &'a str,
    #[serde(flatten)]
    act: &'a ProxyAct<'a>,
    decision: Effect,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow: Option<Reason>,
    policy_hash: &'a str,
}

impl Audit {
    /// Whether there is an audit log.
    pub fn is_kept(&self) -> bool {
        self.0.is_some()
    }

    /// Whether some allowed events are recorded too.
    pub fn has_sample(&self) -> bool {
        self.0.as_ref().is_some_and(|log| log.sample > 0.0)
    }

    /// Records an act. `denial` is its reason, and the mode that it was denied in.
    pub fn proxy(
        &self,
        policies: &Policies,
        source: &str,
        principal: Option<&Principal>,
        act: &ProxyAct<'_>,
        denial: Option<(Reason, Mode)>,
    ) {
        let Some(log) = &self.0 else { return };
        let reason_in =
            |wanted| denial.and_then(|(reason, mode)| (mode == wanted).then_some(reason));
        log.write(&Record {
            time: humantime::format_rfc3339_micros(SystemTime::now()).to_string(),
            principal,
            source,
            act,
            decision: denial.map_or(Effect::Allow, |_| Effect::Deny),
            reason: reason_in(Mode::Enforce),
            shadow: reason_in(Mode::Shadow),
            policy_hash: policies.hash(),
        });
    }
}
