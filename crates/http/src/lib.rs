//! The HTTP source, `POST /events`, and the webhook sink.

mod framing;
mod headers;
pub mod settings;
pub mod source;
mod webhook;

use framing::Framing;
use headers::IDEMPOTENCY_KEY;
pub use headers::envelope;
pub use webhook::sink;
