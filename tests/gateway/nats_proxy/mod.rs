//! The NATS proxy, in front of real servers, with other people's clients and bare sockets.

mod bad_input;
mod clients;
mod consumers;
mod core;
mod logins;
mod operation;
mod platform;
mod sharing;
mod ways_round;
mod wire;
