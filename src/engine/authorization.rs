//! The second stage: may this principal emit this event? A yes is a [`Permit`].

use std::sync::Arc;

use super::{Reason, Rejection, body::Data, case::Case, stop::Stop};
use crate::{
    event::Attributes,
    id::AttrPath,
    policy::{Action, Grants, Mode, Rule},
};

/// Proof that the policies let an event through.
pub(super) struct Permit {
    /// The deciding rule.
    pub(super) rule: Option<Arc<Rule>>,
    /// Set if only shadow mode lets it through.
    pub(super) shadow: Option<Reason>,
    /// The mode in which its schema is checked.
    pub(super) mode: Mode,
}

/// What a set of grants says, once shadow mode is taken into account.
pub(super) enum Ruling {
    Allowed(Arc<Rule>),
    /// Denied by this rule or by default, and let through all the same, under this allow if any.
    Shadowed {
        deny: Option<Arc<Rule>>,
        allow: Option<Arc<Rule>>,
    },
    Denied {
        deny: Option<Arc<Rule>>,
        obstacle: Option<AttrPath>,
    },
}

impl Ruling {
    pub(super) fn is_denied(&self) -> bool {
        matches!(self, Self::Denied { .. })
    }

    fn severity(&self) -> u8 {
        match self {
            Self::Allowed(_) => 0,
            Self::Shadowed { .. } => 1,
            Self::Denied { .. } => 2,
        }
    }
}

impl Case<'_> {
    #[inline]
    pub(super) fn rule_by(&self, grants: &Grants, attributes: Attributes<'_>) -> Ruling {
        let decision = grants.decide_in(self.context.mode, self.principal, attributes);
        match (decision.rule.cloned(), decision.shadowed.cloned()) {
            (Some(deny), _) if deny.is_deny() => Ruling::Denied {
                deny: Some(deny),
                obstacle: None,
            },
            (Some(allow), None) => Ruling::Allowed(allow),
            (None, _) if self.context.mode == Mode::Enforce => Ruling::Denied {
                deny: None,
                obstacle: decision.obstacle.cloned(),
            },
            (allow, deny) => Ruling::Shadowed { deny, allow },
        }
    }

    /// Rules on the event by the grants on its type. If it has identifiers of its own, each must pass.
    #[inline]
    pub(super) fn rule_on_event(&self, of_type: &Grants, attributes: Attributes<'_>) -> Ruling {
        let policies = self.snapshot.policies();
        let instances = if policies.has_instance_rules() {
            self.instances
        } else {
            &[]
        };
        let rulings = instances.iter().map(|id| {
            self.rule_by(
                &policies.with_instance(of_type, self.principal, Action::Emit, id.as_id()),
                attributes,
            )
        });
        rulings
            .max_by_key(Ruling::severity)
            .unwrap_or_else(|| self.rule_by(of_type, attributes))
    }

    #[inline]
    pub(super) fn ruling(&self) -> Ruling {
        self.rule_on_event(&self.plan.emit, self.attributes)
    }

    #[inline]
    pub(super) fn authorize(&self) -> Result<Permit, Stop> {
        let (rule, allow, mut shadow) = match self.ruling() {
            Ruling::Allowed(allow) => (None, Some(allow), None),
            Ruling::Shadowed { deny, allow } => (Some(deny), allow, Some(Reason::Denied)),
            Ruling::Denied { deny, obstacle } => {
                return Err(self
                    .rejection(
                        Reason::Denied,
                        self.denial(deny.is_some(), obstacle),
                        deny.as_ref(),
                    )
                    .into());
            }
        };
        let mode = allow
            .as_ref()
            .and_then(|allow| allow.mode)
            .unwrap_or(self.context.mode);
        if let Some(allow) = &allow {
            if matches!(self.body.data, Data::Tombstone) && !allow.tombstones {
                if mode == Mode::Enforce {
                    let detail = format!(
                        "`{}` may not emit tombstones of this type",
                        self.principal.name()
                    );
                    return Err(self.rejection(Reason::Denied, detail, Some(allow)).into());
                }
                shadow = Some(Reason::Denied);
            }
            self.charge(allow)?;
        }
        Ok(Permit {
            rule: rule.unwrap_or(allow),
            shadow,
            mode,
        })
    }

    #[inline]
    fn charge(&self, allow: &Arc<Rule>) -> Result<(), Stop> {
        let Some((rates, now)) = self.context.rates else {
            return Ok(());
        };
        rates
            .charge(allow, self.principal, now)
            .map_err(|too_soon| {
                let detail = format!(
                    "`{}` is over its rate of {}",
                    self.principal.name(),
                    too_soon.rate
                );
                Rejection {
                    retry_after: Some(too_soon.wait),
                    ..self.rejection(Reason::RateLimited, detail, Some(allow))
                }
                .into()
            })
    }

    /// The producer reads this, so it names no rule and no value of one.
    #[cold]
    fn denial(&self, by_rule: bool, obstacle: Option<AttrPath>) -> String {
        let name = self.principal.name();
        match obstacle {
            _ if by_rule => format!("a rule forbids `{name}` to emit this event"),
            _ if self.principal.roles().is_empty() => {
                format!("`{name}` has no role, so it may emit nothing")
            }
            Some(path) if self.attributes.are_known() => {
                format!("no rule allows `{name}` to emit this type with this `{path}`")
            }
            Some(path) => format!(
                "`{name}` may emit this type only by its `{path}`, which cannot be read from this event"
            ),
            None => format!("no rule allows `{name}` to emit this type"),
        }
    }
}
