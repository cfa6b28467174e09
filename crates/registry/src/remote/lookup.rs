//! Looks up one identifier in a remote registry, and gathers all that it depends on.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_engine::SchemaRequest;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Catalog, Definition, file_type};
use gts_gateway_state::Fetched;

use super::dependencies::dependencies;
use super::{Family, Outage, Remote, Upstream, budget, definition, has};
use crate::{Registry, run_blocking};

/// The most references followed for one type. A type that needs more stays faulty.
const MAX_REFERENCES: usize = 256;

/// The families that one fetch or refresh has read, by requested identifier.
pub(super) type FetchedFamilies = HashMap<IdBuf, Vec<Arc<Definition>>>;

impl Remote {
    pub(super) async fn look_up(
        &self,
        registry: &Arc<Registry>,
        id: &IdBuf,
    ) -> Result<Fetched, Outage> {
        match (&self.upstream, SchemaRequest::of(id.as_id())) {
            (Upstream::Confluent(client), Some(request)) => {
                return self.look_up_schema_id(registry, client, request).await;
            }
            (Upstream::Confluent(client), None) => {
                let (file, catalog) = (file_type(id.as_id()), registry.catalog());
                if !has(&catalog, file) && self.should_fetch(client.lists(file.as_str())).await? {
                    self.load_type(registry, &file.to_buf()).await?;
                }
            }
            (Upstream::Gts(server), _) => {
                if self.should_fetch(server.lists(id.as_id())).await? {
                    self.load_type(registry, id).await?;
                }
            }
        }
        Ok(match has(&registry.catalog(), id.as_id()) {
            true => Fetched::Found,
            false => Fetched::Absent,
        })
    }

    async fn load_type(&self, registry: &Arc<Registry>, id: &IdBuf) -> Result<(), Outage> {
        let started = Instant::now();
        let members = self.family(registry, id.as_id()).await?;
        if !members
            .iter()
            .any(|member| member.id == *id || id.as_id().last().minor.is_none())
        {
            self.budget.lock().charge(Instant::now(), started.elapsed());
            return Ok(());
        }
        let mut read = FetchedFamilies::from([(id.clone(), members)]);
        let family = (self.gather(registry, id, &registry.catalog(), &mut read)).await?;
        self.publish(registry, vec![family]).await
    }

    /// When the budget is exhausted, the server's listings answer for all invented identifiers.
    pub(super) async fn should_fetch(
        &self,
        is_listed: impl Future<Output = Result<Option<bool>, Outage>>,
    ) -> Result<bool, Outage> {
        if (self.budget.lock().reserve(Instant::now(), Duration::ZERO)).is_some() {
            return Ok(true);
        }
        match is_listed.await? {
            Some(is_listed) => Ok(is_listed),
            None => budget::wait(&self.budget).await.map(|()| true),
        }
    }

    /// Fetches every minor in the family of `id`.
    async fn family(
        &self,
        registry: &Registry,
        id: Id<'_>,
    ) -> Result<Vec<Arc<Definition>>, Outage> {
        match &self.upstream {
            Upstream::Gts(server) => server.family(id).await,
            Upstream::Confluent(client) => client.family(id, &registry.catalog()).await,
        }
    }

    /// The family of `requested` with its dependencies. Fetches what `known` and `read` lack.
    pub(super) async fn gather(
        &self,
        registry: &Registry,
        requested: &IdBuf,
        known: &Catalog,
        read: &mut FetchedFamilies,
    ) -> Result<Family, Outage> {
        let mut definitions = HashMap::new();
        let mut seen = HashSet::new();
        let mut pending = vec![requested.clone()];
        while let Some(id) = pending.pop() {
            if definitions.contains_key(&id)
                || seen.len() == MAX_REFERENCES
                || !seen.insert(id.clone())
            {
                continue;
            }
            let members = match (
                definition(known, id.as_id()).filter(|_| id != *requested),
                read.get(&id),
            ) {
                (Some(found), _) => {
                    let minors = known.minors(id.as_id()).map(|minor| minor.definition());
                    minors.chain([found]).cloned().collect()
                }
                (None, Some(members)) => members.clone(),
                (None, None) => {
                    let members = self.family(registry, id.as_id()).await?;
                    read.insert(id, members.clone());
                    members
                }
            };
            for member in members {
                if definitions
                    .insert(member.id.clone(), Arc::clone(&member))
                    .is_none()
                {
                    pending.extend(dependencies(&member));
                }
            }
        }
        Ok(Family {
            requested: requested.clone(),
            definitions,
        })
    }

    /// Caches `families`, and adds them to the catalog.
    pub(super) async fn publish(
        &self,
        registry: &Arc<Registry>,
        mut families: Vec<Family>,
    ) -> Result<(), Outage> {
        if families.is_empty() {
            return Ok(());
        }
        // What is registered here must not come back from the disk once it has been removed.
        let here = registry.current();
        for family in &mut families {
            family.definitions.retain(|id, definition| {
                let own = here.entity(id.as_str());
                own.is_none_or(|own| !Arc::ptr_eq(&own.definition, definition))
            });
        }
        let (registry, cache) = (Arc::clone(registry), Arc::clone(&self.cache));
        let published = run_blocking(move || cache.publish(&registry, families));
        published.await.map_err(Outage::new)
    }
}
