//! Gives a [`Client`] its principal, and takes it away when the credential no longer holds.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use gts_gateway_engine::Reason;
use gts_gateway_identity::{AuthError, PeerChain, expiry_of};
use gts_gateway_policy::{Mode, Policies, Principal};
use gts_gateway_telemetry::{Cause, ProxyAct};

use crate::Client;

/// A credential is verified again after this long, and after each reload.
const VERIFY_AFTER: Duration = Duration::from_millis(500);

/// A principal, and what shows that a client is it.
#[derive(Clone)]
pub(crate) struct Identity {
    pub(crate) principal: Principal,
    proof: Proof,
    verified_at: Instant,
    generation: u64,
}

#[derive(Clone)]
enum Proof {
    /// The configuration or the broker has named it.
    Name,
    Token(Arc<str>),
    Certificate(PeerChain),
}

impl Client {
    fn set_identity(&self, principal: Principal, proof: Proof, policies: &Policies) {
        *self.identity.lock() = Some(Identity {
            principal,
            proof,
            verified_at: Instant::now(),
            generation: policies.generation(),
        });
    }

    /// Whether it may make requests. In shadow mode it needs no login, unless it would get the
    /// proxy's own for the broker.
    pub fn is_logged_in(&self) -> bool {
        self.identity.lock().is_some() || (!self.proxy.lends_login && self.mode() == Mode::Shadow)
    }

    /// Takes a name that the broker has accepted as the principal.
    pub fn accept_name(&self, name: &str) {
        let active = self.proxy.state.active();
        let policies = active.snapshot().policies();
        self.set_identity(policies.principal(name), Proof::Name, policies);
    }

    /// A certificate that names nobody is no error yet, as a token may follow.
    pub(crate) fn accept_certificate(&self, chain: PeerChain) {
        let active = self.proxy.state.active();
        let (policies, authenticator) = (
            active.snapshot().policies(),
            self.proxy.security.authenticator(),
        );
        match authenticator.by_certificate(&chain, policies) {
            Ok(principal) => self.set_identity(principal, Proof::Certificate(chain), policies),
            Err(why) => _ = self.certificate_fault.set(why.to_string()),
        }
    }

    /// Logs in with one of the principal's `tokens` as its password. The error may be shown to the
    /// client.
    pub fn log_in_with_password(&self, user: &str, password: &str) -> Result<(), String> {
        let active = self.proxy.state.active();
        let policies = active.snapshot().policies();
        let principal = policies.by_token(password).filter(|it| it.name() == user);
        let principal = principal.ok_or("the user name or the password is wrong")?;
        self.accept_token(principal, password, policies)
    }

    /// Logs in with a bearer token, and gives the time until that expires.
    pub async fn log_in_with_token(
        &self,
        user: Option<&str>,
        token: &str,
    ) -> Result<Option<Duration>, String> {
        let active = self.proxy.state.active();
        let (policies, authenticator) = (
            active.snapshot().policies(),
            self.proxy.security.authenticator(),
        );
        let principal = authenticator.by_token(token, policies).await;
        let principal = principal.map_err(|why| why.to_string())?;
        if user.is_some_and(|user| user != principal.name()) {
            return Err("the token is another principal's".to_owned());
        }
        self.accept_token(principal, token, policies)?;
        let lifetime = |expiry: SystemTime| expiry.duration_since(SystemTime::now());
        Ok(expiry_of(token).map(|expiry| lifetime(expiry).unwrap_or_default()))
    }

    /// A token goes before a certificate, which may be a sidecar's. A later token only renews.
    fn accept_token(
        &self,
        principal: Principal,
        token: &str,
        policies: &Policies,
    ) -> Result<(), String> {
        let changes = |before: &Identity| {
            matches!(before.proof, Proof::Token(_)) && before.principal.name() != principal.name()
        };
        if self.identity.lock().as_ref().is_some_and(changes) {
            return Err("a connection cannot change its principal".to_owned());
        }
        self.set_identity(principal, Proof::Token(token.into()), policies);
        Ok(())
    }

    /// Verifies its credential again, if that is due. If it no longer holds, that is reported, and
    /// the connection must end.
    pub async fn is_still_valid(&self) -> bool {
        let generation = self.generation();
        let is_due = |it: &&Identity| {
            let can_expire = !matches!(it.proof, Proof::Name);
            it.generation != generation || (can_expire && it.verified_at.elapsed() > VERIFY_AFTER)
        };
        let Some(identity) = self.identity.lock().as_ref().filter(is_due).cloned() else {
            return true;
        };
        let result = Box::pin(self.verify_again(identity)).await;
        result.inspect_err(|why| self.login_failed(why)).is_ok()
    }

    async fn verify_again(&self, identity: Identity) -> Result<(), String> {
        let active = self.proxy.state.active();
        let (policies, authenticator) = (
            active.snapshot().policies(),
            self.proxy.security.authenticator(),
        );
        let name = identity.principal.name();
        let principal = match &identity.proof {
            Proof::Name => Ok(policies.principal(name)),
            Proof::Certificate(chain) => authenticator.by_certificate(chain, policies),
            Proof::Token(token) => authenticator.by_token(token, policies).await,
        };
        let principal = principal
            .and_then(|it| match it.name() == name {
                true => Ok(it),
                false => Err(AuthError::from("it names another principal now")),
            })
            .map_err(|why| format!("the credential no longer holds: {why}"))?;
        // The client may have logged in again meanwhile.
        let mut current = self.identity.lock();
        if let Some(current) = current
            .as_mut()
            .filter(|it| it.verified_at == identity.verified_at)
        {
            current.principal = principal;
            (current.verified_at, current.generation) = (Instant::now(), policies.generation());
        }
        Ok(())
    }

    /// A number that changes with each reload of the policies.
    pub fn generation(&self) -> u64 {
        self.proxy.state.active().snapshot().policies().generation()
    }

    /// Counts, logs and audits a login that is missing or has failed.
    pub fn login_failed(&self, cause: &str) {
        let detail = match self.certificate_fault.get() {
            Some(fault) => format!("{cause}; {fault}"),
            None => cause.to_owned(),
        };
        self.report(Cause::Login, &detail);
        let act = ProxyAct {
            action: "login",
            detail: Some(&detail),
            ..ProxyAct::default()
        };
        self.audit(&act, Some((Reason::Unauthenticated, Mode::Enforce)));
    }

    pub(crate) fn audit(&self, act: &ProxyAct<'_>, denial: Option<(Reason, Mode)>) {
        let (proxy, principal) = (&self.proxy, self.principal());
        let active = proxy.state.active();
        let policies = active.snapshot().policies();
        (proxy.state.audit()).proxy(policies, &proxy.name, principal.as_ref(), act, denial);
    }
}
