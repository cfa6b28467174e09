//! Queries a registry that speaks Confluent's API: [`ConfluentClient`].

use std::collections::HashSet;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use gts_gateway_document::Fault;
use gts_gateway_event::frame::SchemaId;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Catalog, Definition, SubjectVersion, file_type};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tokio::sync::OnceCell;
use uuid::Uuid;

use super::Outage;
use super::http::{Client, MAX_CONCURRENT_REQUESTS, Reply};
use super::listing::Listings;
use crate::confluent::{Schema, SubjectMap};
use crate::limits;
use crate::settings::RemoteConfig;

/// How many of a subject's newest versions are fetched as the targets of casts.
const MAX_VERSIONS: usize = 256;
/// How many ids one GUID may stand for.
const MAX_IDS_OF_GUID: usize = 16;
const LISTING_PAGE: usize = 500;
const MAX_LISTED_VERSIONS: usize = 100_000;
/// Records may still carry the id of a version that was deleted.
const DELETED_TOO: (&str, &str) = ("deleted", "true");

/// A client of Confluent's Schema Registry, Karapace, Redpanda or Apicurio's `ccompat`. It only
/// reads.
pub struct ConfluentClient {
    client: Client,
    subjects: SubjectMap,
    /// Set once the URL has answered as a registry does.
    is_registry: OnceCell<()>,
    listings: Listings,
}

/// Where a schema is registered.
#[derive(Deserialize)]
pub(super) struct Place {
    pub(super) subject: String,
    pub(super) version: u32,
}

#[derive(Deserialize)]
struct Ids {
    id: Option<u32>,
    guid: Option<String>,
}

#[derive(Deserialize)]
struct Version<T> {
    #[serde(flatten)]
    ids: Ids,
    #[serde(flatten)]
    rest: T,
}

impl Ids {
    fn guid(&self) -> Option<[u8; 16]> {
        Some(Uuid::try_parse(self.guid.as_ref()?).ok()?.into_bytes())
    }
}

impl ConfluentClient {
    /// Loads the TLS files, and connects to nothing yet.
    pub fn new(config: &RemoteConfig, subjects: SubjectMap) -> Result<Self, Fault> {
        Ok(Self {
            client: Client::new(config)?,
            subjects,
            is_registry: OnceCell::new(),
            listings: Listings::default(),
        })
    }

    /// The JSON at a path under the registry's root. `None` if it does not exist or may not be read.
    pub async fn get_json<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> Result<Option<T>, Outage> {
        let pages = self.client.pages(self.client.url(path, query)).await?;
        if pages.is_empty() {
            self.verify_url().await?;
        }
        Ok(pages.into_iter().next())
    }

    /// A wrong URL is an outage. It must not make every schema unknown.
    async fn verify_url(&self) -> Result<(), Outage> {
        let probe = || async {
            let url = self.client.url(&["subjects"], &[("limit", "1")]);
            match self.client.get::<Vec<IgnoredAny>>(url).await? {
                Reply::NotFound => Err(self.client.record_failure(
                    "it has no `/subjects`; check `registry.confluent.url`".to_owned(),
                )),
                _ => Ok(()),
            }
        };
        self.is_registry.get_or_try_init(probe).await.copied()
    }

    pub(super) fn subjects(&self) -> &SubjectMap {
        &self.subjects
    }

    pub(super) fn is_failing(&self) -> bool {
        self.client.is_failing()
    }

    /// The subject that would have the type `id`.
    pub(super) fn subject_of(&self, id: Id<'_>) -> Option<String> {
        self.subjects.subject(file_type(id))
    }

    /// The versions that have a schema id, each with its number and its type.
    pub(super) async fn places(&self, id: SchemaId) -> Result<Vec<(u32, Place, IdBuf)>, Outage> {
        let mut found = Vec::new();
        for number in self.numbers(id).await? {
            let path = ["schemas", "ids", &number.to_string(), "versions"];
            let places = self.get_json::<Vec<Place>>(&path, &[DELETED_TOO]).await?;
            for place in places.into_iter().flatten() {
                match self.subjects.type_id(&place.subject, place.version) {
                    Ok(type_id) => found.push((number, place, type_id)),
                    Err(cause) => tracing::warn!(%cause, "passed over a remote subject"),
                }
            }
        }
        Ok(found)
    }

