//! An upgrade keeps stored data and the public Rust API.
//!
//! The data is in `tests/fixtures/format-1`, and a released gateway wrote it.

mod dead_letters;
mod fixture;
mod init;
mod message_ids;
mod registry;
mod rust_api;
