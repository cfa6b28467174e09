//! The two sides of a comparison. The main type is [`Contender`].

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Gateway, Nats, Process};
use crate::workload::Workload;

/// Who does the relaying.
#[derive(Clone, Copy)]
pub(crate) enum Contender {
    Bare,
    Gateway,
}

/// A contender's process, which ends when this is dropped.
pub(crate) enum Running {
    Bare(Process),
    Gateway(Gateway),
}

/// A server with the streams `IN` and `OUT`, both on disk.
pub(crate) fn broker() -> Nats {
    let nats = Nats::start();
    nats.add_stream("IN", &["in.>"])
        .add_stream("OUT", &["out.>"]);
    nats
}

/// The gateway's source for the stream `IN`.
pub(crate) fn stream_source(nats: &Nats) -> Value {
    json!({ "type": "nats", "url": nats.url(), "stream": "IN", "subjects": ["in.{principal}.>"] })
}

impl Running {
    /// This program again, as the bare relay that `arguments` name.
    pub(crate) fn bare(arguments: &[&str]) -> Self {
        let process =
            Process::spawn(Command::new(std::env::current_exe().unwrap()).args(arguments));
        process.wait_for_log("ready");
        Self::Bare(process)
    }

    /// The gateway, from `source` to `nats`.
    pub(crate) fn gateway(workload: Workload, source: Value, nats: &Nats) -> Self {
        let project = workload.project(source, json!({ "type": "nats", "url": nats.url() }));
        Self::Gateway(project.start())
    }

    pub(crate) fn process(&self) -> &Process {
        match self {
            Self::Bare(process) => process,
            Self::Gateway(gateway) => gateway,
        }
    }
}
