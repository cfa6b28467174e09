//! What a remote [`Server`] is asked, in the words of xRegistry or of the GTS operations API.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use base64::Engine;
use moka::future::Cache;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use tokio::sync::OnceCell;
use url::Url;

use super::Outage;
use super::http::{Answer, Client};
use crate::config::registry::{RemoteApi, RemoteConfig};
use crate::fault::Fault;
use crate::id::{Id, IdBuf};
use crate::registry::{Address, limits, locate};
use crate::schema::{Definition, Format};

/// The most that every GTS server lists in one answer.
const GTS_LIMIT: usize = 1000;
const MAX_LISTED_NAMES: u64 = 200_000;
const SHORTEST_LISTING_LIFE: Duration = Duration::from_secs(1);
/// A listing lives this many times as long as it took, which bounds its share of the server's time.
const LISTING_LIFE_FACTOR: u32 = 10;

/// A version of an xRegistry, or an entity of a GTS server.
#[derive(Deserialize)]
struct Document {
    gtsid: Option<String>,
    format: Option<String>,
    #[serde(alias = "content")]
    schema: Option<Box<RawValue>>,
    schemabase64: Option<String>,
}

#[derive(Deserialize)]
struct QueryResults {
    #[serde(default)]
    results: Vec<Box<RawValue>>,
}

#[derive(Deserialize)]
struct Entities {
    entities: Vec<Listed>,
    total: Option<usize>,
}

#[derive(Deserialize)]
struct Listed {
    id: Option<String>,
}

/// The names in a collection; none if the server does not give them all.
#[derive(Clone)]
struct Listing {
    names: Option<Arc<HashSet<String>>>,
    life: Duration,
}

struct ListingLife;

impl moka::Expiry<Url, Listing> for ListingLife {
    fn expire_after_create(&self, _: &Url, listing: &Listing, _: Instant) -> Option<Duration> {
        Some(listing.life)
    }
}

pub(super) struct Server {
    client: Client,
    api: OnceCell<RemoteApi>,
    was_forbidden: Once,
    listings: Cache<Url, Listing>,
}

impl Server {
    pub(super) fn new(config: &RemoteConfig) -> Result<Self, Fault> {
        let listings = Cache::builder()
            .max_capacity(MAX_LISTED_NAMES)
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .weigher(|_, listing: &Listing| {
                let names = listing.names.as_ref().map_or(0, |names| names.len());
                u32::try_from(names + 1).unwrap_or(u32::MAX)
            })
            .expire_after(ListingLife)
            .build();
        Ok(Self {
            client: Client::new(config)?,
            was_forbidden: Once::new(),
            api: OnceCell::new_with(config.api),
            listings,
        })
    }

    /// Asked once, so that a wrong URL holds events back instead of calling every type unknown.
    async fn api(&self) -> Result<RemoteApi, Outage> {
        let detect = || async {
            let probes = [
                (
                    RemoteApi::Xregistry,
                    self.client.url(&[], &[]),
                    "specversion",
                ),
                (
                    RemoteApi::Gts,
                    self.client.url(&["entities"], &[("limit", "1")]),
                    "entities",
                ),
            ];
            for (api, url, key) in probes {
                let answer = self.client.get::<BTreeMap<String, IgnoredAny>>(url).await;
                match answer {
                    Ok(Answer::Pages(pages)) if pages.iter().any(|page| page.contains_key(key)) => {
                        return Ok(api);
                    }
                    // A GTS server's root may be a page for people.
                    Err(outage) if api == RemoteApi::Gts => return Err(outage),
                    _ => {}
                }
            }
            let cause = "neither an xRegistry nor a GTS API answers; check `registry.remote.url` and what its token may read";
            Err(self.client.unreachable(cause.to_owned()))
        };
        self.api.get_or_try_init(detect).await.copied()
    }

    /// Every minor that the server has of the family of `id`.
    pub(super) async fn family(&self, id: Id<'_>) -> Result<Vec<Arc<Definition>>, Outage> {
        let documents = match self.api().await? {
            RemoteApi::Xregistry => self.versions(id).await?,
            RemoteApi::Gts => self.entities(id).await?,
        };
        let family = id.family();
        let mut members = BTreeMap::new();
        for (named, document) in documents {
            match document.into_definition(named) {
                // An answer about one family cannot define another.
                Ok(Some(found)) if found.id.as_id().family() == family => {
                    members
                        .entry(found.id.clone())
                        .or_insert_with(|| Arc::new(found));
                }
                Ok(_) => {}
                Err(cause) => {
                    tracing::warn!(%family, %cause, "passed over a document of the remote registry")
                }
            }
        }
        Ok(members.into_values().collect())
    }

    async fn versions(&self, id: Id<'_>) -> Result<Vec<(Option<IdBuf>, Document)>, Outage> {
        let Address { group, schema, .. } = locate(id);
        let url = self.client.url(
            &["schemagroups", &group, "schemas", &schema, "versions"],
            &[("inline", "schema")],
        );
        let versions = self
            .pages::<BTreeMap<String, Document>>(url)
            .await?
            .into_iter()
            .flatten();
        Ok(versions
            .map(|(version, document)| (Some(id.with_minor(version.parse().ok())), document))
            .collect())
    }

