//! `schema push`: registers the schemas in files with a running registry.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_document::{self as document, Fault, Faults, Syntax};
use gts_gateway_files as files;
use gts_gateway_id::IdBuf;
use gts_gateway_registry::library::{bind_beside, read_files};
use gts_gateway_registry::locate;
use gts_gateway_schema::Definition;
use http::Method;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::Connection;
use super::client::RegistryClient;
use super::manifest::Manifest;
use crate::cli::output::counted;
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Register schemas with a running gateway
///
/// Takes folders and files as `registry.dirs` holds them, and xRegistry documents. All GTS types
/// and instances go in one request, in any order, so either all are registered or none. Each
/// xRegistry document is one more such request. Pushing the same files again changes nothing.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  gts-gateway schema push schemas/
  GTS_TOKEN=... gts-gateway schema push --url https://registry.example:9464 orders.xreg.json")]
pub(crate) struct Args {
    /// Folders of schemas, single files, or xRegistry documents
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    connection: Connection,
    /// Judge each request, and register nothing
    #[arg(long)]
    dry_run: bool,
    /// Register a minor though a route's cast can then fail
    #[arg(long)]
    force: bool,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

/// The `schemagroups` of one request.
struct Batch {
    origin: String,
    groups: Box<RawValue>,
}

#[derive(Default, Serialize)]
struct Outcome {
    ok: bool,
    schemas: usize,
    versions: usize,
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    if let Some(path) = args.paths.iter().find(|path| !path.exists()) {
        return Err(format!("{} does not exist", path.display()).into());
    }
    let server = RegistryClient::new(args.connection, global)?;
    let mut faults = Faults::default();
    let batches = gather(&args.paths, &mut faults);
    let warnings = faults
        .iter()
        .filter(|fault| !fault.is_error())
        .map(|fault| match &fault.span {
            Some(span) => format!("{span}: {}", fault.message),
            None => fault.message.clone(),
        });
    let mut outcome = Outcome {
        warnings: warnings.collect(),
        ..Outcome::default()
    };
    if faults.has_errors() {
        let errors: Vec<String> = faults
            .iter()
            .filter(|fault| fault.is_error())
            .map(Fault::to_string)
            .collect();
        outcome.error = Some(errors.join("\n"));
    } else if batches.is_empty() {
        outcome.error = Some("found no schema with a GTS id, and no xRegistry document".to_owned());
    } else {
        let flags = [
            ("ignoreepoch", true),
            ("dry_run", args.dry_run),
            ("force", args.force),
        ];
        let query: Vec<_> = flags
            .iter()
            .filter(|it| it.1)
            .map(|it| (it.0, ""))
            .collect();
        send(&server, batches, &query, &mut outcome)?;
    }
    outcome.ok = outcome.error.is_none();
    if args.json {
        print_json(&outcome);
    } else {
        let warnings = outcome
            .warnings
            .iter()
            .map(|warning| format!("warning: {warning}"));
        let refusal = outcome
            .error
            .iter()
            .map(|error| format!("refused: {error}"));
        let summary = format!(
            "{} {} of {}",
            if args.dry_run { "would push" } else { "pushed" },
            counted(outcome.versions, "version"),
            counted(outcome.schemas, "schema")
        );
        print(
            warnings
                .chain(Some(summary).filter(|_| outcome.ok || outcome.versions > 0))
                .chain(refusal)
                .collect::<Vec<_>>()
                .join("\n"),
        );
    }
    Ok(if outcome.ok { Answer::Yes } else { Answer::No })
}

fn send(
    server: &RegistryClient,
    batches: Vec<Batch>,
    query: &[(&str, &str)],
    outcome: &mut Outcome,
) -> Result<(), Failure> {
    for Batch { origin, groups } in batches {
        // PATCH leaves alone the attributes that others gave to a group or a version.
        match server.call(
            Method::PATCH,
            "schemagroups",
            query,
            Some(groups.get().to_owned()),
        )? {
            Ok(reply) => outcome.warnings.extend(reply.warnings),
            Err(reason) => {
                outcome.error = Some(format!("{origin}: {reason}"));
                break;
            }
        }
        let groups: BTreeMap<String, Value> =
            serde_json::from_str(groups.get()).unwrap_or_default();
        for schema in groups
            .values()
            .filter_map(|group| group.get("schemas")?.as_object())
            .flat_map(|schemas| schemas.values())
        {
            outcome.schemas += 1;
            outcome.versions += schema
                .get("versions")
                .and_then(Value::as_object)
                .map_or(1, |versions| versions.len());
        }
    }
    Ok(())
}

fn gather(paths: &[PathBuf], faults: &mut Faults) -> Vec<Batch> {
    let mut definitions: BTreeMap<IdBuf, Definition> = BTreeMap::new();
    let (mut batches, mut manifests, mut admitted) = (Vec::new(), BTreeMap::new(), BTreeSet::new());
    let mut files: Vec<PathBuf> = paths
        .iter()
        .flat_map(|path| files::list(path, faults))
        .collect();
    files.retain(|file| {
        let batch = registry_document(file).map(|groups| Batch {
            origin: file.display().to_string(),
            groups,
        });
        batch.map(|batch| batches.push(batch)).is_none()
    });
    for (file, definition) in read_files(&files, paths.to_vec(), faults) {
        // A file that is named by itself may need files that are not.
        let definition = match paths.contains(&file) {
            true => faults.take(bind_beside(&file, definition, false)),
            false => Some(definition),
        };
        let Some(definition) = definition else {
            continue;
        };
        let folder = file.parent().unwrap_or(&file).to_owned();
        let manifest =
            (manifests.entry(folder)).or_insert_with_key(|it: &PathBuf| Manifest::of(it));
        admitted.extend(manifest.has(&file).then(|| definition.id.clone()));
        match definitions.get(&definition.id) {
            Some(first) if !first.same_content(&definition) => {
                faults.push(definition.fault("", "another file defines it with different content"));
            }
            _ => drop(definitions.insert(definition.id.clone(), definition)),
        }
    }
    let names: Vec<_> = paths
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    let own = (!definitions.is_empty()).then(|| Batch {
        origin: names.join(", "),
        groups: as_groups(definitions.values(), &admitted),
    });
    own.into_iter().chain(batches).collect()
}

/// The `schemagroups` of a file that is an xRegistry document. JSON is passed on unmodified.
fn registry_document(file: &Path) -> Option<Box<RawValue>> {
    #[derive(Deserialize)]
    struct Registry {
        schemagroups: Box<RawValue>,
    }
    let syntax = Syntax::of(file)?;
    let text = files::read_text(file)
        .ok()
        .filter(|text| text.contains("schemagroups"))?;
    if let Ok(Registry { schemagroups }) = serde_json::from_str(&text) {
        return text.trim_start().starts_with('{').then_some(schemagroups);
    }
    to_raw_value(
        &document::parse(&text, syntax, file)
            .ok()?
            .first()?
            .get("schemagroups")?
            .to_json(),
    )
    .ok()
}

fn as_groups<'a>(
    definitions: impl Iterator<Item = &'a Definition>,
    admitted: &BTreeSet<IdBuf>,
) -> Box<RawValue> {
    type Collection<T> = BTreeMap<&'static str, BTreeMap<String, T>>;
    let mut groups: BTreeMap<String, Collection<Collection<Value>>> = BTreeMap::new();
    for definition in definitions {
        let id = definition.id.as_id();
        let address = locate(id);
        // In base64 a document keeps its bytes, and adds no nesting to the request.
        let mut version = json!({"gtsid": id, "gtsadmitted": admitted.contains(&definition.id), "schemabase64": STANDARD.encode(&*definition.text)});
        if let Some(version) = version.as_object_mut().filter(|_| id.is_type()) {
            version.insert(
                "format".to_owned(),
                definition.format.name(&definition.text).into(),
            );
            let imports = definition.import_entries();
            if !imports.is_empty() {
                version.insert("gtsimports".to_owned(), json!(imports));
            }
        }
        let schemas = groups
            .entry(address.group)
            .or_default()
            .entry("schemas")
            .or_default();
        schemas
            .entry(address.schema)
            .or_default()
            .entry("versions")
            .or_default()
            .insert(address.version, version);
    }
    to_raw_value(&groups).unwrap_or_default()
}
