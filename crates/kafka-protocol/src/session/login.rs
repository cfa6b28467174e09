//! A client's SASL exchange, with the proxy or through it. The main type is [`Login`].

use std::time::Duration;

use bytes::Bytes;

use super::{Exchange, Mechanism, Step};
use crate::message::{Message, Value};
use crate::request::{Call, Request};
use crate::wire::{Frame, ProtocolError, Result, Writer};
use crate::{ErrorCode, api};

/// Who verifies a client's SASL login.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Logins {
    /// Nobody: every client has the same principal.
    Off,
    /// The proxy.
    Proxy,
    /// The broker. The proxy only notes the name.
    Broker,
}

#[derive(Debug)]
pub(super) struct Login {
    logins: Logins,
    /// A later login on the connection must use the same one.
    mechanism: Option<Mechanism>,
    /// The name that the broker has accepted. A later login must be for the same one.
    user: Option<String>,
    is_serving: bool,
    attempt: Option<Attempt>,
}

/// An exchange that has begun.
#[derive(Debug)]
struct Attempt {
    mechanism: Mechanism,
    /// After version 0 of the handshake, SASL's messages are frames of their own.
    is_bare: bool,
    /// The client's request that is being answered.
    call: Call,
    /// How many of SASL's messages the client has sent.
    messages: usize,
    user: Option<String>,
}

impl Login {
    pub(super) fn new(logins: Logins) -> Self {
        Self {
            logins,
            mechanism: None,
            user: None,
            is_serving: false,
            attempt: None,
        }
    }

    /// Notes a request that is no part of a login. False in the middle of one.
    pub(super) fn begin_serving(&mut self) -> bool {
        self.is_serving = true;
        self.attempt.is_none()
    }

    pub(super) fn expects_bare_token(&self) -> bool {
        self.attempt.as_ref().is_some_and(|it| it.is_bare)
    }

