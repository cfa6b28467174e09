//! The `registry` section: [`RegistryConfig`].

mod remote;

use std::path::Path;

use gts_gateway_document::{Fault, Faults, FilePath, Located, Span};
use gts_gateway_files as files;
use gts_gateway_id::Pattern;
use gts_gateway_nats_client::{NatsAuth, NatsTls, NatsUrl, verify_server};
use gts_gateway_schema::{Formats, Mode, Rules};
use schemars::JsonSchema;
use serde::Deserialize;

pub use self::remote::{ConfluentConfig, RemoteApi, RemoteConfig};

/// Where types and instances come from, and the rules for accepting them.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RegistryConfig {
    /// Folders of schemas and instances, read recursively and never written.
    pub dirs: Vec<FilePath>,
    /// Where API writes are stored. By default, `registry.db` beside this file, created at the
    /// first write.
    pub store: Option<StoreConfig>,
    /// A registry to ask for the types that this one does not have.
    pub remote: Option<RemoteConfig>,
    /// Confluent-style subjects.
    pub confluent: ConfluentConfig,
    /// How a minor must relate to the other minors of its major. By default, `backward`.
    pub compatibility: Mode,
    /// How compatibility is decided. By default, `spec`.
    pub rules: Rules,
    /// Another compatibility mode for some types. The most specific pattern wins.
    pub overrides: Vec<Override>,
    /// How a faulty type or instance is handled. By default, `immediate`.
    pub admission: Admission,
    /// Whether the `format` keyword is enforced. By default, `assert`.
    pub formats: Formats,
    /// What a deprecated type's `removal` does once it is past. By default, `report`.
    pub removal: Removal,
}

impl Default for RegistryConfig {
    fn default() -> Self {
        Self {
            dirs: Vec::new(),
            store: None,
            remote: None,
            confluent: ConfluentConfig::default(),
            compatibility: Mode::Backward,
            rules: Rules::Spec,
            overrides: Vec::new(),
            admission: Admission::Immediate,
            formats: Formats::Assert,
            removal: Removal::Report,
        }
    }
}

/// How a faulty type or instance is handled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Admission {
    /// It is refused.
    Immediate,
    /// It is kept, and passes no event while it is faulty.
    Deferred,
}

/// What a deprecated type's `removal` does once it is past.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Removal {
    /// Its events still pass.
    Report,
    /// Producers may no longer write it.
    Enforce,
}

/// A compatibility mode for the types that a pattern matches.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Override {
    /// The types that the override applies to.
    #[serde(rename = "match")]
    pub pattern: Located<Pattern>,
    /// The compatibility mode for those types.
    pub compatibility: Option<Mode>,
    /// How compatibility is decided for those types.
    pub rules: Option<Rules>,
}

/// Where API writes are kept.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(tag = "type")]
pub enum StoreConfig {
    /// A file, for one machine.
    Sqlite(SqliteStore),
    /// A JetStream key-value bucket, for replicas.
    Nats(Box<NatsStore>),
}

/// A SQLite store.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SqliteStore {
    /// The database file, created at the first write.
    pub path: FilePath,
}

/// A JetStream key-value store.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsStore {
    /// The NATS server.
    pub url: NatsUrl,
    /// The bucket, created if it is missing.
    #[serde(default = "default_bucket")]
    pub bucket: String,
    /// The replica count of a bucket that the gateway creates.
    #[serde(default = "default_replicas")]
    pub(crate) replicas: usize,
    /// Credentials for the server.
    #[serde(default)]
    pub auth: NatsAuth,
    /// TLS for the connection to the server.
    #[serde(default)]
    pub tls: NatsTls,
}

fn default_bucket() -> String {
    "gts-registry".to_owned()
}

fn default_replicas() -> usize {
    1
}

impl RegistryConfig {
    /// Sets the default `store`, in the configuration's `folder`, if none is configured.
    pub fn set_default_store(&mut self, folder: &Path) {
        let path = files::normalize(&folder.join("registry.db")).into();
        self.store
            .get_or_insert(StoreConfig::Sqlite(SqliteStore { path }));
    }

    /// Whether a type that is not registered here may be in a remote registry.
    pub fn has_remote(&self) -> bool {
        self.remote.is_some() || self.confluent.url.is_some()
    }

    /// Reports faults in the section, which is at `span`.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        for (index, later) in self.overrides.iter().enumerate() {
            let mut earlier = self.overrides.iter().take(index);
            if earlier.any(|other| {
                other.pattern == later.pattern && other.compatibility != later.compatibility
            }) {
                let message = format!(
                    "`{}` already has an override with another mode",
                    later.pattern
                );
                faults.push(Fault::error(message).at(&later.pattern.span));
            }
        }
        self.confluent.verify(span, faults);
        if let Some(StoreConfig::Nats(store)) = &self.store {
            store.verify(span, faults);
        }
        if let Some(remote) = &self.remote {
            remote.verify(faults);
        }
    }
}

impl NatsStore {
    fn verify(&self, span: &Span, faults: &mut Faults) {
        verify_server(&self.url, &self.auth, &self.tls, span, faults);
        let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
        if self.bucket.is_empty() || !self.bucket.chars().all(allowed) {
            let fault = Fault::error(format!("`{}` is no name for a bucket", self.bucket));
            faults.push(fault.at(span).help("use letters, digits, `-` and `_`"));
        }
        if !(1..=5).contains(&self.replicas) {
            faults.push(Fault::error("the store's `replicas` must be from 1 to 5").at(span));
        }
    }
}
