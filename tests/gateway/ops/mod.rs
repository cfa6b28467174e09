//! Running the gateway in production: probes, metrics, traces, the tap, the console and `deploy/`.

mod blocked_output;
mod console;
mod demo;
mod deploy;
mod logs;
mod metrics;
mod monitoring;
mod platform;
mod probes;
mod tap;
mod traces;
