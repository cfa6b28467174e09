//! `gateway.yaml` as typed settings: [`Config`].

mod admin;
mod dead_letter;
mod proxy;
mod sink;
mod source;
mod topology;
mod verify;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use gts_gateway_document::{self as document, Fault, Faults, FilePath, Located, Node, Span};
use gts_gateway_engine::route::RouteEntry;
use gts_gateway_engine::{CheckEntry, EventLimits, Masking, MigrationEntry};
use gts_gateway_files as files;
use gts_gateway_policy::{Combine, Mode};
use gts_gateway_registry::settings::RegistryConfig;
use gts_gateway_telemetry::settings::{AuditConfig, TelemetryConfig};
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use admin::AdminConfig;
pub(crate) use dead_letter::DeadLetterTarget;
pub(crate) use proxy::{Proxy, ProxyKind};
pub(crate) use sink::{Sink, SinkKind};
pub(crate) use source::{Source, SourceKind};

/// The configuration of a gts-gateway. Paths are relative to its file.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Config {
    /// The listener for probes, metrics, the registry's APIs and the console.
    pub(crate) admin: AdminConfig,
    /// How events name their type, and how large they may be.
    pub(crate) events: EventLimits,
    /// Where schemas come from, and which are accepted.
    pub(crate) registry: RegistryConfig,
    /// Policy files, or folders of them.
    pub(crate) policies: Vec<FilePath>,
    /// How several matching rules combine into one decision.
    pub(crate) combine: Combine,
    /// Whether rejections are enforced or only reported. A source or a rule may override it.
    pub(crate) mode: Mode,
    /// The key of masks that hash.
    pub(crate) masking: Masking,
    /// Where events come from, by name.
    pub(crate) sources: BTreeMap<String, Located<Source>>,
    /// Listeners that stand between a broker and its clients, by name.
    pub(crate) proxies: BTreeMap<String, Located<Proxy>>,
    /// Where events go, by name.
    pub(crate) sinks: BTreeMap<String, Located<Sink>>,
    /// Which events go to which sink.
    pub(crate) routes: Vec<RouteEntry>,
    /// Rules in CEL that an event must meet, beyond its schema.
    pub(crate) checks: Vec<CheckEntry>,
    /// How events of one major become events of another.
    pub(crate) migrations: Vec<MigrationEntry>,
    /// Where rejected events are kept. A broker source needs this.
    pub(crate) dead_letter: Option<DeadLetterTarget>,
    /// The audit log. Without this key none is kept.
    pub(crate) audit: Option<AuditConfig>,
    /// Limits on metrics, and the export of traces.
    pub(crate) telemetry: TelemetryConfig,
    #[serde(skip)]
    pub(crate) path: PathBuf,
    /// The parsed file, used to locate faults.
    #[serde(skip)]
    document: Option<Node>,
}

impl Config {
    /// Reads and verifies a file, without using the network. If it adds an error to `faults`, parts
    /// of the result may be missing.
    pub(crate) fn load(path: &Path, faults: &mut Faults) -> Option<Self> {
        let mut documents = faults.take(files::read_documents(path))?.into_iter();
        let empty = || {
            Fault::error("the file is empty")
                .in_file(path)
                .help("`gts-gateway init` writes a working one")
        };
        let mut document = faults.take(documents.next().ok_or_else(empty))?;
        if let Some(second) = documents.next() {
            faults.push(
                Fault::error("a configuration is one YAML document, and this is a second")
                    .at(&second.span),
            );
        }
        document::expand_environment(&mut document, &|name| std::env::var(name).ok(), faults);
        let config: Self = document::deserialize(&document, &files::Disk, faults)?;
        let mut config = Self {
            path: path.to_owned(),
            document: Some(document),
            ..config
        };
        config
            .registry
            .set_default_store(path.parent().unwrap_or(Path::new("")));
        config.verify(faults);
        Some(config)
    }

    /// Whether a source only observes: it says so, or it is in shadow mode with nowhere to send events.
    pub(crate) fn observes(&self, source: &Source) -> bool {
        source.observe
            || (source.mode.unwrap_or(self.mode) == Mode::Shadow
                && self.routes.is_empty()
                && self.dead_letter.is_none())
    }

    /// The place of the value at a JSON Pointer, or of the nearest one around it.
    pub(crate) fn span(&self, pointer: &str) -> Span {
        self.document.as_ref().map_or_else(
            || Span::file(&self.path),
            |document| document.span_at(pointer).clone(),
        )
    }

    /// The raw value under a key, even if it failed to deserialize.
    fn written(&self, key: &str) -> Option<&Node> {
        self.document.as_ref()?.get(key)
    }

    /// The names of all sinks, faulty ones too.
    fn sink_names(&self) -> impl Iterator<Item = &str> {
        self.written("sinks").into_iter().flat_map(Node::keys)
    }
}
