//! Builds the [`GatewayState`] of a configuration.

use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_engine::Snapshot;
use gts_gateway_policy::Mode;
use gts_gateway_registry::Registry;
use gts_gateway_state::{GatewayState, SourceSettings, Sources};
use gts_gateway_telemetry::{Audit, Telemetry, log_faults};

use super::Rules;
use crate::config::Config;

/// Builds the state for an offline command. It loads what `check` loads, and writes no audit log.
pub(crate) fn offline_state(config: &Config) -> Result<Arc<GatewayState>, Faults> {
    let mut faults = Faults::default();
    let registry = Registry::load(&config.registry, &mut faults);
    state_over(config, &registry, faults)
}

/// The same over a registry that the caller has opened, with the `faults` of that.
pub(crate) fn state_over(
    config: &Config,
    registry: &Arc<Registry>,
    mut faults: Faults,
) -> Result<Arc<GatewayState>, Faults> {
    let rules = Rules::read(config, config, &mut faults);
    let snapshot = rules.bind(config, registry.catalog(), registry, &mut faults);
    faults.into_result()?;
    build(config, snapshot, registry, Audit::default())
}

/// Builds the state for a command that sends events. It opens the registry's store and the audit
/// log, as `run` does.
pub(crate) async fn online_state(config: &Config) -> Result<Arc<GatewayState>, Faults> {
    let mut faults = Faults::default();
    let rules = Rules::read(config, config, &mut faults);
    Ok(open_state(config, rules, faults).await?.0)
}

/// Opens the registry and the audit log. It logs the warnings, including those in `faults`.
pub(crate) async fn open_state(
    config: &Config,
    rules: Rules,
    mut faults: Faults,
) -> Result<(Arc<GatewayState>, Arc<Registry>), Faults> {
    let registry = Registry::open(&config.registry, &mut faults).await;
    let snapshot = rules.bind(config, registry.catalog(), &registry, &mut faults);
    log_faults(&faults.into_result()?);
    let audit = Audit::open(config.audit.as_ref())?;
    Ok((build(config, snapshot, &registry, audit)?, registry))
}

fn build(
    config: &Config,
    snapshot: Snapshot,
    registry: &Arc<Registry>,
    audit: Audit,
) -> Result<Arc<GatewayState>, Faults> {
    let telemetry = Telemetry::new(&config.telemetry)?;
    let state = GatewayState::new(
        snapshot,
        source_settings(config),
        registry.clone(),
        telemetry,
        audit,
    );
    registry.attach(&state);
    Ok(state)
}

pub(super) fn source_settings(config: &Config) -> Sources {
    let sources = config.sources.iter().map(|(name, source)| {
        let observes = config.observes(source);
        let settings = SourceSettings {
            observes,
            mode: if observes {
                Mode::Shadow
            } else {
                source.mode.unwrap_or(config.mode)
            },
            default_type: source.default_type.clone(),
            signature: source.signature,
            ..SourceSettings::default()
        };
        (name.clone(), settings)
    });
    let proxies = config.proxies.iter();
    let proxies = proxies.map(|(name, proxy)| (name.clone(), proxy.settings.reloaded(config.mode)));
    Sources::new(config.mode, sources.chain(proxies))
}
