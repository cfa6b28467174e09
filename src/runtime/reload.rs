//! Applies changed policies, routes, schemas and certificates, all or nothing.
//! Main type: [`Reloader`].

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use gts_gateway_document::{Faults, Syntax};
use gts_gateway_listener::Security;
use gts_gateway_registry::Registry;
use gts_gateway_schema::Format;
use gts_gateway_state::GatewayState;
use gts_gateway_telemetry::log_faults;

use super::fingerprint::{Fingerprint, has_changed_since};
use super::load::Rules;
use super::state::source_settings;
use crate::config::Config;

/// Files are polled this often, or less often if polling would take much of a core.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(200);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A change is applied once the files are unchanged for this long, so that a partial write is not.
const DEBOUNCE: Duration = Duration::from_millis(100);

/// The state of the files that a reload reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ConfigFingerprint {
    /// The configuration and the policies.
    rules: Fingerprint,
    schemas: Fingerprint,
}

impl ConfigFingerprint {
    pub(crate) fn of(config: &Config) -> Self {
        let rules: Vec<&Path> = config
            .policies
            .iter()
            .map(AsRef::as_ref)
            .chain([config.path.as_path()])
            .collect();
        let is_document = |file: &Path| Syntax::of(file).is_some();
        let is_schema = |file: &Path| {
            is_document(file)
                || file.extension().is_none()
                || gts_gateway_registry::library::is_companion(file)
                || file
                    .extension()
                    .and_then(|it| Format::from_extension(it.to_str()?))
                    .is_some()
        };
        Self {
            rules: Fingerprint::of(&rules, is_document),
            schemas: Fingerprint::of(&config.registry.dirs, is_schema),
        }
    }
}

pub(crate) struct Reloader {
    state: Arc<GatewayState>,
    registry: Arc<Registry>,
    listeners: Vec<Security>,
    /// The configuration that the process started with, whose sources and sinks are running.
    started: Config,
    /// The configuration that was read last, valid or not. It names the files to watch.
    latest: Config,
    /// The files as the last attempt found them.
    last_attempt: (ConfigFingerprint, Fingerprint),
    /// The fingerprint of the active schema folders. `None` if the last attempt failed.
    schemas: Option<Fingerprint>,
}

impl Reloader {
    /// `files` is the fingerprint that was taken before `config` was applied.
    pub(crate) fn new(
        state: Arc<GatewayState>,
        registry: Arc<Registry>,
        listeners: Vec<Security>,
        config: Config,
        files: ConfigFingerprint,
    ) -> Self {
        let last_attempt = (files, secrets(&state, &listeners));
        Self {
            state,
            registry,
            listeners,
            started: config.clone(),
            latest: config,
            last_attempt,
            schemas: Some(files.schemas),
        }
    }

    fn fingerprints(&self) -> (ConfigFingerprint, Fingerprint) {
        (
            ConfigFingerprint::of(&self.latest),
            secrets(&self.state, &self.listeners),
        )
    }

    /// Reloads on each request and on each change, until `requests` is closed. The process began to
    /// read its files at `began`.
    pub(crate) fn run(mut self, began: SystemTime, requests: &mpsc::Receiver<()>) {
        // The secret files are known only once they are read, which can be long before the start ends.
        let files = secret_files(&self.state, &self.listeners);
        if files.iter().any(|file| has_changed_since(file, began)) {
            self.reload(false);
        }
        let mut pause = MIN_POLL_INTERVAL;
        loop {
            match requests.recv_timeout(pause) {
                Err(RecvTimeoutError::Disconnected) => return,
                Ok(()) => {
                    self.state.audit().reopen();
                    self.reload(true);
                }
                Err(RecvTimeoutError::Timeout) => {
                    let began = Instant::now();
                    let seen = self.fingerprints();
                    pause = (began.elapsed() * 50).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
                    if seen != self.last_attempt {
                        std::thread::sleep(DEBOUNCE);
                        if self.fingerprints() == seen {
                            self.reload(false);
                        }
                    }
                }
            }
        }
    }

