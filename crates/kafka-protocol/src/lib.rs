//! Kafka's wire protocol. It has no sockets and no clock.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]
