//! Loads a configuration into a snapshot, and collects every fault. Main type: [`Rules`].

use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_engine::route::Routes;
use gts_gateway_engine::{Checks, Migrations, Snapshot, review, unmatched_masks};
use gts_gateway_listener::EndpointConfig;
use gts_gateway_policy::Policies;
use gts_gateway_registry::Registry;
use gts_gateway_registry::settings::StoreConfig;
use gts_gateway_schema::Catalog;

use super::read_policies;
use crate::config::{Config, SourceKind};

/// The parts of a snapshot that do not come from the registry.
pub(crate) struct Rules {
    policies: Policies,
    routes: Routes,
    checks: Checks,
    migrations: Migrations,
}

impl Rules {
    /// Reads the policies and routes. Routes are verified against the sinks and sources of
    /// `running`.
    pub(crate) fn read(config: &Config, running: &Config, faults: &mut Faults) -> Self {
        let mut own = Faults::default();
        let policies = read_policies(&config.policies, config.combine, &mut own);
        if !own.has_errors() {
            config.verify_principals(&policies, faults);
        }
        faults.extend(own.into_vec());
        Self {
            policies,
            routes: running.compile_routes(&config.routes, faults),
            checks: Checks::compile(&config.checks, faults),
            migrations: Migrations::compile(&config.migrations, faults)
                .with_unread_store(matches!(config.registry.store, Some(StoreConfig::Nats(_)))),
        }
    }

    pub(super) fn bind(
        self,
        config: &Config,
        catalog: Catalog,
        registry: &Registry,
        faults: &mut Faults,
    ) -> Snapshot {
        config.verify_default_types(&catalog, faults);
        let snapshot = Snapshot::new(
            self.policies,
            self.routes,
            catalog,
            config.events.clone(),
            registry.has_remote(),
        )
        .with_remote_subjects(registry.remote_subject_types());
        let snapshot = snapshot.with_mask_key(config.masking.compile(faults));
        let snapshot = snapshot.with_checks(self.checks);
        let snapshot = snapshot.with_migrations(self.migrations);
        faults.extend(review(&snapshot));
        snapshot
    }
}

/// Loads policies, routes and schemas without using the network.
pub(crate) fn load_offline(config: &Config, faults: &mut Faults) -> (Snapshot, Arc<Registry>) {
    let rules = Rules::read(config, config, faults);
    let registry = Registry::load(&config.registry, faults);
    (
        rules.bind(config, registry.catalog(), &registry, faults),
        registry,
    )
}

/// Finds every fault that can be found without a network, for the `check` command.
pub(crate) fn check(path: &Path, faults: &mut Faults) -> Option<(Config, Snapshot)> {
    let config = Config::load(path, faults)?;
    let (snapshot, _) = load_offline(&config, faults);
    faults.extend(unmatched_masks(&snapshot));
    admin_endpoint(&config).verify_files(faults);
    for source in config.sources.values() {
        if let SourceKind::Http(http) = &source.kind {
            http.endpoint().verify_files(faults);
        }
    }
    for proxy in config.proxies.values() {
        proxy.settings.endpoint().verify_files(faults);
    }
    Some((config, snapshot))
}

pub(crate) fn admin_endpoint(config: &Config) -> EndpointConfig<'_> {
    EndpointConfig::new(
        &config.admin.listen,
        config.admin.tls.as_ref(),
        &config.admin.jwt,
    )
}
