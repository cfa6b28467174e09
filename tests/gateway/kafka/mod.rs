//! The Kafka source and sink, and the `dead-letters` commands.
//!
//! The tests share one Apache Kafka, which needs Java 17 and Maven. Without those, librdkafka's
//! mock cluster stands in, and the tests of real broker features are skipped. The mock also serves
//! the tests that inject errors. `GTS_TEST_KAFKA=host:port` replaces the shared broker, except in
//! the tests of security and of the broker's size limits.

pub(crate) mod apache;
pub(crate) mod broker;
mod clients;
mod cluster;
mod failures;
mod fixture;
mod install;
mod interop;
mod limits;
mod long;
mod missing_topic;
mod partitions;
mod raw;
mod records;
mod redrive;
mod security;
mod settings;
