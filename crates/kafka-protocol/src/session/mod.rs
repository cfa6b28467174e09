//! The proxy's side of one client connection. The main type is [`Session`].
//!
//! The caller owns the sockets. It hands each request to the session, and does the [`Step`] that
//! it gets. It sends replies in the order of the requests, the proxy's own ones too.

mod addresses;
mod fetch;
mod guard;
mod login;
mod membership;
mod produce;
mod refusal;
mod response;
mod sasl;
mod sequences;

use std::time::Duration;

use bytes::Bytes;

pub(crate) use self::addresses::broker_of;
pub use self::addresses::{Address, Addresses};
pub use self::fetch::{Fetched, FetchedPartition};
use self::guard::Guarded;
pub use self::guard::Need;
use self::login::Login;
pub use self::login::Logins;
use self::membership::{Memberships, Probe};
pub use self::produce::{Produce, Write};
pub use self::refusal::Refusal;
pub use self::response::{Expected, Response};
pub use self::sasl::{Credential, Mechanism};
pub use self::sequences::Sequences;
use crate::request::{Call, Request};
use crate::wire::{Frame, ProtocolError, Result};
use crate::{ErrorCode, api};

/// What the session needs to know of its client. The caller has the policies.
pub trait Client {
    /// Whether it may make requests: it has a principal, or needs none.
    fn is_logged_in(&self) -> bool;

    /// Whether it has this right. Nothing is reported.
    fn has(&self, need: Need<'_>) -> bool;

    /// Whether it may make this request. A refusal is reported.
    fn may(&self, need: Need<'_>, request: &'static str) -> bool;

    /// Whether a record of this topic can be withheld.
    fn is_governed(&self, topic: &str) -> bool;

    /// Identifies it and what it may see to other members of a group. `None` if nothing is withheld.
    fn member_tag(&self) -> Option<u128>;

    /// Whether it may share a group with the member of this tag. A refusal is reported.
    fn may_join(&self, group: &str, member: u128) -> bool;

    /// A number that changes with the policies.
    fn generation(&self) -> u64;
}

/// What the caller does next.
#[derive(Debug)]
pub enum Step {
    /// The request is settled.
    Exchange(Exchange),
    /// Judge each batch, and call [`Produce::finish`].
    Produce(Produce),
    /// Send this to the broker, and give the response to [`Session::answered`].
    Ask(Frame),
    /// Verify this, and call [`Session::verified`].
    Verify(Credential),
    /// The broker has accepted this user. Take the name as the principal, and send the reply.
    Accepted(String, Frame),
    /// A login has failed for this cause. Send the reply, if there is one, and close the connection.
    LoginFailed(String, Option<Frame>),
}

/// What is sent for one request.
#[derive(Debug)]
pub enum Exchange {
    /// Send this to the broker, which will respond.
    Forward(Frame, Expected),
    /// Send this to the client.
    Reply(Frame),
    /// A write with `acks=0`, which has no response.
    Unacknowledged {
        /// What is left for the broker.
        frame: Option<Frame>,
        /// Whether a batch was refused. Only the end of the connection can tell the client so.
        has_failed: bool,
    },
}

/// The state of one client connection.
#[derive(Debug)]
pub struct Session {
    login: Login,
    memberships: Memberships,
    /// The request that waits for the members of its group.
    probe: Option<Box<Probe>>,
    max_fetch_bytes: i64,
}

impl Session {
    /// A new connection. A Fetch asks the broker for at most `max_fetch_bytes`.
    pub fn new(logins: Logins, max_fetch_bytes: usize) -> Self {
        Self {
            login: Login::new(logins),
            memberships: Memberships::default(),
            probe: None,
            max_fetch_bytes: max_fetch_bytes.try_into().unwrap_or(i64::MAX),
        }
    }

    /// Takes one frame of the client, with its size in front. An error ends the connection.
    pub fn request(&mut self, frame: Bytes, client: &impl Client) -> Result<Step> {
        if self.login.expects_bare_token() {
            return Ok(self.login.bare_token(&frame));
        }
        let call = Call::of(&frame)?;
        let api = call.api;
        if *api == api::API_VERSIONS && !call.is_offered() {
            return Ok(Exchange::Reply(response::unsupported_api_versions(call)).into());
        }
        let mut request = Request::decode(call, frame)?;
        if *api == api::API_VERSIONS {
            return Ok(forward(request).into());
        } else if *api == api::SASL_HANDSHAKE {
            return self.login.handshake(&request);
        } else if *api == api::SASL_AUTHENTICATE {
            return Ok(self.login.authenticate(&request));
        } else if !client.is_logged_in() || !self.login.begin_serving() {
            return Err(ProtocolError::NotLoggedIn(api.name));
        }

        if *api == api::PRODUCE {
            return Produce::start(request, client);
        } else if *api == api::METADATA {
            return guard::metadata(request, client).map(Step::from);
        } else if *api == api::FETCH {
            // A follower's fetch moves the high watermark.
            if request.body.int("replica_id") != -1 && !client.may(Need::Admin, api.name) {
                return Ok(refusal::of_replica_fetch(&request)?.into());
            }
            if request.body.int("max_bytes") > self.max_fetch_bytes {
                request.edit().body.set("max_bytes", self.max_fetch_bytes);
            }
        }
        match guard::apply(request, client)? {
            Guarded::Settled(exchange) => Ok(exchange.into()),
            Guarded::Allowed(request) => self.memberships.request(request, client, &mut self.probe),
        }
    }

    /// Takes the broker's response to a [`Step::Ask`].
    pub fn answered(&mut self, frame: &Bytes, client: &impl Client) -> Result<Step> {
        match self.probe.take() {
            Some(probe) => self
                .memberships
                .answered(probe, frame, client, &mut self.probe),
            None => self.login.answered(frame),
        }
    }

    /// Takes the result of a [`Step::Verify`]: how long the credential lasts, or why it is refused.
    pub fn verified(&mut self, result: std::result::Result<Option<Duration>, String>) -> Step {
        self.login.verified(result)
    }
}

impl From<Exchange> for Step {
    fn from(exchange: Exchange) -> Self {
        Self::Exchange(exchange)
    }
}

fn forward(request: Request) -> Exchange {
    let expected = Expected::new(request.call);
    Exchange::Forward(request.into_frame(), expected)
}

/// Answers the whole request with this error.
fn refuse(request: &Request, code: ErrorCode, message: &str) -> Exchange {
    let response = Refusal::new(code, message).response(request.call, &request.body);
    Exchange::Reply(request.call.encode_response(&response))
}
