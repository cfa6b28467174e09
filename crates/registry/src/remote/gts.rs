//! Reads a family, and the list of all identifiers, from a server of the GTS operations API.

use std::collections::HashSet;

use gts_gateway_id::{Id, IdBuf};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Outage;
use super::document::Document;
use super::http::{Client, Reply};

/// The largest page size that every GTS server supports.
const PAGE_SIZE: usize = 1000;
const MAX_PAGES: usize = 100;

#[derive(Deserialize)]
struct Entity {
    id: Option<String>,
    format: Option<String>,
    content: Option<Box<RawValue>>,
    withdrawn: Option<Value>,
    deprecated: Option<Value>,
}

#[derive(Deserialize)]
struct Entities {
    entities: Vec<Entity>,
}

#[derive(Deserialize)]
struct Matches {
    #[serde(default)]
    results: Vec<Box<RawValue>>,
    /// The identifier of each result, which only some servers give.
    #[serde(default)]
    ids: Vec<String>,
}

/// The documents that may belong to the family of `id`, each with its identifier if that is known.
pub(super) async fn family(
    client: &Client,
    id: Id<'_>,
) -> Result<Vec<(Option<IdBuf>, Document)>, Outage> {
    let mut found = Vec::from_iter(entity(client, id).await?);
    if found.is_empty() && id.last().minor.is_some() {
        return Ok(found);
    }
    let family = id.family();
    let minors = format!("{}.*", family.trim_end_matches('~'));
    let mut first_of_last_page = None;
    for page in 0..MAX_PAGES {
        let query = [
            ("expr", minors.as_str()),
            ("limit", &PAGE_SIZE.to_string()),
            ("offset", &(page * PAGE_SIZE).to_string()),
        ];
        let Some(Matches { results, ids }) =
            client.pages(client.url(&["query"], &query)).await?.pop()
        else {
            break;
        };
        let first = results.first().map(|content| content.get().to_owned());
        // A server that ignores `offset` returns its first page again.
        let is_last = results.len() < PAGE_SIZE || first == first_of_last_page;
        first_of_last_page = first;
        if ids.is_empty() {
            let objects = results
                .into_iter()
                .filter(|content| content.get().starts_with('{'));
            let ours =
                objects.filter(|content| content.get().contains(family.trim_end_matches('~')));
            found.extend(ours.map(|content| {
                (
                    None,
                    Document {
                        schema: Some(content),
                        ..Document::default()
                    },
                )
            }));
        }
        // A query result has no format, so fetch the entity, which has one.
        for minor in ids
            .iter()
            .filter_map(|text| Id::parse(text).ok())
            .filter(|minor| minor.family() == family)
        {
            if !found
                .iter()
                .any(|(known, _)| known.as_ref().is_some_and(|known| known.as_id() == minor))
            {
                found.extend(entity(client, minor).await?);
            }
        }
        if is_last {
            break;
        }
    }
    Ok(found)
}

/// Fetches one entity. For an id without a minor, a server may return its newest minor.
async fn entity(client: &Client, id: Id<'_>) -> Result<Option<(Option<IdBuf>, Document)>, Outage> {
    let entity = client
        .pages::<Entity>(client.url(&["entities", id.as_str()], &[]))
        .await?
        .pop();
    Ok(entity
        .filter(|entity| entity.content.is_some())
        .map(|entity| {
            let named = entity
                .id
                .and_then(|text| IdBuf::parse(&text).ok())
                .unwrap_or_else(|| id.to_buf());
            (
                Some(named),
                Document {
                    format: entity.format,
                    withdrawn: entity.withdrawn,
                    deprecated: entity.deprecated,
                    schema: entity.content,
                    ..Document::default()
                },
            )
        }))
}

/// Lists the server's identifiers, with and without their minors. `None` if the list is incomplete.
pub(super) async fn names(client: &Client) -> Result<Option<HashSet<String>>, Outage> {
    let mut names = HashSet::new();
    for page in 0..MAX_PAGES {
        let url = client.url(
            &["entities"],
            &[
                ("limit", &PAGE_SIZE.to_string()),
                ("offset", &(page * PAGE_SIZE).to_string()),
            ],
        );
        let Reply::Pages(replies) = client.get::<Entities>(url).await? else {
            break;
        };
        let entities: Vec<Entity> = replies
            .into_iter()
            .flat_map(|reply| reply.entities)
            .collect();
        let (is_last, known) = (entities.len() < PAGE_SIZE, names.len());
        let ids = entities
            .into_iter()
            .filter_map(|entity| IdBuf::parse(&entity.id?).ok());
        names.extend(ids.flat_map(|id| [id.as_id().family(), id.to_string()]));
        if is_last {
            return Ok(Some(names));
        }
        if names.len() == known {
            break;
        }
    }
    Ok(None)
}
