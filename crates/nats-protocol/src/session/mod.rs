//! The proxy's side of one client connection. The main type is [`Session`].
//!
//! The caller owns the sockets, and has logged in on both. It hands the session what it has read
//! from each side, and writes out the [`Output`]. A frame that has to wait stays in the caller's
//! buffer, with all that follows it, so order is kept and nothing is queued here.

mod acks;
mod api;
mod client;
mod consumers;
mod deliver;
mod headers;
mod inboxes;
mod lookups;
mod members;
mod progress;
mod publish;
mod pull_request;
mod pulls;
mod readers;
mod refusal;
mod shadow;
mod subscribe;
mod subscriptions;

use std::hash::RandomState;

use serde_json::{Map, Value};

use self::api::Calls;
pub use self::client::{Admission, Client, Kind, Need, Objection, View};
use self::consumers::Consumers;
use self::inboxes::Inboxes;
use self::lookups::{Lookups, Side};
use self::members::Memberships;
use self::pulls::Pulls;
pub use self::refusal::Refusal;
use self::refusal::{Handled, Stop};
use self::subscriptions::Subscriptions;
use crate::Fatal;
use crate::command::{self, Command};
use crate::frame::{self, Frame};
use crate::greeting::{Connect, Listener};

/// A call takes no more input once it has made this much output for the client.
const MAX_OUTPUT: usize = 4 << 20;

/// What is fixed for one connection.
pub struct Options {
    /// The name of the client's principal.
    pub principal: String,
    /// What the client asked for.
    pub connect: Connect,
    /// What the client is told of the proxy.
    pub listener: Listener,
    /// The server's limit on a message.
    pub max_payload: usize,
    /// The most subscriptions that the client may have.
    pub max_subscriptions: usize,
    /// The prefixes of inboxes, besides those that start with `_INBOX`.
    pub inbox_prefixes: Vec<String>,
    /// Whether everything passes as it is, and is only reported.
    pub is_shadow: bool,
    /// Random, and different for each connection.
    pub id: u128,
    /// Signs reply subjects. The connections of one proxy share it.
    pub key: RandomState,
}

/// The bytes to write. The caller takes them out.
#[derive(Debug, Default)]
pub struct Output {
    /// For the client.
    pub to_client: Vec<u8>,
    /// For the server.
    pub to_server: Vec<u8>,
}

/// The state of one client connection.
pub struct Session {
    /// The bytes to write.
    pub output: Output,
    options: Options,
    inboxes: Inboxes,
    subscriptions: Subscriptions,
    consumers: Consumers,
    pulls: Pulls,
    lookups: Lookups,
    calls: Calls,
    memberships: Memberships,
    /// The server's last `INFO`, once there was a second one.
    info: Option<Map<String, Value>>,
    /// Whether the client has had a pong. It expects no second `INFO` before that.
    has_ponged: bool,
    /// How far past a waiting frame the server's input has been searched for answers.
    searched: usize,
}

impl Session {
    /// A connection on which the server has accepted `CONNECT`, with headers and no-responders on.
    pub fn new(mut options: Options) -> Self {
        let prefixes = std::mem::take(&mut options.inbox_prefixes);
        Self {
            output: Output::default(),
            inboxes: Inboxes::new(&options.principal, prefixes, options.key.clone()),
            subscriptions: Subscriptions::default(),
            consumers: Consumers::default(),
            pulls: Pulls::default(),
            lookups: Lookups::new(options.id),
            calls: Calls::default(),
            memberships: Memberships::default(),
            info: None,
            has_ponged: false,
            searched: 0,
            options,
        }
    }

    /// Handles the commands at the start of `input`. It returns how many bytes they took, and
    /// whether the next one is whole but has to wait. Give the rest again after any other call.
    pub fn from_client(
        &mut self,
        input: &[u8],
        client: &mut dyn Client,
    ) -> Result<(usize, bool), Fatal> {
        self.lookups.side = Side::Client;
        let mut rest = input;
        while let Some((command, length)) = command::parse(rest, self.options.max_payload)? {
            let (bytes, after) = rest.split_at(length);
            let handled = match command {
                _ if self.output.to_client.len() > MAX_OUTPUT => Err(Stop::Wait),
                Command::Connect(_) => return Err(Fatal::Protocol("a second CONNECT")),
                _ if self.options.is_shadow => self.observe_command(&command, bytes, client),
                _ => self.command(&command, client),
            };
            match handled {
                Err(Stop::Wait) => return Ok((input.len() - rest.len(), true)),
                Err(Stop::Close(fatal)) => return Err(fatal),
                _ => self.lookups.forget(),
            }
            rest = after;
        }
        Ok((input.len() - rest.len(), false))
    }

    fn command(&mut self, command: &Command<'_>, client: &mut dyn Client) -> Handled {
        match *command {
            Command::Publish(ref message) => self.publish(message, client)?,
            Command::Subscribe {
                subject,
                queue,
                sid,
            } => self.subscribe(subject, queue, sid, client)?,
            Command::Unsubscribe { sid, after } => self.unsubscribe(sid, after),
            Command::Ping => self.ping(false),
            Command::Pong => self.output.to_server.extend_from_slice(b"PONG\r\n"),
            Command::Connect(_) => {}
        }
        if self.options.connect.verbose != Some(false)
            && !matches!(command, Command::Ping | Command::Pong)
        {
            self.output.to_client.extend_from_slice(b"+OK\r\n");
        }
        Ok(())
    }

