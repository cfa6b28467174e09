//! The Kafka source and sink, and the `dead-letters` commands.
//!
//! Tests start a Tansu of their own, or librdkafka's mock cluster where a broker must fail. With
//! `GTS_TEST_KAFKA=host:port`, that cluster takes Tansu's place wherever any broker would do.

pub(crate) mod broker;
mod door;
mod failures;
mod interop;
mod long;
mod raw;
mod records;
mod redrive;
mod settings;
mod shop;
