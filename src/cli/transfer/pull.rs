//! `schema pull`: copies a running registry's schemas into files.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_id::{Id, Pattern};
use gts_gateway_schema::{Definition, Format};
use http::Method;
use serde_json::{Value, json};

use super::Connection;
use super::client::RegistryClient;
use super::files::{File, files_of, write_all};
use super::manifest::Manifest;
use crate::cli::output::{counted, print_error};
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Holds the schemas without a GTS id, which `registry.dirs` has no file names for.
const OTHERS_FILE: &str = "others.xreg.json";

/// Copy the schemas that you may read from a running gateway
///
/// A folder gets one file for each GTS type and instance, as `registry.dirs` reads them, and
/// others.xreg.json for the schemas without a GTS id. A file ending in .json, or `-`, gets the
/// whole registry as one xRegistry document. `schema push` takes either.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  gts-gateway schema pull schemas/ --match 'gts.x.core.events.type.v1~abc.*'
  gts-gateway schema pull --url http://127.0.0.1:9464 backup.xreg.json")]
pub(crate) struct Args {
    /// A folder, a file that ends in .json, or `-` for standard output
    #[arg(value_name = "PATH")]
    path: PathBuf,
    /// Only the GTS ids that match; for a folder
    #[arg(long = "match", value_name = "PATTERN", value_parser = Pattern::parse)]
    pattern: Option<Pattern>,
    /// Overwrite files in the folder whose content differs
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    connection: Connection,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let is_stdout = args.path == Path::new("-");
    let is_document = is_stdout
        || args
            .path
            .extension()
            .is_some_and(|extension| extension == "json");
    if is_document && args.pattern.is_some() {
        return Err("--match is for pulling into a folder".into());
    }
    let server = RegistryClient::new(args.connection, global)?;
    let mut manifest = Manifest::of(&args.path);
    let fetched = if is_document {
        export(&server, &[])?.map(|document| vec![(args.path.clone(), document)])
    } else {
        folder(&server, &args.path, args.pattern.as_ref(), &mut manifest)?
    };
    let files = match fetched.and_then(|files| {
        if args.force || is_document {
            Ok(files)
        } else {
            refuse_overwrite(files)
        }
    }) {
        Ok(files) => files,
        Err(reason) => {
            if args.json {
                print_json(&json!({"ok": false, "error": reason}))
            } else {
                print_error(format_args!("refused: {reason}"))
            }
            return Ok(Answer::No);
        }
    };
    if is_stdout {
        files
            .iter()
            .for_each(|(_, document)| print(String::from_utf8_lossy(document)));
        return Ok(Answer::Yes);
    }
    let folder = if is_document {
        args.path.parent().unwrap_or(&args.path)
    } else {
        &args.path
    };
    let manifest =
        (!is_document).then(|| (Manifest::path(folder), json!(manifest).to_string().into()));
    write_all(folder, files.iter().chain(&manifest))?;
    if args.json {
        let paths: Vec<_> = files
            .iter()
            .map(|(path, _)| path.to_string_lossy())
            .collect();
        print_json(&json!({"ok": true, "files": paths}));
    } else if is_document {
        print(format!("wrote {}", args.path.display()));
    } else {
        print(format!(
            "wrote {} to {}",
            counted(files.len(), "file"),
            args.path.display()
        ));
    }
    Ok(Answer::Yes)
}

fn export(
    server: &RegistryClient,
    query: &[(&str, &str)],
) -> Result<Result<Vec<u8>, String>, Failure> {
    Ok(server
        .call(Method::GET, "export", query, None)?
        .map(|reply| reply.body.into()))
}

fn folder(
    server: &RegistryClient,
    folder: &Path,
    pattern: Option<&Pattern>,
    manifest: &mut Manifest,
) -> Result<Result<Vec<File>, String>, Failure> {
    let registry: Value = match export(server, &[("binary", "")])? {
        Ok(body) => serde_json::from_slice(&body)
            .map_err(|error| format!("the registry's export is not JSON: {error}"))?,
        Err(reason) => return Ok(Err(reason)),
    };
    let versions = members(&registry, "schemagroups")
        .flat_map(|group| members(group, "schemas"))
        .flat_map(|schema| members(schema, "versions"));
    let mut files = Vec::new();
    let mut has_others = false;
    for version in versions {
        let text = |name| version.get(name).and_then(Value::as_str);
        match text("gtsid").and_then(|id| Id::parse(id).ok()) {
            Some(id) if pattern.is_none_or(|pattern| pattern.matches(id)) => {
                let own = files_of(folder, &definition(id, version)?)?;
                if let Some((path, document)) = own.first()
                    && version.get("gtsadmitted") == Some(&Value::Bool(true))
                {
                    manifest.add(
                        &path.file_name().unwrap_or_default().to_string_lossy(),
                        document,
                    );
                }
                files.extend(own);
            }
            Some(_) => {}
            None => has_others = true,
        }
    }
    if has_others && pattern.is_none() {
        match export(
            server,
            &[
                ("inline", "*"),
                ("filter", "schemagroups.schemas.versions.gtsid=null"),
            ],
        )? {
            Ok(document) => files.push((folder.join(OTHERS_FILE), document)),
            Err(reason) => return Ok(Err(reason)),
        }
    }
    Ok(Ok(files))
}

fn members<'a>(entity: &'a Value, collection: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    entity
        .get(collection)
        .and_then(Value::as_object)
        .into_iter()
        .flat_map(|members| members.values())
}

/// The definition that an exported version holds.
fn definition(id: Id, version: &Value) -> Result<Definition, String> {
    let text = |name| version.get(name).and_then(Value::as_str);
    let document = text("schemabase64")
        .and_then(|encoded| String::from_utf8(STANDARD.decode(encoded).ok()?).ok())
        .ok_or_else(|| format!("the registry sent no document for `{id}`"))?;
    let format = text("format").and_then(Format::from_name);
    let definition =
        Definition::from_text(id.to_buf(), format.unwrap_or(Format::JsonSchema), &document);
    let imports = version
        .get("gtsimports")
        .cloned()
        .map(serde_json::from_value);
    let imports = (imports.transpose())
        .map_err(|error| format!("the `gtsimports` of `{id}` cannot be read: {error}"))?;
    (definition.map_err(|fault| fault.message)?).with_imports(imports.unwrap_or_default())
}

/// Refuses to overwrite a schema that differs from the registry's, which someone must have edited.
fn refuse_overwrite(files: Vec<File>) -> Result<Vec<File>, String> {
    let is_edited = |(path, bytes): &&File| {
        !path.ends_with(OTHERS_FILE) && std::fs::read(path).is_ok_and(|local| local != *bytes)
    };
    match files.iter().find(is_edited) {
        Some((path, _)) => Err(format!(
            "{} differs from the registry's; pass --force to replace it",
            path.display()
        )),
        None => Ok(files),
    }
}
