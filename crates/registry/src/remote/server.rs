//! What a remote [`Server`] is asked, in the words of xRegistry or of the GTS operations API.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::Definition;
use moka::future::Cache;
use serde::de::IgnoredAny;
use tokio::sync::OnceCell;
use url::Url;

use super::document::Document;
use super::http::{Answer, Client};
use super::{Outage, gts};
use crate::settings::{RemoteApi, RemoteConfig};
use crate::{Address, locate};

const MAX_LISTED_NAMES: u64 = 200_000;
const SHORTEST_LISTING_LIFE: Duration = Duration::from_secs(1);
/// A listing lives this many times as long as it took, which bounds its share of the server's time.
const LISTING_LIFE_FACTOR: u32 = 10;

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
            api: OnceCell::new_with(config.api),
            listings,
        })
    }

    /// Asked once, so that a wrong URL holds events back instead of calling every type unknown.
    async fn api(&self) -> Result<RemoteApi, Outage> {
        let detect = || async {
            let probes = [
                (
                    RemoteApi::Gts,
                    self.client.url(&["entities"], &[("limit", "1")]),
                    "entities",
                ),
                (
                    RemoteApi::Xregistry,
                    self.client.url(&[], &[]),
                    "specversion",
                ),
            ];
            for (api, url, key) in probes {
                let answer = self.client.get::<BTreeMap<String, IgnoredAny>>(url).await?;
                if matches!(answer, Answer::Pages(pages) if pages.iter().any(|page| page.contains_key(key)))
                {
                    return Ok(api);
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
            RemoteApi::Gts => gts::family(&self.client, id).await?,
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
            .client
            .pages::<BTreeMap<String, Document>>(url)
            .await?
            .into_iter()
            .flatten();
        Ok(versions
            .map(|(version, document)| (Some(id.with_minor(version.parse().ok())), document))
            .collect())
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
            RemoteApi::Gts => gts::names(&self.client).await?,
        };
        let life = SHORTEST_LISTING_LIFE.max(started.elapsed() * LISTING_LIFE_FACTOR);
        Ok(Listing {
            names: names.map(Arc::new),
            life,
        })
    }
}
