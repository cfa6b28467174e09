//! Queries a remote [`Server`] through xRegistry or the GTS operations API.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::Definition;
use serde::de::IgnoredAny;
use tokio::sync::OnceCell;
use url::Url;

use super::document::Document;
use super::http::{Client, Reply};
use super::listing::Listings;
use super::{Outage, gts};
use crate::settings::{RemoteApi, RemoteConfig};
use crate::{Address, locate};

pub(super) struct Server {
    client: Client,
    api: OnceCell<RemoteApi>,
    listings: Listings,
}

impl Server {
    pub(super) fn new(config: &RemoteConfig) -> Result<Self, Fault> {
        Ok(Self {
            client: Client::new(config)?,
            api: OnceCell::new_with(config.api),
            listings: Listings::default(),
        })
    }

    /// Detects the API once. A wrong URL is then an outage, and does not make every type unknown.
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
                let reply = self.client.get::<BTreeMap<String, IgnoredAny>>(url).await?;
                if matches!(reply, Reply::Pages(pages) if pages.iter().any(|page| page.contains_key(key)))
                {
                    return Ok(api);
                }
            }
            let cause = "neither an xRegistry nor a GTS API answers; check `registry.remote.url` and what its token may read";
            Err(self.client.record_failure(cause.to_owned()))
        };
        self.api.get_or_try_init(detect).await.copied()
    }

    /// Fetches every minor in the family of `id`.
    pub(super) async fn family(&self, id: Id<'_>) -> Result<Vec<Arc<Definition>>, Outage> {
        let documents = match self.api().await? {
            RemoteApi::Xregistry => self.versions(id).await?,
            RemoteApi::Gts => gts::family(&self.client, id).await?,
        };
        let family = id.family();
        let mut members = BTreeMap::new();
        for (named, document) in documents {
            match document.into_definition(named) {
                // A response about one family must not define another.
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
        let mut documents = Vec::new();
        for (version, mut document) in versions.collect::<Vec<_>>() {
            // A server need not support `?inline`.
            if document.lacks_text() {
                let path = [
                    "schemagroups",
                    &group,
                    "schemas",
                    &schema,
                    "versions",
                    &version,
                ];
                document.set_text(&self.client.document(self.client.url(&path, &[])).await?);
            }
            documents.push((Some(id.with_minor(version.parse().ok())), document));
        }
        Ok(documents)
    }

    /// Whether the server's cached listings contain `id`, or `None` if they are incomplete.
    ///
    /// Only existing collections are requested, however many identifiers are looked up.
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
            let list = self.list(api, &url);
            match self.listings.contains(&url, name, list).await? {
                Some(true) => {}
                other => return Ok(other),
            }
        }
        Ok(Some(true))
    }

    async fn list(&self, api: RemoteApi, url: &Url) -> Result<Option<HashSet<String>>, Outage> {
        if api == RemoteApi::Gts {
            return gts::names(&self.client).await;
        }
        let reply = self.client.get::<BTreeMap<String, IgnoredAny>>(url.clone());
        Ok(match reply.await? {
            Reply::Pages(pages) => Some(pages.into_iter().flat_map(BTreeMap::into_keys).collect()),
            _ => None,
        })
    }
}
