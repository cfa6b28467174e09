//! The state that all sources, APIs and commands of one gateway share.
//!
//! [`GatewayState`] holds the active snapshot. A [`Decider`] calls the engine on it, and adds
//! signatures, rates, metrics and the audit log.

mod active;
mod decider;
mod gateway_state;
mod schema_source;
mod sender;
mod settings;
mod topics;

pub use active::Active;
pub use decider::{BatchDecider, DecideOptions, Decider, MAX_FETCHES};
pub use gateway_state::GatewayState;
pub use schema_source::{Fetch, Fetched, SchemaSource};
pub use sender::Sender;
pub use settings::{Signature, SourceSettings, Sources};
pub use topics::TopicRule;
