//! The pipeline, and the traits that its sources and sinks implement. The main type is [`Pipeline`].
//!
//! The types carry the delivery guarantee:
//!
//! - A [`Sink`] gets only an [`Outgoing`], which holds a delivery or a dead letter.
//! - A [`Message`] that a sink drops counts as an outage.
//! - An [`Ack`] needs a [`Receipt`]. An event gets one when sinks have confirmed all its messages.
//! - An [`Ack`] that is dropped means "deliver again".

pub mod dead_letter;
pub mod file;
pub mod flow;
pub mod header;
pub mod health;
mod message;
mod outgoing;
mod pipeline;
#[cfg(test)]
mod simulation;
mod sink;
mod source;
mod status;
pub mod supervise;
pub mod window;

pub use message::{Message, Messages, SharedOutgoing};
pub use outgoing::{MessageId, Outgoing, Partition};
pub use pipeline::{
    DeadLetterPolicy, LetterQueue, MAX_REFUSALS, NamedSink, Outage, Pipeline, REQUEST_TIMEOUT,
    Receipt, Request, RequestPipeline, full_detail,
};
pub use sink::{SendError, Sink};
pub use source::{Ack, Fetch, Incoming, Lane, LaneInfo, Position, Source};
pub use status::Status;