    /// As [`Session::from_client`], for the server's frames.
    pub fn from_server(
        &mut self,
        input: &[u8],
        client: &mut dyn Client,
    ) -> Result<(usize, bool), Fatal> {
        self.lookups.side = Side::Server;
        let (mut rest, mut waits) = (input, false);
        while let Some((frame, length)) = frame::parse(rest).map_err(Fatal::Server)? {
            let (bytes, after) = rest.split_at(length);
            match self.frame(&frame, bytes, client) {
                Err(Stop::Wait) if self.find_answers(rest)? => continue,
                Err(Stop::Wait) => {
                    waits = true;
                    break;
                }
                Err(Stop::Close(fatal)) => return Err(fatal),
                _ => self.lookups.forget(),
            }
            self.searched = self.searched.saturating_sub(length);
            rest = after;
        }
        self.settle_waiting(client);
        Ok((input.len() - rest.len(), waits))
    }

    fn frame(&mut self, frame: &Frame<'_>, bytes: &[u8], client: &mut dyn Client) -> Handled {
        match frame {
            Frame::Message(_) if self.output.to_client.len() > MAX_OUTPUT => {
                return Err(Stop::Wait);
            }
            Frame::Info(json) => return self.pass_info(json),
            Frame::Message(message) if self.options.is_shadow => {
                self.observe_message(message, client)
            }
            _ if self.options.is_shadow => {}
            Frame::Message(message) => return self.receive(message, client),
            Frame::Pong if self.pong() => return Ok(()),
            Frame::Error(text) => {
                self.lookups.note_error(text);
                let tag = format!(".{}.", self.inboxes.tag);
                let line = String::from_utf8_lossy(bytes).replace(&tag, ".");
                self.output.to_client.extend_from_slice(line.as_bytes());
                return Ok(());
            }
            Frame::Ping | Frame::Pong | Frame::Ok => {}
        }
        self.output.to_client.extend_from_slice(bytes);
        if matches!(frame, Frame::Pong) && !std::mem::replace(&mut self.has_ponged, true) {
            self.send_info();
        }
        Ok(())
    }

    fn send_info(&mut self) {
        if let Some(info) = self.info.as_ref().filter(|_| self.has_ponged) {
            self.output
                .to_client
                .extend(self.options.listener.info(info));
        }
    }

    fn pass_info(&mut self, json: &[u8]) -> Handled {
        let info: Map<String, Value> = serde_json::from_slice(json)
            .map_err(|_| Stop::Close(Fatal::Server("the server's INFO cannot be read")))?;
        if let Some(limit) = info.get("max_payload").and_then(Value::as_u64) {
            self.options.max_payload = limit.try_into().unwrap_or(usize::MAX);
        }
        self.info = Some(info);
        self.send_info();
        Ok(())
    }

    /// Looks past a waiting frame for the answers to lookups. It says whether it found one.
    fn find_answers(&mut self, input: &[u8]) -> Result<bool, Fatal> {
        let mut has_found = false;
        while self.awaits_answer()
            && let Some(rest) = input.get(self.searched..)
            && let Some((frame, length)) = frame::parse(rest).map_err(Fatal::Server)?
        {
            has_found |= match frame {
                Frame::Message(message) => self.lookups.note_answer(&message),
                Frame::Error(text) => self.lookups.note_error(text),
                _ => false,
            };
            self.searched += length;
        }
        Ok(has_found)
    }

    /// Whether it needs more from the server, even while a frame of the server waits.
    pub fn awaits_answer(&self) -> bool {
        self.lookups.is_waiting()
    }

    /// Whether [`Session::tick`] has anything to do.
    pub fn needs_tick(&self) -> bool {
        self.awaits_answer()
            || self.subscriptions.has_closing()
            || self.consumers.has_unsettled()
            || !self.calls.is_empty()
    }

    /// Does what depends on time. Call it about ten times a second while it is needed.
    pub fn tick(&mut self, client: &mut dyn Client) {
        self.lookups.expire(client.now());
        self.calls.expire(client.now());
        self.confirm_closing();
        self.consumers.retry_unsettled(client.now());
        self.settle_waiting(client);
    }

    /// Judges the client's groups and consumers again, after the policies have changed.
    pub fn reloaded(&mut self, client: &mut dyn Client) -> Result<(), Fatal> {
        self.consumers.doubt_all();
        if self
            .subscriptions
            .groups()
            .any(|group| !client.has(Need::Group(group)))
        {
            return Err(Fatal::Reconnect(
                "a queue group is no longer the principal's own",
            ));
        }
        self.rejoin(client)
    }

    /// Tells the client that the proxy is about to stop, as a server in lame-duck mode does.
    /// `first` is the server's first `INFO`.
    pub fn lame_duck(&mut self, first: &Map<String, Value>) {
        if self.options.connect.protocol > 0 {
            let mut info = self.info.as_ref().unwrap_or(first).clone();
            info.insert("ldm".into(), true.into());
            self.info = Some(info);
            self.send_info();
        }
    }
}
