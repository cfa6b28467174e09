//! The requests that the proxy makes for itself: its [`Login`], and the list of [`brokers`].

use std::time::Duration;

use bytes::Bytes;

use crate::message::Message;
use crate::request::Call;
pub use crate::scram::SaltedPassword;
use crate::scram::Scram;
use crate::session::broker_of;
use crate::wire::Result;
use crate::{Address, ErrorCode, Frame, Mechanism, api};

fn metadata() -> Call {
    Call::own(&api::METADATA, 4)
}

/// A Metadata request for no topic.
pub fn brokers_request() -> Frame {
    let call = metadata();
    call.encode_request(&call.new_request())
}

/// The node id and the address of each broker in the response to a [`brokers_request`].
pub fn brokers(response: &Bytes) -> Result<Vec<(i32, Address)>> {
    let response = metadata().decode_response(response)?;
    Ok((response.items("brokers").iter().filter_map(broker_of)).collect())
}

/// The proxy's SASL exchange with a broker. It serves a first login and a later one alike.
pub struct Login {
    mechanism: Mechanism,
    user: String,
    secret: String,
    nonce: String,
    /// The request that was sent last.
    asked: Call,
    scram: Option<Scram>,
}

/// Where a [`Login`] stands.
#[derive(Debug)]
pub enum Progress {
    /// Send this, and pass on the response.
    Ask(Frame),
    /// The broker has accepted the login, for this long or for good.
    Accepted(Option<Duration>),
}

impl Login {
    /// Starts a login, and gives its first request. `secret` is a password or a bearer token.
    /// `nonce` is random, printable and without a comma.
    pub fn start(mechanism: Mechanism, user: &str, secret: &str, nonce: &str) -> (Self, Frame) {
        let asked = Call::own(&api::SASL_HANDSHAKE, 1);
        let login = Self {
            mechanism,
            user: user.to_owned(),
            secret: secret.to_owned(),
            nonce: nonce.to_owned(),
            asked,
            scram: None,
        };
        let request = asked.new_request().with("mechanism", mechanism.name());
        (login, asked.encode_request(&request))
    }

    /// Takes the broker's response. An error says why the login failed, and holds no secret.
    pub fn answered(
        &mut self,
        response: &Bytes,
        salted: &mut SaltedPassword,
    ) -> std::result::Result<Progress, String> {
        let response = (self.asked.decode_response(response)).map_err(|it| it.to_string())?;
        if response.error() != ErrorCode::NONE {
            return Err(self.cause(&response));
        }
        let said = response.bytes("auth_bytes");
        let said = String::from_utf8_lossy(&said);
        let message = match &mut self.scram {
            _ if *self.asked.api == api::SASL_HANDSHAKE => self.first_message(),
            Some(scram) if !scram.has_proved() => (scram.prove(&said, &self.secret, salted))
                .ok_or("the broker's SCRAM challenge is malformed")?,
            Some(scram) if !scram.is_confirmed_by(&said) => {
                return Err("the broker did not prove that it knows the password".to_owned());
            }
            None if !said.is_empty() => return Err(format!("the token was refused: {said}")),
            _ => {
                let millis = u64::try_from(response.int("session_lifetime_ms")).ok();
                let lifetime = millis.filter(|it| *it > 0).map(Duration::from_millis);
                return Ok(Progress::Accepted(lifetime));
            }
        };
        self.asked = Call::own(&api::SASL_AUTHENTICATE, 1);
        let request = self.asked.new_request().with("auth_bytes", &*message);
        Ok(Progress::Ask(self.asked.encode_request(&request)))
    }

    fn first_message(&mut self) -> String {
        match self.mechanism {
            Mechanism::Plain => format!("\0{}\0{}", self.user, self.secret),
            Mechanism::OAuthBearer => format!("n,,\x01auth=Bearer {}\x01\x01", self.secret),
            Mechanism::ScramSha256 | Mechanism::ScramSha512 => {
                let (scram, message) = Scram::start(self.mechanism, &self.user, &self.nonce);
                self.scram = Some(scram);
                message
            }
        }
    }

    fn cause(&self, response: &Message) -> String {
        match (response.error(), response.text("error_message")) {
            (ErrorCode::UNSUPPORTED_SASL_MECHANISM, _) => {
                let offered = response.list("mechanisms").iter();
                let offered: Vec<_> = offered.filter_map(|it| it.text().ok()).collect();
                let (own, offered) = (self.mechanism.name(), offered.join(", "));
                format!("the broker does not offer {own}, but {offered}")
            }
            (_, Ok(message)) if !message.is_empty() => message.to_owned(),
            (ErrorCode::ILLEGAL_SASL_STATE, _) => "the broker's listener has no SASL".to_owned(),
            (ErrorCode(code), _) => format!("the broker answered with the error {code}"),
        }
    }
}
