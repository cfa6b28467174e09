//! A source and a sink for each system. The main types are [`Source`] and [`Sink`].
//!
//! The types carry the guarantee. A sink takes only an [`Outgoing`], which is made from a delivery
//! or a dead letter. Acknowledging takes a [`Receipt`], which a sink gives. An [`Ack`] that is
//! dropped means "deliver again".

pub(crate) mod dead_letter;
pub(crate) mod file;
pub(crate) mod header;
pub(crate) mod http;
pub(crate) mod kafka;
pub(crate) mod nats;
mod outgoing;
mod sink;
mod source;
mod status;

pub(crate) use outgoing::{MessageId, Outgoing};
pub(crate) use sink::{Receipt, SendError, Sending, Sink};
pub(crate) use source::{Ack, Incoming, Lane, Source};
pub(crate) use status::Status;