    async fn numbers(&self, id: SchemaId) -> Result<Vec<u32>, Outage> {
        let guid = match id {
            // Registries keep an id in a signed integer, and some answer a larger one with a 500.
            SchemaId::Number(number) if i32::try_from(number).is_err() => return Ok(Vec::new()),
            SchemaId::Number(number) => return Ok(vec![number]),
            SchemaId::Guid(_) => id.to_string(),
        };
        let path = ["schemas", "guids", &guid];
        let Some(schema) = self.get_json::<Ids>(&path, &[]).await? else {
            return Ok(Vec::new());
        };
        let path = ["schemas", "guids", &guid, "ids"];
        let all = self.get_json::<Vec<Ids>>(&path, &[]).await?;
        let numbers = all.unwrap_or(vec![schema]).into_iter();
        Ok(numbers
            .filter_map(|it| it.id)
            .take(MAX_IDS_OF_GUID)
            .collect())
    }

    /// Fetches the version `id`, and the other versions of its subject that are not deleted.
    /// Those that `known` has are not fetched again.
    pub(super) async fn family(
        &self,
        id: Id<'_>,
        known: &Catalog,
    ) -> Result<Vec<Arc<Definition>>, Outage> {
        let Some(subject) = self.subject_of(id) else {
            return Ok(Vec::new());
        };
        let path = ["subjects", &subject, "versions"];
        let listed = self.get_json::<Vec<u32>>(&path, &[]).await?;
        let mut versions = listed.unwrap_or_default();
        versions.sort_unstable_by(|one, other| other.cmp(one));
        versions.truncate(MAX_VERSIONS);
        let wanted = id.last().minor.and_then(|minor| u32::try_from(minor).ok());
        versions.extend(wanted.filter(|wanted| !versions.contains(wanted)));
        let found: Vec<_> = stream::iter(versions)
            .map(|version| self.version(&subject, version, known))
            .buffered(MAX_CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        Ok(found.into_iter().flatten().collect())
    }

    async fn version(
        &self,
        subject: &str,
        version: u32,
        known: &Catalog,
    ) -> Result<Option<Arc<Definition>>, Outage> {
        let id = self.subjects.type_id(subject, version).ok();
        let known = id.and_then(|id| known.definition(id.as_id()));
        if let Some(known) = known.filter(|known| known.subject.is_some()) {
            return Ok(Some(Arc::clone(known)));
        }
        let path = ["subjects", subject, "versions", &version.to_string()];
        let Some(answer) = self.get_json(&path, &[DELETED_TOO]).await? else {
            return Ok(None);
        };
        let definition = self.definition(subject, version, answer);
        let warn = |cause: &String| tracing::warn!(subject, version, %cause, "passed over a remote schema");
        Ok(definition.inspect_err(warn).ok().map(Arc::new))
    }

    fn definition(
        &self,
        subject: &str,
        version: u32,
        answer: serde_json::Value,
    ) -> Result<Definition, String> {
        let Version::<Schema> { ids, rest: schema } =
            serde_json::from_value(answer).map_err(|error| error.to_string())?;
        let place = SubjectVersion {
            subject: subject.into(),
            version,
            schema_id: ids.id.ok_or("it has no `id`")?,
            guid: ids.guid(),
        };
        let definition = schema.definition(place, &self.subjects);
        let definition = definition.map_err(|fault| fault.message)?;
        limits::verify(&definition).map(|()| definition)
    }

    /// Whether the cached listing of all schemas has `name`: a schema id, a GUID or a type. `None`
    /// if the registry gives no such listing.
    pub(super) async fn lists(&self, name: &str) -> Result<Option<bool>, Outage> {
        let url = self.client.url(&["schemas"], &[]);
        self.listings.contains(&url, name, self.list()).await
    }

    async fn list(&self) -> Result<Option<HashSet<String>>, Outage> {
        let (mut names, mut offset) = (HashSet::new(), 0);
        while offset < MAX_LISTED_VERSIONS {
            let (start, limit) = (offset.to_string(), LISTING_PAGE.to_string());
            let query = [DELETED_TOO, ("offset", &start), ("limit", &limit)];
            let url = self.client.url(&["schemas"], &query);
            let Reply::Pages(pages) = self.client.get::<Vec<Version<Place>>>(url).await? else {
                return Ok(None);
            };
            let before = names.len();
            for Version { ids, rest: place } in pages.into_iter().flatten() {
                offset += 1;
                names.extend(ids.id.map(|id| id.to_string()));
                names.extend(ids.guid().map(|guid| SchemaId::Guid(guid).to_string()));
                if let Ok(id) = self.subjects.type_id(&place.subject, place.version) {
                    names.extend([id.as_id().family(), id.to_string()]);
                }
            }
            // A server may ignore the offset, or have a lower limit of its own.
            if names.len() == before {
                return Ok(Some(names));
            }
        }
        Ok(None)
    }
}
