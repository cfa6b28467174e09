//! All that an inline proxy does apart from its protocol. The main types are [`Proxy`] and [`Client`].
//!
//! A protocol's driver opens a [`Proxy`], and gets a [`Client`] for each connection. It has the
//! client's writes judged by an [`Admission`] and its reads by a [`Presentation`], and moves frames
//! with [`transfer`] under the proxy's limit on memory.

mod client;
mod connections;
mod judge;
mod login;
mod memory;
mod proxy;
mod repeats;
mod rights;
pub mod settings;
mod stream;
pub mod transfer;

pub use client::Client;
pub use judge::{Admission, Batch, Decision, Presentation, Shown, Stored, Throttle};
pub use memory::{Direction, Hold};
pub use proxy::{Host, Proxy};
pub use rights::Access;
pub use stream::{Connector, Stream};
