//! [`Global`]: the option that every command takes, and the configuration that it names.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_engine::Snapshot;
use gts_gateway_registry::settings::StoreConfig;
use gts_gateway_state::GatewayState;

use super::Failure;
use super::schema::open_registry;
use crate::config::Config;
use crate::runtime::{load_offline, offline_state, state_over};

const DEFAULT_PATHS: [&str; 2] = ["gateway.yaml", "config/gateway.yaml"];

#[derive(Debug, clap::Args)]
pub(crate) struct Global {
    /// The configuration [default: gateway.yaml, then config/gateway.yaml]
    #[arg(short = 'c', long = "config", value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

impl Global {
    /// The configuration's path. A path given with `-c` need not exist.
    pub(crate) fn path(&self) -> Result<PathBuf, Fault> {
        let default_path = || {
            DEFAULT_PATHS
                .into_iter()
                .map(Path::new)
                .find(|path| path.exists())
                .map(Path::to_owned)
        };
        self.config.clone().or_else(default_path).ok_or_else(|| {
            Fault::error("there is no gateway.yaml or config/gateway.yaml here")
                .help("name one with `-c FILE`, or write one with `gts-gateway init`")
        })
    }

    /// Whether `-c` was given.
    pub(crate) fn names_config(&self) -> bool {
        self.config.is_some()
    }

    /// Whether `-c` was given, or a configuration exists at a default path.
    pub(crate) fn has_config(&self) -> bool {
        self.path().is_ok()
    }

    pub(crate) fn config(&self) -> Result<Config, Failure> {
        let mut faults = Faults::default();
        match Config::load(&self.path()?, &mut faults) {
            Some(config) if !faults.has_errors() => Ok(config),
            Some(config) => {
                load_offline(&config, &mut faults);
                Err(faults.into())
            }
            None => Err(faults.into()),
        }
    }

    /// Policies, routes and schemas.
    pub(crate) fn snapshot(&self) -> Result<Arc<Snapshot>, Failure> {
        Ok(command_state(&self.config()?)?.snapshot())
    }
}

/// The state for a command that sends nothing. It connects only to a NATS store, to read its types.
pub(crate) fn command_state(config: &Config) -> Result<Arc<GatewayState>, Failure> {
    Ok(match config.registry.store {
        Some(StoreConfig::Nats(_)) => state_over(
            config,
            &open_registry(&config.registry, &[])?,
            Faults::default(),
        )?,
        _ => offline_state(config)?,
    })
}