    fn offered(&self) -> &'static [Mechanism] {
        match self.logins {
            Logins::Off => &[],
            Logins::Proxy => &[Mechanism::Plain, Mechanism::OAuthBearer],
            Logins::Broker => &Mechanism::ALL,
        }
    }

    pub(super) fn handshake(&mut self, request: &Request) -> Result<Step> {
        let (call, wanted, offered) = (
            request.call,
            request.body.text("mechanism")?,
            self.offered(),
        );
        let reply = |code: ErrorCode| {
            let names = offered.iter().map(|it| it.name().into()).collect();
            let response = call.new_response().with("mechanisms", Value::List(names));
            call.encode_response(&response.with("error_code", code))
        };
        let fail = |code, cause: &str| Ok(Step::LoginFailed(cause.to_owned(), Some(reply(code))));
        if self.logins == Logins::Off {
            let cause = "the client uses SASL, and the proxy has a fixed principal";
            return fail(ErrorCode::ILLEGAL_SASL_STATE, cause);
        }
        let Some(mechanism) = offered.iter().copied().find(|it| it.name() == wanted) else {
            let cause = "the client's SASL mechanism is not offered";
            return fail(ErrorCode::UNSUPPORTED_SASL_MECHANISM, cause);
        };
        let is_in_turn = (self.mechanism).map_or(!self.is_serving, |first| first == mechanism);
        if !is_in_turn || self.attempt.is_some() {
            let cause = "a SASL handshake came out of turn, or changed the mechanism";
            return fail(ErrorCode::ILLEGAL_SASL_STATE, cause);
        }
        self.attempt = Some(Attempt {
            mechanism,
            is_bare: call.version == 0,
            call,
            messages: 0,
            user: None,
        });
        Ok(match self.logins {
            Logins::Broker => Step::Ask(Call { version: 1, ..call }.encode_request(&request.body)),
            _ => Exchange::Reply(reply(ErrorCode::NONE)).into(),
        })
    }

    pub(super) fn bare_token(&mut self, frame: &Bytes) -> Step {
        let token = frame.slice(frame.len().min(4)..);
        self.token(Call::own(&api::SASL_AUTHENTICATE, 0), token)
    }

    pub(super) fn authenticate(&mut self, request: &Request) -> Step {
        self.token(request.call, request.body.bytes("auth_bytes"))
    }

    fn token(&mut self, call: Call, token: Bytes) -> Step {
        let Some(attempt) = &mut self.attempt else {
            let cause = "a SASL message came before the handshake";
            let response = error(call, ErrorCode::ILLEGAL_SASL_STATE, cause);
            return Step::LoginFailed(cause.to_owned(), Some(call.encode_response(&response)));
        };
        attempt.call = call;
        attempt.messages += 1;
        if self.logins == Logins::Proxy {
            return match attempt.mechanism.credential(&token) {
                Some(credential) => Step::Verify(credential),
                None => self.fail("the SASL message is malformed"),
            };
        }
        if attempt.messages == 1 {
            attempt.user = attempt.mechanism.user(&token);
            if attempt.user.is_none() {
                return self.fail("the SASL message names no user");
            } else if self.user.is_some() && self.user != attempt.user {
                return self.fail("a connection cannot change its principal");
            }
        }
        Step::Ask(call.encode_request(&call.new_request().with("auth_bytes", token)))
    }

    pub(super) fn verified(
        &mut self,
        result: std::result::Result<Option<Duration>, String>,
    ) -> Step {
        match (result, self.attempt.take()) {
            (Ok(lifetime), Some(attempt)) => {
                self.mechanism = Some(attempt.mechanism);
                // Zero means that the session does not end.
                let millis = lifetime.map_or(0, |it| it.as_millis().clamp(1, 1 << 50) as i64);
                let response = attempt.call.new_response();
                Exchange::Reply(attempt.reply(&response.with("session_lifetime_ms", millis))).into()
            }
            (result, attempt) => {
                self.attempt = attempt;
                self.fail(&result.err().unwrap_or_default())
            }
        }
    }

    /// Takes the broker's response to the client's handshake or SASL message.
    pub(super) fn answered(&mut self, frame: &Bytes) -> Result<Step> {
        let unasked = ProtocolError::Malformed("a response is to no request");
        let attempt = self.attempt.take().ok_or(unasked)?;
        let response = attempt.call.decode_response(frame)?;
        if response.error() != ErrorCode::NONE {
            let cause = match response.text("error_message")? {
                "" => format!("the broker refused it with error {}", response.error().0),
                message => format!("the broker refused it: {message}"),
            };
            return Ok(Step::LoginFailed(cause, attempt.error_reply(&response)));
        }
        let reply = attempt.reply(&response);
        let is_accepted = match attempt.mechanism {
            Mechanism::Plain => attempt.messages == 1,
            // A bad token is first answered with a challenge that says why, and with no error.
            Mechanism::OAuthBearer => {
                attempt.messages == 1 && response.bytes("auth_bytes").is_empty()
            }
            Mechanism::ScramSha256 | Mechanism::ScramSha512 => {
                attempt.messages == 2 && response.bytes("auth_bytes").starts_with(b"v=")
            }
        };
        match attempt.user.clone().filter(|_| is_accepted) {
            Some(user) => {
                (self.mechanism, self.user) = (Some(attempt.mechanism), Some(user.clone()));
                Ok(Step::Accepted(user, reply))
            }
            None => {
                self.attempt = Some(attempt);
                Ok(Exchange::Reply(reply).into())
            }
        }
    }

    fn fail(&mut self, cause: &str) -> Step {
        let reply = self.attempt.take().and_then(|attempt| {
            let message = format!("unauthenticated: {cause}");
            let code = ErrorCode::SASL_AUTHENTICATION_FAILED;
            attempt.error_reply(&error(attempt.call, code, &message))
        });
        Step::LoginFailed(cause.to_owned(), reply)
    }
}

impl Attempt {
    fn is_bare_message(&self) -> bool {
        self.is_bare && self.messages > 0
    }

    fn reply(&self, response: &Message) -> Frame {
        if !self.is_bare_message() {
            return self.call.encode_response(response);
        }
        let mut writer = Writer::new();
        writer.put_shared(&response.bytes("auth_bytes"));
        writer.finish()
    }

    /// A bare message has no room for an error.
    fn error_reply(&self, response: &Message) -> Option<Frame> {
        (!self.is_bare_message()).then(|| self.reply(response))
    }
}

fn error(call: Call, code: ErrorCode, message: &str) -> Message {
    let response = call.new_response().with("error_code", code);
    response.with("error_message", message)
}
