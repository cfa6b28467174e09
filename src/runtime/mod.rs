//! Turns a configuration into running parts: the state, the sinks and sources, and reloads.

mod fingerprint;
mod load;
mod policies;
mod reload;
mod state;
mod transports;

pub(crate) use load::{Rules, admin_endpoint, check, load_offline};
pub(crate) use policies::{policy_documents, read_policies};
pub(crate) use reload::{ConfigFingerprint, Reloader};
pub(crate) use state::{offline_state, online_state, open_state, state_over};
pub(crate) use transports::{open_sinks, start_pipeline, start_proxies};
