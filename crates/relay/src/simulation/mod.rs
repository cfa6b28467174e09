//! Runs the real pipeline and engine on a paused clock, with a fake broker and fake sinks.
//!
//! `random` injects faults from a seed, and checks the delivery guarantees after each run.
//! `isolation` checks that one sender or sink cannot stop the rest, and that memory is bounded.

mod broker;
mod isolation;
mod random;
mod sink;
mod state;
mod world;
