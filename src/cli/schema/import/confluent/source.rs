//! Reads all subjects of a Confluent-style registry. The main type is [`Export`].

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, TryStreamExt, stream};
use gts_gateway_registry::ConfluentClient;
use gts_gateway_registry::confluent::Schema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// How many subjects are read at once.
const CONCURRENCY: usize = 8;
const MAX_SUBJECTS: usize = 200_000;
/// Records may still carry the id of a version that was deleted.
const DELETED_TOO: (&str, &str) = ("deleted", "true");

/// What a registry holds.
pub(super) struct Export {
    pub(super) versions: Vec<Listed>,
    /// The settings of each subject that has some, and the registry's under the empty name.
    pub(super) configs: BTreeMap<String, Map<String, Value>>,
    /// Why the settings are not all there.
    pub(super) config_failure: Option<String>,
}

/// A version that the registry lists.
pub(super) struct Listed {
    pub(super) subject: String,
    pub(super) number: u32,
    pub(super) is_deleted: bool,
    /// Its content, or why that cannot be read.
    pub(super) content: Result<Content, String>,
}

#[derive(Deserialize)]
pub(super) struct Content {
    pub(super) id: u32,
    pub(super) guid: Option<String>,
    #[serde(flatten)]
    pub(super) schema: Schema,
}

impl Export {
    /// An error says why the registry did not answer.
    pub(super) async fn read(client: &ConfluentClient) -> Result<Self, String> {
        let subjects = subjects(client).await?;
        let versions: Vec<_> = stream::iter(&subjects)
            .map(|subject| versions(client, subject))
            .buffered(CONCURRENCY)
            .try_collect()
            .await?;
        let mut export = Self {
            versions: versions.into_iter().flatten().collect(),
            configs: BTreeMap::new(),
            config_failure: None,
        };
        // A client that may read schemas may not always read settings, so these come last.
        let names = [""].into_iter().chain(subjects.iter().map(String::as_str));
        let mut configs = stream::iter(names)
            .map(|name| async move {
                let path: &[&str] = if name.is_empty() {
                    &["config"]
                } else {
                    &["config", name]
                };
                (name, get(client, path, &[]).await)
            })
            .buffered(CONCURRENCY);
        while let Some((name, config)) = configs.next().await {
            match config {
                Ok(config) => export
                    .configs
                    .extend(config.map(|it| (name.to_owned(), it))),
                Err(cause) => {
                    export.config_failure = Some(cause);
                    break;
                }
            }
        }
        Ok(export)
    }
}

async fn get<T: DeserializeOwned>(
    client: &ConfluentClient,
    path: &[&str],
    query: &[(&str, &str)],
) -> Result<Option<T>, String> {
    let answer = client.get_json(path, query).await;
    answer.map_err(|outage| outage.to_string())
}

/// A server may cut a listing short, and may ignore an offset.
async fn subjects(client: &ConfluentClient) -> Result<BTreeSet<String>, String> {
    let mut subjects = BTreeSet::new();
    while subjects.len() < MAX_SUBJECTS {
        let known = subjects.len();
        let query = [DELETED_TOO, ("offset", &known.to_string())];
        let page: Option<Vec<String>> = get(client, &["subjects"], &query).await?;
        subjects.extend(page.ok_or("it does not let these credentials list its subjects")?);
        if subjects.len() == known {
            return Ok(subjects);
        }
    }
    Err(format!("it has more than {MAX_SUBJECTS} subjects"))
}

async fn versions(client: &ConfluentClient, subject: &str) -> Result<Vec<Listed>, String> {
    let path = ["subjects", subject, "versions"];
    let live: BTreeSet<u32> = get(client, &path, &[]).await?.unwrap_or_default();
    let all: BTreeSet<u32> = get(client, &path, &[DELETED_TOO])
        .await?
        .unwrap_or_default();
    let mut listed = Vec::new();
    for number in all.union(&live).copied() {
        let path = ["subjects", subject, "versions", &number.to_string()];
        let content = match get::<Value>(client, &path, &[DELETED_TOO]).await? {
            Some(answer) => serde_json::from_value(answer).map_err(|error| error.to_string()),
            None => Err("the registry lists it, and does not give it".to_owned()),
        };
        listed.push(Listed {
            subject: subject.to_owned(),
            number,
            is_deleted: !live.contains(&number),
            content,
        });
    }
    Ok(listed)
}