    fn reload(&mut self, is_requested: bool) {
        let before = self.fingerprints();
        let mut faults = Faults::default();
        if !self.try_reload(before.0, is_requested, &mut faults) {
            // The files changed while they were read. The next poll tries again.
            return;
        }
        self.listeners
            .iter()
            .for_each(|listener| listener.reload(&mut faults));
        self.last_attempt.1 = before.1;
        faults.sort();
        log_faults(&faults);
        self.state.telemetry().reloaded(!faults.has_errors());
        if faults.has_errors() {
            tracing::error!("the reload failed; the last good configuration keeps serving");
        } else {
            tracing::info!(
                policy_hash = self.state.snapshot().policies().hash(),
                "reloaded"
            );
        }
    }

    /// False if the files changed meanwhile, so that what was read may be a mix of old and new.
    fn try_reload(
        &mut self,
        before: ConfigFingerprint,
        is_requested: bool,
        faults: &mut Faults,
    ) -> bool {
        let Some(config) = Config::load(&self.started.path, faults) else {
            self.last_attempt.0 = before;
            return true;
        };
        let files = ConfigFingerprint::of(&config);
        let registry = &self.registry;
        let rules = Rules::read(&config, &self.started, faults);
        let schemas_changed = is_requested
            || Some(files.schemas) != self.schemas
            || config.registry != self.latest.registry;
        let staged = schemas_changed
            .then(|| registry.reload(&config.registry))
            .transpose();
        let staged = staged
            .map_err(|found| faults.extend(found.into_vec()))
            .unwrap_or_default();
        faults.extend(
            staged
                .iter()
                .flat_map(|staged| staged.warnings().iter().cloned()),
        );
        let catalog = staged
            .as_ref()
            .map_or_else(|| registry.catalog(), |staged| staged.catalog());
        let snapshot = rules.bind(&config, catalog, registry, faults);
        if ConfigFingerprint::of(&self.latest) != before || ConfigFingerprint::of(&config) != files
        {
            return false;
        }
        if faults.has_errors() {
            // The next attempt must read the schemas again, whichever file changes.
            self.schemas = None;
        } else {
            self.state.replace(snapshot, source_settings(&config), || {
                staged
                    .into_iter()
                    .for_each(|staged| drop(registry.commit(staged)))
            });
            self.schemas = Some(files.schemas);
        }
        self.report_restart(&config);
        (self.latest, self.last_attempt.0) = (config, files);
        true
    }

    fn report_restart(&self, new: &Config) {
        let old = &self.started;
        let transports = |config: &Config| -> Vec<_> {
            config
                .sources
                .iter()
                .map(|(name, source)| (name.clone(), source.kind.clone(), source.principal.clone()))
                .collect()
        };
        let changes = [
            ("admin", old.admin != new.admin),
            ("audit", old.audit != new.audit),
            ("dead_letter", old.dead_letter != new.dead_letter),
            (
                "registry.remote",
                old.registry.remote != new.registry.remote,
            ),
            (
                "registry.confluent",
                old.registry.confluent != new.registry.confluent
                    && [old, new]
                        .iter()
                        .any(|it| it.registry.confluent.url.is_some()),
            ),
            ("registry.store", old.registry.store != new.registry.store),
            ("proxies", old.fixed_proxies() != new.fixed_proxies()),
            ("sinks", old.sinks != new.sinks),
            ("sources", transports(old) != transports(new)),
            ("telemetry", old.telemetry != new.telemetry),
        ];
        let keys: Vec<&str> = changes
            .into_iter()
            .filter_map(|(key, changed)| changed.then_some(key))
            .collect();
        self.state.telemetry().restart_required(!keys.is_empty());
        if !keys.is_empty() {
            tracing::warn!(
                keys = keys.join(", "),
                "these changes need a restart, and are not applied"
            );
        }
    }
}

/// Certificates, key sets, and the files that policies read tokens and keys from.
fn secret_files(state: &GatewayState, listeners: &[Security]) -> Vec<PathBuf> {
    let mut files = state.snapshot().policies().secret_files.clone();
    files.extend(listeners.iter().flat_map(Security::files));
    files
}

fn secrets(state: &GatewayState, listeners: &[Security]) -> Fingerprint {
    Fingerprint::of(&secret_files(state, listeners), |_| true)
}
