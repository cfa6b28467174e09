//! `schema compat`: whether two versions, each an [`Operand`], are compatible.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_document::{self as document, Faults};
use gts_gateway_files as files;
use gts_gateway_id::IdBuf;
use gts_gateway_registry::Registry;
use gts_gateway_registry::library::{bind_beside, read_files, read_schema};
use gts_gateway_registry::settings::RegistryConfig;
use gts_gateway_schema::{Catalog, Definition, Mode, Report, Rules, Type, compare};

use super::lookup::{Folders, not_registered, open, with_deferred_admission};
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Say whether a new version of a schema is compatible with an old one
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema compat old.schema.json new.schema.json
  gts-gateway schema compat old.avsc new.avsc --mode full
  gts-gateway schema compat 'gts.x.shop._.order.v1.0~' new.schema.json --rules strict --json

Two files need no configuration: the bases and types that they refer to are looked for beside them.
Exits with 1 if the versions do not meet the mode.")]
pub(super) struct Args {
    /// The old version: a file or a registered identifier
    old: String,
    /// The new version: a file or a registered identifier
    new: String,
    /// Which compatibility rules apply [default: as configured; for two files without -c, spec]
    #[arg(long, value_enum)]
    rules: Option<Rules>,
    /// The mode that decides the exit status [default: as configured; for two files without -c,
    /// backward]
    #[arg(long, value_enum)]
    mode: Option<Mode>,
    #[command(flatten)]
    folders: Folders,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

enum Operand {
    File(PathBuf, Arc<Definition>),
    Registered(IdBuf),
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let operands = [Operand::read(&args.old)?, Operand::read(&args.new)?];
    let wanted: Vec<IdBuf> = operands.iter().flat_map(Operand::needs).collect();
    let has_id = operands
        .iter()
        .any(|operand| matches!(operand, Operand::Registered(_)));
    let is_configured = !args.folders.are_given() && (has_id || global.names_config());
    let config = match is_configured || args.folders.are_given() {
        true => args.folders.config(global)?,
        false => RegistryConfig::default(),
    };
    let registry = open(&with_deferred_admission(config), &wanted)?;
    let [old, new] = &operands;
    let mut versions = (old.compile(&registry, new)?, new.compile(&registry, old)?);
    if !is_configured
        && [&versions.0, &versions.1]
            .iter()
            .any(|version| !version.missing().is_empty())
    {
        // The local configuration may have the missing types. Its modes still do not apply.
        if let Ok(registry) = args
            .folders
            .config(global)
            .and_then(|config| open(&with_deferred_admission(config), &wanted))
        {
            versions = (old.compile(&registry, new)?, new.compile(&registry, old)?);
        }
    }
    let (old, new) = versions;

    let current = registry.current();
    let rules = args.rules.unwrap_or(current.rules(new.id().as_id()));
    let mode = args.mode.unwrap_or(if is_configured {
        current.compatibility(new.id().as_id())
    } else {
        Mode::Backward
    });
    let mut faults = Faults::default();
    faults.extend(
        old.faults()
            .iter()
            .chain(new.faults())
            .filter(|fault| fault.is_error())
            .cloned(),
    );
    let mut report = match compare(&old, &new, rules) {
        Ok(report) => report,
        Err(cause) if faults.is_empty() => return Err(cause.into()),
        Err(_) => return Err(faults.into()),
    };
    report.focus(mode);
    if args.json {
        print_json(&report);
    } else {
        print(describe(&report, mode).join("\n"));
    }
    Ok(if report.satisfies(mode) {
        Answer::Yes
    } else {
        Answer::No
    })
}

impl Operand {
    fn read(text: &str) -> Result<Self, Failure> {
        let path = Path::new(text);
        if path.exists() || !text.starts_with("gts.") && !text.starts_with("gts://") {
            let definition = bind_beside(path, read_schema(path)?, true)?;
            return Ok(Self::File(path.to_owned(), Arc::new(definition)));
        }
        let id = IdBuf::parse(text.trim_start_matches("gts://"));
        Ok(Self::Registered(id.map_err(|error| {
            format!("`{text}` is neither a file nor an identifier: {error}")
        })?))
    }

    /// The types that may have to be fetched from a remote registry.
    fn needs(&self) -> Vec<IdBuf> {
        match self {
            Self::Registered(id) => vec![id.clone()],
            Self::File(_, definition) => {
                let references = definition
                    .references()
                    .into_iter()
                    .map(|(_, target)| target);
                references
                    .chain(definition.id.as_id().parent().map(IdBuf::from))
                    .collect()
            }
        }
    }

    /// A file is compiled by itself, so the two may share one identifier.
    fn compile(&self, registry: &Registry, other: &Self) -> Result<Arc<Type>, Failure> {
        let registered = registry.catalog();
        let definition = match self {
            Self::Registered(id) => {
                return Ok(registered
                    .resolve(id.as_id())
                    .cloned()
                    .ok_or_else(|| not_registered(registry, id))?);
            }
            Self::File(_, definition) => Definition::clone(definition),
        };
        let bound = registry.current().bind(vec![definition], |_| true)?;
        let definition = &Arc::new(bound.into_iter().next().ok_or("the file holds no schema")?);
        let compile = |around: Catalog| {
            let catalog = around.extend([Arc::clone(definition)], &mut Faults::default());
            catalog
                .get(definition.id.as_id())
                .cloned()
                .ok_or_else(|| format!("`{}` is no type", definition.id))
        };
        let alone = compile(registered.clone())?;
        if alone.missing().is_empty() {
            return Ok(alone);
        }
        let mut beside: BTreeMap<_, _> = [other, self]
            .into_iter()
            .flat_map(Self::neighbours)
            .map(|found| (found.id.clone(), found))
            .collect();
        beside.retain(|id, _| registered.definition(id.as_id()).is_none());
        Ok(compile(
            registered.extend(beside.into_values(), &mut Faults::default()),
        )?)
    }

    /// The definitions in the other files of its folder.
    fn neighbours(&self) -> Vec<Definition> {
        let Self::File(path, _) = self else {
            return Vec::new();
        };
        let entries = std::fs::read_dir(files::normalize(path.parent().unwrap_or(path)))
            .into_iter()
            .flatten()
            .flatten();
        let mut files: Vec<PathBuf> = entries
            .map(|entry| entry.path())
            .filter(|file| file.is_file())
            .collect();
        files.sort();
        let found = read_files(&files, Vec::new(), &mut Faults::default());
        found.into_iter().map(|(_, it)| it).collect()
    }
}

fn describe(report: &Report, mode: Mode) -> Vec<String> {
    let yes_no = |holds: bool| if holds { "yes" } else { "no" };
    let mut lines = vec![format!(
        "backward: {}, forward: {}, full: {}",
        yes_no(report.backward),
        yes_no(report.forward),
        yes_no(report.full)
    )];
    for change in &report.changes {
        lines.push(format!("  {change}"));
        lines.extend(
            change
                .warning
                .iter()
                .map(|warning| format!("    warning: {}", document::printable(warning))),
        );
    }
    if let Some((event, version)) = report.counterexample.as_ref().zip(report.accepted_by) {
        lines.push(format!("only the {version} version accepts: {event}"));
    }
    let verdict = if report.satisfies(mode) {
        "compatible"
    } else {
        "incompatible"
    };
    lines.push(format!("{verdict} under the mode `{mode}`"));
    lines
}
