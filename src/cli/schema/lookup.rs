//! Where a `schema` command finds its types: [`Folders`] given to it, or the configured registry.

use std::path::PathBuf;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use gts_gateway_registry::Registry;
use gts_gateway_registry::settings::{Admission, RegistryConfig, StoreConfig};
use gts_gateway_schema::Mode;

use crate::cli::{Failure, Global, block_on};

#[derive(clap::Args)]
pub(super) struct Folders {
    /// Take the schemas of this folder, and read no configuration; may be repeated
    #[arg(long = "dir", value_name = "DIR")]
    dirs: Vec<PathBuf>,
}

impl Folders {
    pub(super) fn are_given(&self) -> bool {
        !self.dirs.is_empty()
    }

    /// The registry settings. With `--dir`, no compatibility mode applies.
    pub(super) fn config(&self, global: &Global) -> Result<RegistryConfig, Failure> {
        if !self.are_given() {
            return Ok(global.config()?.registry);
        }
        let dirs = self.dirs.iter().cloned().map(Into::into).collect();
        Ok(RegistryConfig {
            dirs,
            compatibility: Mode::None,
            ..RegistryConfig::default()
        })
    }
}

/// The same registry with its faulty types kept, for the commands that explain faults.
pub(super) fn with_deferred_admission(config: RegistryConfig) -> RegistryConfig {
    RegistryConfig {
        admission: Admission::Deferred,
        ..config
    }
}

/// Reads the folders and the store, and fetches any missing `wanted` type from the remote registry.
pub(crate) fn open(config: &RegistryConfig, wanted: &[IdBuf]) -> Result<Arc<Registry>, Failure> {
    let mut faults = Faults::default();
    let registry = match config.store {
        Some(StoreConfig::Nats(_)) => {
            block_on(async { Ok(Registry::open(config, &mut faults).await) })?
        }
        _ => Registry::load(config, &mut faults),
    };
    let mut errors = Faults::default();
    errors.extend(
        faults
            .into_vec()
            .into_iter()
            .filter(|fault| fault.is_error()),
    );
    if !errors.is_empty() {
        return Err(errors.into());
    }
    if registry.has_remote() && !wanted.is_empty() {
        block_on(fetch(&registry, wanted))?;
    }
    Ok(registry)
}

/// Fetches `ids` from the remote registry into the catalog, if it has them.
pub(super) async fn fetch(registry: &Arc<Registry>, ids: &[IdBuf]) -> Result<(), Failure> {
    for id in ids {
        registry
            .fetch(id)
            .await
            .map_err(|outage| format!("cannot fetch `{id}`: {outage}"))?;
    }
    Ok(())
}

/// Says that `id` is not registered, and which identifier was probably meant.
pub(super) fn not_registered(registry: &Registry, id: &IdBuf) -> String {
    let current = registry.current();
    let known = current
        .entities()
        .map(|entity| entity.definition.id.as_str());
    match gts_gateway_document::nearest(id.as_str(), known) {
        Some(near) => format!("`{id}` is not registered; did you mean `{near}`?"),
        None => format!("`{id}` is not registered"),
    }
}
