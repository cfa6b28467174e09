//! `schema show`: one registered document.

use gts_gateway_id::IdBuf;
use serde_json::{Value, json};

use super::lookup::{Folders, not_registered, open};
use crate::cli::output::print_error;
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Print a registered schema or instance
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema show 'gts.x.core.events.type.v1~'
  gts-gateway schema show 'gts.x.core.events.type.v1~' --json

Exits with 1 if the identifier is not registered.")]
pub(super) struct Args {
    /// Its identifier; without a minor, the newest minor
    id: IdBuf,
    #[command(flatten)]
    folders: Folders,
    /// Print it inside an object, with its format, minors, traits and faults
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let registry = open(
        &args.folders.config(global)?,
        std::slice::from_ref(&args.id),
    )?;
    let (catalog, id) = (registry.catalog(), args.id.as_id());
    let (definition, faults, about) = match (catalog.resolve(id), catalog.instance(id)) {
        (Some(found), _) => {
            let definition = found.definition();
            let about = json!({
                "kind": "type",
                "format": definition.format_name.clone().unwrap_or_else(|| definition.format.name(&definition.text)),
                "minors": catalog.minors(id).map(|minor| minor.id()).collect::<Vec<_>>(),
                "compatibility": registry.current().compatibility(found.id().as_id()),
                "abstract": found.is_abstract(),
                "traits": found.traits(),
                "withdrawn": found.lifecycle().is_withdrawn,
                "deprecated": found.lifecycle().deprecation,
            });
            (definition, found.faults(), about)
        }
        (None, Some(found)) => (
            found.definition(),
            found.faults(),
            json!({ "kind": "instance", "type": id.type_id() }),
        ),
        (None, None) => {
            print_error(not_registered(&registry, &args.id));
            return Ok(Answer::No);
        }
    };
    let content = definition
        .json
        .as_deref()
        .cloned()
        .unwrap_or_else(|| definition.text.as_ref().into());
    if args.json {
        let mut shown = serde_json::Map::from_iter([("id".to_owned(), json!(definition.id))]);
        shown.extend(about.as_object().cloned().unwrap_or_default());
        shown.extend([
            ("faults".to_owned(), json!(faults)),
            ("content".to_owned(), content),
        ]);
        print_json(&shown);
        return Ok(Answer::Yes);
    }
    for fault in faults {
        print_error(fault);
    }
    match content {
        Value::String(text) => print(text.trim_end()),
        document => print(format!("{document:#}")),
    }
    Ok(Answer::Yes)
}
