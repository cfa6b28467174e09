//! Settings.

pub(crate) mod file;
pub(crate) mod flow;
pub(crate) mod http;
pub(crate) mod identity;
pub(crate) mod kafka;
pub(crate) mod nats;
pub(crate) mod registry;
pub(crate) mod telemetry;
