//! A gateway that serves. The main type is [`Gateway`].

use std::net::SocketAddr;
use std::ops::{Deref, DerefMut};
use std::process::Command;

use serde_json::Value;

use super::{Metrics, Process, Project, Reply, client, eventually, send, wait_until};

/// A running `gts-gateway run`, and the [`Process`] that it is.
///
/// Its configuration needs `admin: { listen: "127.0.0.1:0" }`. Ports are learnt from its log.
pub(crate) struct Gateway {
    process: Process,
    project: Option<Project>,
}

impl Gateway {
    /// Starts `command`, and waits until the admin listener is bound, ready or not.
    #[track_caller]
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let mut gateway = Self {
            process: Process::spawn(command.env("GTS_LOG_FORMAT", "json")),
            project: None,
        };
        eventually("the admin listener", || {
            assert_eq!(
                gateway.exited(),
                None,
                "the gateway ended:\n{}",
                gateway.log()
            );
            gateway.logged_address("admin")
        });
        gateway
    }

    pub(super) fn keeping(mut self, project: Project) -> Self {
        self.project = Some(project);
        self
    }

    /// Returns once `/readyz` succeeds.
    #[track_caller]
    pub(crate) fn wait_until_ready(&self) {
        wait_until("the gateway to be ready", || {
            self.get("/readyz").status == 200
        });
    }

    /// The fields of each log line whose message holds `text`.
    pub(crate) fn logged(&self, text: &str) -> Vec<Value> {
        let log = self.log();
        let lines = log
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        lines
            .map(|line| line.get("fields").cloned().unwrap_or(line))
            .filter(|fields| {
                fields["message"]
                    .as_str()
                    .is_some_and(|message| message.contains(text))
            })
            .collect()
    }

    fn logged_address(&self, name: &str) -> Option<SocketAddr> {
        let line = self
            .logged("listening")
            .into_iter()
            .find(|fields| fields["name"] == name)?;
        line["address"].as_str()?.parse().ok()
    }

    /// Where a listener is bound: `admin`, or an HTTP source by its name.
    #[track_caller]
    pub(crate) fn address(&self, name: &str) -> SocketAddr {
        eventually(&format!("the listener {name}"), || {
            self.logged_address(name)
        })
    }

    /// The plain HTTP URL of `path` on a listener.
    #[track_caller]
    pub(crate) fn url(&self, name: &str, path: &str) -> String {
        format!("http://{}{path}", self.address(name))
    }

    /// Gets `path` from the admin listener, without credentials.
    #[track_caller]
    pub(crate) fn get(&self, path: &str) -> Reply {
        send(client().get(self.url("admin", path)))
    }

    /// Posts to `/events` of an HTTP source, as JSON unless `headers` name another content type.
    #[track_caller]
    pub(crate) fn post(
        &self,
        source: &str,
        headers: &[(&str, &str)],
        body: impl AsRef<[u8]>,
    ) -> Reply {
        let mut request = client()
            .post(self.url(source, "/events"))
            .body(body.as_ref().to_vec());
        if !headers
            .iter()
            .any(|(name, _)| name.eq_ignore_ascii_case("content-type"))
        {
            request = request.header("content-type", "application/json");
        }
        send(headers.iter().fold(request, |request, (name, value)| {
            request.header(*name, *value)
        }))
    }

    /// What `/metrics` says now.
    #[track_caller]
    pub(crate) fn metrics(&self) -> Metrics {
        Metrics::parse(&self.get("/metrics").text)
    }
}

impl Deref for Gateway {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Gateway {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