    async fn entities(&self, id: Id<'_>) -> Result<Vec<(Option<IdBuf>, Document)>, Outage> {
        let exact = self
            .pages::<Document>(self.client.url(&["entities", id.as_str()], &[]))
            .await?;
        let mut found: Vec<_> = exact
            .into_iter()
            .filter(|entity| entity.schema.is_some())
            .map(|entity| (Some(id.to_buf()), entity))
            .collect();
        if found.is_empty() && id.last().minor.is_some() {
            return Ok(found);
        }
        let minors = format!("{}.*", id.family().trim_end_matches('~'));
        let url = self.client.url(
            &["query"],
            &[("expr", &minors), ("limit", &GTS_LIMIT.to_string())],
        );
        let results = self
            .pages::<QueryResults>(url)
            .await?
            .into_iter()
            .flat_map(|page| page.results);
        let unnamed = |content| {
            (
                None,
                Document {
                    gtsid: None,
                    format: None,
                    schema: Some(content),
                    schemabase64: None,
                },
            )
        };
        found.extend(results.map(unnamed));
        Ok(found)
    }

    async fn pages<T: serde::de::DeserializeOwned>(&self, url: Url) -> Result<Vec<T>, Outage> {
        match self.client.get(url).await? {
            Answer::Pages(pages) => Ok(pages),
            Answer::Nothing => Ok(Vec::new()),
            Answer::Forbidden => {
                self.was_forbidden.call_once(|| tracing::warn!("the remote registry hides some types from this gateway; they count as unknown"));
                Ok(Vec::new())
            }
            Answer::TooLarge => Err(Outage::new(
                "its answer is larger than 32 MiB or 1000 pages".to_owned(),
            )),
        }
    }

    /// Whether the server's recent listings name `id`; none if they cannot tell.
    ///
    /// However many identifiers are asked about, only collections that exist are requested.
    pub(super) async fn lists(&self, id: Id<'_>) -> Result<Option<bool>, Outage> {
        let api = self.api().await?;
        let Address {
            group,
            schema,
            version,
        } = locate(id);
        let mut steps = match api {
            RemoteApi::Gts => vec![(vec!["entities"], id.as_str())],
            RemoteApi::Xregistry => vec![
                (vec!["schemagroups"], group.as_str()),
                (vec!["schemagroups", &group, "schemas"], schema.as_str()),
                (
                    vec!["schemagroups", &group, "schemas", &schema, "versions"],
                    version.as_str(),
                ),
            ],
        };
        if id.last().minor.is_none() {
            steps.truncate(2);
        }
        for (path, name) in steps {
            let url = self.client.url(&path, &[]);
            let listing = self
                .listings
                .try_get_with_by_ref(&url, self.list(api, &url))
                .await;
            match listing.map_err(Arc::unwrap_or_clone)?.names {
                Some(names) if names.contains(name) => {}
                Some(_) => return Ok(Some(false)),
                None => return Ok(None),
            }
        }
        Ok(Some(true))
    }

    async fn list(&self, api: RemoteApi, url: &Url) -> Result<Listing, Outage> {
        let started = Instant::now();
        let names = match api {
            RemoteApi::Xregistry => match self
                .client
                .get::<BTreeMap<String, IgnoredAny>>(url.clone())
                .await?
            {
                Answer::Pages(pages) => {
                    Some(pages.into_iter().flat_map(BTreeMap::into_keys).collect())
                }
                _ => None,
            },
            RemoteApi::Gts => match self
                .client
                .get::<Entities>(
                    self.client
                        .url(&["entities"], &[("limit", &GTS_LIMIT.to_string())]),
                )
                .await?
            {
                Answer::Pages(mut pages) => pages.pop().and_then(Entities::into_names),
                _ => None,
            },
        };
        let life = SHORTEST_LISTING_LIFE.max(started.elapsed() * LISTING_LIFE_FACTOR);
        Ok(Listing {
            names: names.map(Arc::new),
            life,
        })
    }
}

impl Entities {
    /// Each identifier, with and without its minor; none if the list was cut short.
    fn into_names(self) -> Option<HashSet<String>> {
        let count = self.entities.len();
        let is_whole = count < GTS_LIMIT && self.total.is_none_or(|total| total <= count);
        let ids = self
            .entities
            .into_iter()
            .filter_map(|entity| IdBuf::parse(&entity.id?).ok());
        is_whole.then(|| {
            ids.flat_map(|id| [id.as_id().family(), id.to_string()])
                .collect()
        })
    }
}

impl Document {
    /// It is known by its `gtsid`, else by the identifier in it, else by where it was found.
    fn into_definition(
        self,
        place: Option<IdBuf>,
    ) -> Result<Option<Definition>, Box<dyn std::error::Error>> {
        let text = match (&self.schema, &self.schemabase64) {
            (Some(raw), _) => {
                serde_json::from_str(raw.get()).unwrap_or_else(|_| raw.get().to_owned())
            }
            (None, Some(encoded)) => crate::document::decode(
                &base64::engine::general_purpose::STANDARD.decode(encoded)?,
            )?,
            (None, None) => return Ok(None),
        };
        let declared = self.format.as_deref().and_then(Format::from_name);
        let mut id = self.gtsid.as_deref().map(IdBuf::parse).transpose()?;
        let format = match declared.filter(|format| !format.is_json()) {
            Some(format) => format,
            // A query gives the bare text of other formats, which does not say whose it is.
            None if place.is_none() && !text.trim_start().starts_with('{') => return Ok(None),
            None => {
                let json = limits::parse(text.as_bytes())?;
                let format = declared.unwrap_or_else(|| Format::of_document(&json));
                id = id.or(Definition::from_json(json).ok().flatten().map(|own| own.id));
                format
            }
        };
        let Some(id) = id.or(place) else {
            return Ok(None);
        };
        let definition = Definition::from_text(id, format, &text)?;
        limits::check(&definition)?;
        Ok(Some(match self.format.filter(|_| declared.is_some()) {
            Some(name) => definition.named(&name),
            None => definition,
        }))
    }
}
