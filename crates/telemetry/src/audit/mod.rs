//! Writes the audit log: who was allowed or denied what, and by which rule. Main type: [`Audit`]. A
//! record never holds an event's body.

mod proxy;

use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::{Fault, Span};
use gts_gateway_engine::{Reason, Verdict};
use gts_gateway_id::{Id, IdBuf, Pattern, excerpt};
use gts_gateway_policy::{Action, Effect, Mode, Policies, Principal, Rule};
use serde::Serialize;

pub use self::proxy::ProxyAct;
use crate::output::{self, LineQueue, Stream};
use crate::settings::AuditConfig;

/// The audit log, or nothing if none is configured.
#[derive(Default)]
pub struct Audit(Option<Log>);

struct Log {
    /// `None` for standard error.
    file: Option<Arc<LineQueue>>,
    sample: f64,
}

/// Text that a producer controls is cut to this many characters.
const MAX_CHARACTERS: usize = 400;

/// Where an event came from.
pub struct EventOrigin<'a> {
    /// The name of its source.
    pub source: &'a str,
    /// The mode of its source.
    pub mode: Mode,
    /// Gives its key, unless that may be a tagged value.
    pub key: &'a dyn Fn() -> Option<&'a [u8]>,
    /// Gives its position in its broker.
    pub position: &'a dyn Fn() -> Option<String>,
}

/// One line of the audit log.
#[derive(Serialize)]
struct Record<'a> {
    time: String,
    principal: Option<&'a Principal>,
    source: &'a str,
    id: Option<Id<'a>>,
    action: Action,
    decision: Effect,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    shadow: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    rule: Option<RuleRef<'a>>,
    policy_hash: &'a str,
}

#[derive(Serialize)]
struct RuleRef<'a> {
    id: &'a str,
    pattern: &'a Pattern,
    predicates: Vec<String>,
    #[serde(flatten)]
    span: &'a Span,
}

impl<'a> Record<'a> {
    fn new(
        policies: &'a Policies,
        source: &'a str,
        action: Action,
        decision: Effect,
        rule: Option<&'a Rule>,
    ) -> Self {
        Self {
            time: humantime::format_rfc3339_micros(SystemTime::now()).to_string(),
            principal: None,
            source,
            id: None,
            action,
            decision,
            reason: None,
            shadow: None,
            route: None,
            detail: None,
            position: None,
            key: None,
            rule: rule.map(|rule| RuleRef {
                id: rule.id(),
                pattern: &rule.pattern,
                predicates: rule.conditions(),
                span: &rule.span,
            }),
            policy_hash: policies.hash(),
        }
    }
}

impl Audit {
    /// Opens the configured audit log. It fails if the file cannot be opened.
    pub fn open(config: Option<&AuditConfig>) -> Result<Self, Fault> {
        let Some(AuditConfig { path, sample }) = config else {
            return Ok(Self(None));
        };
        let file = path.as_ref().map(|path| {
            output::open_audit_file(path).map_err(|error| {
                Fault::error(format!("cannot open {}: {error}", path.display())).at(path.span())
            })
        });
        Ok(Self(Some(Log {
            file: file.transpose()?,
            sample: *sample,
        })))
    }

    /// Opens the file again after a rotation. It does not wait for the file.
    pub fn reopen(&self) {
        if let Some(Log {
            file: Some(file), ..
        }) = &self.0
        {
            file.reopen();
        }
    }

    /// Records a verdict, if a policy or missing credentials decided it.
    #[inline]
    pub fn verdict(&self, policies: &Policies, origin: &EventOrigin<'_>, verdict: &Verdict) {
        let Some(log) = &self.0 else { return };
        let emit = |decision, rule, detail: Option<&str>| Record {
            detail: detail.map(|detail| excerpt(detail, MAX_CHARACTERS)),
            position: (origin.position)(),
            key: (origin.key)().map(|key| {
                let start = key.get(..MAX_CHARACTERS * 4).unwrap_or(key);
                excerpt(&String::from_utf8_lossy(start), MAX_CHARACTERS)
            }),
            ..Record::new(policies, origin.source, Action::Emit, decision, rule)
        };
        match verdict {
            Verdict::Routed(routed) => {
                let (principal, id) = (
                    Some(&routed.principal),
                    Some(routed.instance.as_ref().unwrap_or(&routed.type_id).as_id()),
                );
                if routed.shadow.is_some() || log.samples() {
                    let decision = if routed.shadow == Some(Reason::Denied) {
                        Effect::Deny
                    } else {
                        Effect::Allow
                    };
                    log.write(&Record {
                        principal,
                        id,
                        shadow: routed.shadow,
                        ..emit(
                            decision,
                            routed.rule.as_deref(),
                            routed.shadow_detail.as_deref(),
                        )
                    });
                }
                for denied in routed
                    .undelivered
                    .iter()
                    .filter(|undelivered| undelivered.reason == Reason::Denied)
                {
                    let (reason, route) = (Some(denied.reason), Some(&*denied.route));
                    log.write(&Record {
                        principal,
                        id,
                        reason,
                        route,
                        ..emit(Effect::Deny, denied.rule.as_deref(), Some(&denied.detail))
                    });
                }
            }
            Verdict::Rejected(rejection) => {
                let decision = match rejection.reason {
                    Reason::Unauthenticated | Reason::Denied => Effect::Deny,
                    Reason::RateLimited => return,
                    // A source in shadow mode is there to report all that goes wrong.
                    reason if origin.mode == Mode::Shadow && reason > Reason::Denied => {
                        Effect::Allow
                    }
                    _ if origin.mode == Mode::Shadow => Effect::Deny,
                    reason if reason > Reason::RateLimited && log.samples() => Effect::Allow,
                    _ => return,
                };
                log.write(&Record {
                    principal: rejection.principal.as_ref(),
                    id: rejection
                        .instance
                        .as_ref()
                        .or(rejection.type_id.as_ref())
                        .map(IdBuf::as_id),
                    reason: Some(rejection.reason),
                    ..emit(decision, rejection.rule.as_deref(), Some(&rejection.detail))
                });
            }
            _ => {}
        }
    }

    /// Authorizes a call on the admin listener, and records the decision. `id` is `None` for an
    /// entity without a GTS id.
    pub fn access(
        &self,
        policies: &Policies,
        principal: &Principal,
        action: Action,
        id: Option<Id<'_>>,
    ) -> bool {
        let (allowed, rule) = policies.access(principal, action, id);
        if let Some(log) = self
            .0
            .as_ref()
            .filter(|log| !allowed || action != Action::Read || log.samples())
        {
            let decision = if allowed { Effect::Allow } else { Effect::Deny };
            log.write(&Record {
                principal: Some(principal),
                id,
                ..Record::new(policies, "admin", action, decision, rule.as_deref())
            });
        }
        allowed
    }

    /// Records a call on the admin listener that failed authentication.
    pub fn unauthenticated(&self, policies: &Policies, action: Action) {
        if let Some(log) = &self.0 {
            log.write(&Record {
                reason: Some(Reason::Unauthenticated),
                ..Record::new(policies, "admin", action, Effect::Deny, None)
            });
        }
    }
}

impl Log {
    fn samples(&self) -> bool {
        self.sample > 0.0 && fastrand::f64() < self.sample
    }

    fn write(&self, record: &impl Serialize) {
        let mut line = serde_json::to_vec(record).unwrap_or_default();
        line.push(b'\n');
        match &self.file {
            Some(file) => file.push(Stream::Audit, &line),
            None => output::write_stderr_as(Stream::Audit, &line),
        }
    }
}
