//! `schema list`: the registered types and instances, an [`Item`] each.

use gts_gateway_id::{IdBuf, Pattern};
use gts_gateway_registry::Place;
use gts_gateway_schema::Lifecycle;
use serde::Serialize;

use super::lookup::{Folders, open};
use crate::cli::{Answer, Failure, Global, print, print_json};

/// List the registered types and instances
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema list
  gts-gateway schema list 'gts.x.core.events.type.v1~abc.*' --json
  gts-gateway schema list --dir schemas")]
pub(super) struct Args {
    /// Only the identifiers that this pattern matches
    pattern: Option<Pattern>,
    #[command(flatten)]
    folders: Folders,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Item<'a> {
    id: &'a IdBuf,
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    format: Option<String>,
    place: Place,
    faulty: bool,
    #[serde(flatten)]
    lifecycle: Lifecycle,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let current = open(&args.folders.config(global)?, &[])?.current();
    let items: Vec<Item<'_>> = current
        .entities()
        .filter(|entity| {
            args.pattern
                .as_ref()
                .is_none_or(|pattern| pattern.matches(entity.definition.id.as_id()))
        })
        .map(|entity| {
            let definition = &entity.definition;
            let is_type = definition.id.as_id().is_type();
            Item {
                id: &definition.id,
                kind: if is_type { "type" } else { "instance" },
                format: is_type.then(|| {
                    definition
                        .format_name
                        .clone()
                        .unwrap_or_else(|| definition.format.name(&definition.text))
                }),
                place: entity.place,
                lifecycle: (current.catalog().get(definition.id.as_id()))
                    .map(|found| found.lifecycle().clone())
                    .unwrap_or_default(),
                faulty: current.is_faulty(definition.id.as_id()),
            }
        })
        .collect();
    if args.json {
        print_json(&items);
        return Ok(Answer::Yes);
    }
    let width = items
        .iter()
        .map(|item| item.id.as_str().len())
        .max()
        .unwrap_or_default();
    for item in &items {
        let stored = if item.place == Place::Store {
            ", stored"
        } else {
            ""
        };
        let faulty = if item.faulty { ", faulty" } else { "" };
        let labels: String = item
            .lifecycle
            .labels()
            .map(|it| format!(", {it}"))
            .collect();
        print(format!(
            "{:width$}  {}{stored}{faulty}{labels}",
            item.id,
            item.format.as_deref().unwrap_or(item.kind)
        ));
    }
    Ok(Answer::Yes)
}
