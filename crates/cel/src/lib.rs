//! The part of CEL that checks and migrations use.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]
