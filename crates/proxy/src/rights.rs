//! What a [`Client`] may do beside writing and reading events.
//!
//! Where all clients share the proxy's login, the broker cannot tell them apart, so these checks
//! stand in for its ACLs. With `login: broker` they pass. In shadow mode they only report.

use gts_gateway_engine::Reason;
use gts_gateway_policy::{Action, Mode, Policies, Principal};
use gts_gateway_telemetry::{Cause, ProxyAct};
use sha2::{Digest, Sha256};

use crate::Client;
use crate::settings::Login;

/// How a client may use a topic or subject.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Each event is judged.
    Governed,
    /// Events pass unread.
    Ungoverned,
    /// Not at all: it is ungoverned, and no policy knows the principal.
    Denied,
}

impl Client {
    /// The mode of its proxy.
    pub fn mode(&self) -> Mode {
        let proxy = &self.proxy;
        proxy.state.active().settings(&proxy.name).mode
    }

    fn passes(&self, test: impl FnOnce(&Policies, &Principal) -> bool) -> bool {
        let active = self.proxy.state.active();
        let principal = self.principal();
        self.proxy.login == Login::Broker
            || principal.is_some_and(|it| test(active.snapshot().policies(), &it))
    }

    /// Whether it may use this name, whatever the mode. Without a name it needs `admin`, which
    /// includes every name.
    pub fn has_right(&self, name: Option<&str>) -> bool {
        self.passes(|policies, principal| {
            name.is_some_and(|name| policies.owns(principal, name))
                || policies.permits_all(principal, Action::Admin)
        })
    }

    /// Whether it would be let through with this name or, without one, as an admin.
    /// Nothing is reported.
    pub fn has(&self, name: Option<&str>) -> bool {
        self.has_right(name) || self.mode() == Mode::Shadow
    }

    /// Whether it may use a name of this kind in `request`.
    pub fn may_use(&self, kind: Cause, name: &str, request: &str) -> bool {
        let act = ProxyAct {
            action: "use",
            kind: Some(kind.as_str()),
            name: Some(name),
            request: Some(request),
            ..ProxyAct::default()
        };
        self.has_right(Some(name))
            || self.deny(kind, &act, || {
                format!("`{name}` is not the principal's own; start it with the principal's name and a dot, or add it to its `groups`")
            })
    }

    /// Whether it may make a request that needs `admin`.
    pub fn may_administer(&self, request: &str) -> bool {
        self.administers(request, self.has_right(None))
    }

    /// Whether the policies give it `admin`, whoever verifies its login.
    pub fn is_admin(&self) -> bool {
        let active = self.proxy.state.active();
        let policies = active.snapshot().policies();
        (self.principal()).is_some_and(|it| policies.permits_all(&it, Action::Admin))
    }

    /// As [`Client::may_administer`], for a request that gets round the policies. A broker's ACLs
    /// cannot stand in for those.
    pub fn may_bypass(&self, request: &str) -> bool {
        self.administers(request, self.is_admin())
    }

    fn administers(&self, request: &str, has_right: bool) -> bool {
        let act = ProxyAct {
            action: "admin",
            request: Some(request),
            ..ProxyAct::default()
        };
        if !has_right {
            let detail = || format!("{request} needs `admin` on `gts.*`");
            return self.deny(Cause::Admin, &act, detail);
        }
        if self.proxy.login == Login::Gateway {
            self.audit(&act, None);
        }
        true
    }

    /// Reports the refusal of a request that no right would allow.
    pub fn deny_request(&self, cause: Cause, detail: &str) {
        let act = ProxyAct {
            action: "request",
            request: Some(cause.as_str()),
            detail: Some(detail),
            ..ProxyAct::default()
        };
        self.deny(cause, &act, || detail.to_owned());
    }

    /// Reports a denial, and returns whether shadow mode lets it through. Clients retry fast, so
    /// the same one is written once a minute.
    fn deny(&self, cause: Cause, act: &ProxyAct<'_>, detail: impl FnOnce() -> String) -> bool {
        let mode = self.mode();
        let is_shadow = mode == Mode::Shadow;
        self.proxy.metrics.refused(cause);
        let subject = (self.name(), cause, act.name.or(act.request), is_shadow);
        if self.proxy.is_news(subject) {
            self.audit(act, Some((Reason::Denied, mode)));
            let outcome = if is_shadow {
                "would be refused"
            } else {
                "refused"
            };
            self.log(cause, &detail(), outcome);
        }
        is_shadow
    }

    /// Whether the events of a topic are judged.
    pub fn is_governed(&self, topic: &str) -> bool {
        let active = self.proxy.state.active();
        (active.topic(&self.proxy.name, topic)).is_none_or(|rule| rule.is_governed)
    }

    /// How it may use a topic.
    pub fn access(&self, topic: &str) -> Access {
        let is_known = |policies: &Policies, principal: &Principal| {
            policies.is_configured(principal.name()) || !principal.roles().is_empty()
        };
        let act = ProxyAct {
            action: "use",
            topic: Some(topic),
            ..ProxyAct::default()
        };
        let detail = || "no policy knows the principal, so it may use no topic".to_owned();
        if self.is_governed(topic) {
            Access::Governed
        } else if self.passes(is_known) || self.deny(Cause::Topic, &act, detail) {
            Access::Ungoverned
        } else {
            Access::Denied
        }
    }

    /// Stands for it in a group of readers: a hash of its name, then one of its rights to read.
    /// `None` in shadow mode, which withholds nothing.
    pub fn member_tag(&self) -> Option<u128> {
        let principal = self.principal().filter(|_| self.mode() == Mode::Enforce)?;
        let active = self.proxy.state.active();
        let rights = active.snapshot().policies().reading_rights(&principal);
        Some(u128::from(name_hash(principal.name())) << 64 | u128::from(rights))
    }

    /// Whether it may share a group with the member of this tag: the two see the same events.
    pub fn may_join(&self, group: &str, member: u128) -> bool {
        let Some(own) = self.member_tag() else {
            return true;
        };
        let (name, rights) = ((member >> 64) as u64, member as u64);
        if name == (own >> 64) as u64 {
            return true;
        }
        // The tag is from the time of the join. A configured principal is judged as it is now.
        let active = self.proxy.state.active();
        let policies = active.snapshot().policies();
        let other = policies.names().find(|it| name_hash(it) == name);
        let current = other.and_then(|it| policies.configured(it));
        let current = current.filter(|it| !it.roles().is_empty());
        if current.map_or(rights, |it| policies.reading_rights(it)) == own as u64 {
            return true;
        }
        let act = ProxyAct {
            action: "join",
            kind: Some(Cause::Group.as_str()),
            name: Some(group),
            ..ProxyAct::default()
        };
        self.deny(Cause::UnequalMembers, &act, || {
            let other = other.map_or_else(|| "a principal".to_owned(), |it| format!("`{it}`"));
            format!("{other} is in the group `{group}` and may see other events, so the two would take events from each other")
        })
    }
}

/// The same in every process and release, as replicas compare it.
fn name_hash(name: &str) -> u64 {
    let digest = Sha256::digest(name);
    digest.first_chunk().map_or(0, |it| u64::from_be_bytes(*it))
}
