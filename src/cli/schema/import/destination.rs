//! Where imported types go: the configured store, or a folder. The main type is [`Destination`].

use std::path::{Path, PathBuf};

use gts_gateway_document::{Fault, Faults};
use gts_gateway_registry::settings::{ConfluentConfig, RegistryConfig};
use gts_gateway_registry::{
    OnFault, Registry, RegistryState, Transaction, WriteError, WriteOptions,
};
use gts_gateway_schema::Definition;

use crate::cli::schema::open_registry;
use crate::cli::transfer::files::{files_of, write_all};
use crate::cli::{Failure, Global, block_on};

/// A registry to import into.
pub(super) struct Destination {
    config: RegistryConfig,
    /// Set if the types become files there.
    folder: Option<PathBuf>,
}

impl Destination {
    /// A folder, and a dry run, need no configuration. With one, its compatibility settings apply.
    pub(super) fn new(
        folder: Option<&Path>,
        is_dry_run: bool,
        global: &Global,
    ) -> Result<Self, Failure> {
        let mut config = match global.has_config() {
            true => global.config()?.registry,
            false if folder.is_some() || is_dry_run => RegistryConfig::default(),
            false => {
                let fault =
                    Fault::error("there is no gateway.yaml here, and so no store to import into");
                return Err(fault
                    .help("name one with `-c FILE`, or write files with `--out DIR`")
                    .into());
            }
        };
        config.remote = None;
        if let Some(folder) = folder {
            config.dirs = Vec::from_iter(folder.exists().then(|| folder.to_owned().into()));
            config.store = None;
        }
        let folder = folder.map(Path::to_owned);
        Ok(Self { config, folder })
    }

    /// The configured types of subjects, and the configured registry that has them.
    pub(super) fn confluent(&self) -> &ConfluentConfig {
        &self.config.confluent
    }

    /// What it holds now.
    pub(super) fn state(&self) -> Result<RegistryState, Failure> {
        Ok(open_registry(&self.config, &[])?.current())
    }

    /// Adds all of `definitions`. In the store, that is one write.
    pub(super) fn add(&self, definitions: Vec<Definition>) -> Result<(), Failure> {
        let Some(folder) = &self.folder else {
            return self
                .write(move |tx| tx.register(definitions.clone(), OnFault::Refuse).map(drop));
        };
        let files = definitions.iter().map(|it| files_of(folder, it));
        Ok(write_all(
            folder,
            &files.collect::<Result<Vec<_>, _>>()?.concat(),
        )?)
    }

    /// Applies `change` to the store. A gateway that runs on it sees the change at its next poll.
    pub(super) fn write<T: Send + 'static>(
        &self,
        change: impl FnMut(&mut Transaction) -> Result<T, WriteError> + Send + 'static,
    ) -> Result<T, Failure> {
        block_on(async {
            let mut faults = Faults::default();
            let registry = Registry::open(&self.config, &mut faults).await;
            faults.into_result()?;
            let written = registry.write(WriteOptions::default(), change).await;
            Ok(written.map_err(|error| format!("nothing was imported: {error}"))?)
        })
    }
}
