//! Applies the producer's rules and rate limit. An event that passes gets a [`Permit`].

use std::sync::Arc;

use gts_gateway_event::Attributes;
use gts_gateway_id::{AttrPath, IdBuf};
use gts_gateway_policy::{Action, Grants, Mode, Principal, RateExceeded, Rule};

use crate::identify::Identified;
use crate::plan::ProducerPlan;
use crate::{Context, Reason, Rejection, Snapshot};

/// A principal of `snapshot` that sends an event.
#[derive(Clone, Copy)]
pub(crate) struct Producer<'a> {
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) principal: &'a Principal,
    pub(crate) context: &'a Context<'a>,
}

/// Proof that the policies let an event through.
pub(super) struct Permit {
    /// The deciding rule.
    pub(super) rule: Option<Arc<Rule>>,
    /// Set if only shadow mode lets it through.
    pub(super) shadow: Option<Box<Rejection>>,
    /// The mode in which it is validated.
    pub(super) mode: Mode,
}

/// The result of a set of grants, with shadow mode applied.
pub(crate) enum Authorization {
    Allowed(Arc<Rule>),
    /// Denied by `deny` or by default, and let through by shadow mode.
    Shadowed {
        deny: Option<Arc<Rule>>,
        allow: Option<Arc<Rule>>,
        attribute: Option<AttrPath>,
    },
    /// `attribute` is the path at which an allow failed to match.
    Denied {
        deny: Option<Arc<Rule>>,
        attribute: Option<AttrPath>,
    },
}

impl Authorization {
    fn severity(&self) -> u8 {
        match self {
            Self::Allowed(_) => 0,
            Self::Shadowed { .. } => 1,
            Self::Denied { .. } => 2,
        }
    }
}

impl Producer<'_> {
    #[inline]
    pub(crate) fn authorize_by(
        &self,
        grants: &Grants,
        attributes: Attributes<'_>,
    ) -> Authorization {
        let decision = grants.decide_in(self.context.mode, self.principal, attributes);
        match (decision.rule.cloned(), decision.shadowed.cloned()) {
            (Some(deny), _) if deny.is_deny() => Authorization::Denied {
                deny: Some(deny),
                attribute: None,
            },
            (Some(allow), None) => Authorization::Allowed(allow),
            (None, _) if self.context.mode == Mode::Enforce => Authorization::Denied {
                deny: None,
                attribute: decision.unmatched_attribute.cloned(),
            },
            (allow, deny) => Authorization::Shadowed {
                deny,
                allow,
                attribute: decision.unmatched_attribute.cloned(),
            },
        }
    }

    /// Applies the grants on the event's type. If it has identifiers of its own, each must pass.
    #[inline]
    pub(crate) fn authorize_event(
        &self,
        type_grants: &Grants,
        event: &Identified<'_>,
        attributes: Attributes<'_>,
    ) -> Authorization {
        let policies = self.snapshot.policies();
        let instances = if policies.has_instance_rules() {
            &event.instances[..]
        } else {
            &[]
        };
        let each = instances.iter().map(|id| {
            let grants =
                policies.with_instance(type_grants, self.principal, Action::Emit, id.as_id());
            self.authorize_by(&grants, attributes)
        });
        each.max_by_key(Authorization::severity)
            .unwrap_or_else(|| self.authorize_by(type_grants, attributes))
    }

    #[inline]
    pub(super) fn authorize(
        &self,
        event: &Identified<'_>,
        plan: &ProducerPlan,
    ) -> Result<Permit, Box<Rejection>> {
        let (attributes, name) = (event.body.selected(), self.principal.name());
        let reject = |reason, detail: String, rule: Option<&Arc<Rule>>| {
            event.rejection(&plan.type_plan, reason, detail, rule)
        };
        let (rule, allow, mut shadow) = match self.authorize_event(&plan.emit, event, attributes) {
            Authorization::Allowed(allow) => (None, Some(allow), None),
            Authorization::Shadowed {
                deny,
                allow,
                attribute,
            } => {
                let detail = self.denial(deny.is_some(), attribute, attributes);
                let rejection = reject(Reason::Denied, detail, deny.as_ref());
                (Some(deny), allow, Some(rejection))
            }
            Authorization::Denied { deny, attribute } => {
                let detail = self.denial(deny.is_some(), attribute, attributes);
                return Err(reject(Reason::Denied, detail, deny.as_ref()));
            }
        };
        let mode = allow
            .as_ref()
            .and_then(|allow| allow.mode)
            .unwrap_or(self.context.mode);
        if let Some(allow) = &allow {
            let mut enforce = |rejection| match mode {
                Mode::Enforce => Err(rejection),
                Mode::Shadow => {
                    shadow.get_or_insert(rejection);
                    Ok(())
                }
            };
            if event.body.is_tombstone() && !allow.tombstones {
                let detail = format!("`{name}` may not emit tombstones of this type");
                enforce(reject(Reason::Denied, detail, Some(allow)))?;
            }
            if let Err(exceeded) = self.charge(allow) {
                let detail = format!("`{name}` is over its rate of {}", exceeded.rate);
                let mut rejection = reject(Reason::RateLimited, detail, Some(allow));
                rejection.retry_after = Some(exceeded.wait);
                enforce(rejection)?;
            }
        }
        Ok(Permit {
            rule: rule.unwrap_or(allow),
            shadow,
            mode,
        })
    }

    #[inline]
    fn charge(&self, allow: &Rule) -> Result<(), RateExceeded> {
        match (self.context.rates, self.context.batch) {
            (None, _) => Ok(()),
            (Some((rates, now)), None) => rates.charge(allow, self.principal, now),
            (Some((rates, now)), Some(batch)) => rates.charge_in(batch, allow, self.principal, now),
        }
    }

    /// Whether an event with these identifiers is denied, whatever its body holds.
    pub(super) fn is_always_denied(&self, plan: &ProducerPlan, instances: &[IdBuf]) -> bool {
        let policies = self.snapshot.policies();
        let denies = |grants: &Grants| {
            !grants.may_allow()
                && !grants
                    .rules()
                    .any(|rule| rule.is_deny() && rule.mode == Some(Mode::Shadow))
        };
        let denies_instance = |id: &IdBuf| {
            denies(&policies.with_instance(&plan.emit, self.principal, Action::Emit, id.as_id()))
        };
        self.context.mode == Mode::Enforce
            && match instances {
                [] => denies(&plan.emit),
                _ => instances.iter().any(denies_instance),
            }
    }

    /// The detail of a denial. The producer reads it, so it names no rule and no value from a rule.
    #[cold]
    fn denial(
        &self,
        by_rule: bool,
        attribute: Option<AttrPath>,
        attributes: Attributes<'_>,
    ) -> String {
        let name = self.principal.name();
        match attribute {
            _ if by_rule => format!("a rule forbids `{name}` to emit this event"),
            _ if self.principal.roles().is_empty() => {
                format!("`{name}` has no role, so it may emit nothing")
            }
            Some(path) if attributes.are_known() => {
                format!("no rule allows `{name}` to emit this type with this `{path}`")
            }
            Some(path) => format!(
                "`{name}` may emit this type only by its `{path}`, which cannot be read from this event"
            ),
            None => format!("no rule allows `{name}` to emit this type"),
        }
    }
}
