//! What a session asks of its caller, who has the policies and the clock. The main type is [`Client`].

use std::time::Duration;

use super::Refusal;
use crate::frame::Message;

/// A right that a request needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need<'a> {
    /// To use this queue group or durable consumer.
    Group(&'a str),
    /// To create a stream with this name, or on this subject.
    Stream(&'a str),
    /// To copy, redirect or delete messages, or to change the cluster.
    Admin,
}

/// Why a session refused something other than an event or a [`Need`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Objection {
    /// It is malformed, too large or not offered.
    BadRequest,
    /// It would read or write a subject that is not the client's to use.
    Subject,
    /// The consumer is private to another principal.
    Private,
    /// The reader would take messages from others.
    UnequalMembers,
}

/// By which rules a message is judged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// By those of its subject.
    Event,
    /// A message to an inbox is an event only if it names a type.
    Reply,
}

/// The answer to a publish.
#[derive(Debug)]
pub enum Admission {
    /// It passes as it is.
    Pass,
    /// It passes with this header block.
    PassWith(Vec<u8>),
    /// It does not pass.
    Refuse(Refusal),
    /// Ask again later: a schema or a rate is awaited.
    Wait,
}

/// What a reader gets of a message.
#[derive(Debug)]
pub enum View {
    /// All of it.
    Pass,
    /// This header block and this body.
    Changed(Vec<u8>, Vec<u8>),
    /// Nothing.
    Withheld,
    /// Ask again later: a schema is awaited.
    Wait,
}

/// The principal of a connection, under the policies of one moment.
pub trait Client {
    /// The time since any fixed moment.
    fn now(&self) -> Duration;

    /// Judges a message that it publishes. One on a subject that is not governed passes.
    fn admit(&mut self, message: &Message<'_>, kind: Kind) -> Admission;

    /// Judges a message that it would receive. One on a subject that is not governed passes.
    fn present(&mut self, message: &Message<'_>, kind: Kind) -> View;

    /// Whether any subject that this one matches is governed. It may have wildcards.
    fn is_governed(&self, subject: &str) -> bool;

    /// Whether it may see every event that may be written to the subjects that this one matches.
    fn reads_all(&self, subject: &str) -> bool;

    /// Whether it has this right. Nothing is reported.
    fn has(&self, need: Need<'_>) -> bool;

    /// Whether it may make this request. A refusal is reported.
    fn may(&mut self, need: Need<'_>, request: &'static str) -> bool;

    /// Reports any other refusal.
    fn refused(&mut self, objection: Objection, detail: &str);

    /// A hash of the rules that decide what it may see.
    fn rights(&self) -> u64;

    /// That hash for another principal, if the policies list it.
    fn rights_of(&self, principal: &str) -> Option<u64>;

    /// The listed principal whose name this name starts with.
    fn namesake<'a>(&self, name: &'a str) -> Option<&'a str>;
}
