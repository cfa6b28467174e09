//! `schema import`: brings in a Confluent registry, or files of schemas without GTS identifiers.

mod asyncapi;
mod candidate;
mod collection;
mod confluent;
mod destination;
mod event_names;
mod naming;
mod order;
mod plan;
mod report;

use std::path::{Path, PathBuf};

use self::collection::Collection;
use self::destination::Destination;
use self::event_names::Place;
use self::naming::Overrides;
use self::plan::Plan;
use self::report::{Action, Report, Settings};
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Bring in a Confluent registry, or schemas that have no GTS identifiers
///
/// Files may be JSON Schema, Iglu, Avro, Protobuf, XSD or AsyncAPI. Each schema gets an identifier,
/// and each of its versions a minor, or a new major where it is not compatible. A registry keeps
/// its subjects, versions and ids. Running it again adds only what is new.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema import legacy/ --vendor acme --dry-run
  gts-gateway schema import asyncapi.yaml --out schemas/ --named-by cloudevent:type
  gts-gateway schema import http://registry:8081

Exits with 1 if a schema does not fit. All others are still imported.")]
pub(super) struct Args {
    /// A folder, a file, or the URL of a Confluent-style registry
    source: String,
    #[command(flatten)]
    overrides: Overrides,
    /// Write files into this folder, and leave the configured store alone
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Where events hold their schema's own name: cloudevent:type, header:NAME or field:PATH
    #[arg(long, value_name = "PLACE", value_parser = Place::parse)]
    named_by: Option<Place>,
    /// Write the settings that map names to types into this file, and do not print them
    #[arg(long, value_name = "FILE")]
    mappings: Option<PathBuf>,
    /// Show what would be imported, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    login: confluent::Login,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let is_registry = args.source.starts_with("http://") || args.source.starts_with("https://");
    if is_registry && (args.out.is_some() || args.named_by.is_some()) {
        let message = "--out and --named-by are for files: a registry's ids need the store, and name the types";
        return Err(message.into());
    }
    let destination = Destination::new(args.out.as_deref(), args.dry_run, global)?;
    let report = match is_registry {
        true => confluent::import(
            &args.source,
            &args.login,
            &args.overrides,
            &destination,
            args.dry_run,
        )?,
        false => import_files(&args, &destination)?,
    };
    let file = args.mappings.as_ref().filter(|_| !args.dry_run);
    if let Some((file, settings)) = file.zip(report.settings.as_ref()) {
        std::fs::write(file, format!("{}\n", settings.yaml))
            .map_err(|error| format!("cannot write {}: {error}", file.display()))?;
    }
    if args.json {
        print_json(&report.to_json(args.dry_run));
        return Ok(report.is_ok().into());
    }
    print(report.describe(args.dry_run));
    match (&report.settings, file) {
        (None, _) => {}
        (Some(_), Some(file)) => print(format!("add {} to the configuration", file.display())),
        (Some(it), None) => print(format!("\n# Add this to the configuration.\n{}", it.yaml)),
    }
    Ok(report.is_ok().into())
}

fn import_files(args: &Args, destination: &Destination) -> Result<Report, Failure> {
    let source = Path::new(&args.source);
    if !source.exists() {
        return Err(format!(
            "{} does not exist, and is no http or https URL",
            args.source
        )
        .into());
    }
    let mut collection = Collection::read(source, args.out.as_deref())?;
    let series = collection.series(&args.overrides);
    let Plan {
        entries,
        definitions,
        mappings,
    } = Plan::new(
        collection,
        &series,
        &destination.state()?,
        args.named_by.as_ref(),
    );
    if entries.iter().all(|it| it.action == Action::PassedOver) {
        return Err(format!("{} holds no schema without a GTS identifier", args.source).into());
    }
    if !args.dry_run && !definitions.is_empty() {
        destination.add(definitions)?;
    }
    let ambiguous = |name| format!("several types have the name `{name}`, so it is not mapped");
    Ok(Report {
        entries,
        checks: Vec::new(),
        warnings: mappings.ambiguous().map(ambiguous).collect(),
        settings: (!mappings.is_empty()).then(|| Settings {
            json: ("names", mappings.to_json()),
            yaml: mappings.to_string(),
        }),
    })
}
