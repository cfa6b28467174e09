//! Looks up the schema id of a framed record, and loads the subjects that have it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use gts_gateway_engine::SchemaRequest;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::Catalog;
use gts_gateway_state::Fetched;

use super::{ConfluentClient, FetchedFamilies, Outage, Remote, budget};
use crate::Registry;

/// How many subjects one lookup loads. Any other is loaded when a record of its topic comes.
const MAX_SUBJECTS: usize = 16;

impl Remote {
    pub(super) async fn look_up_schema_id(
        &self,
        registry: &Arc<Registry>,
        client: &ConfluentClient,
        request: SchemaRequest,
    ) -> Result<Fetched, Outage> {
        if request.is_optional {
            let has_token = || {
                let mut budget = self.topic_budget.lock();
                budget.reserve(Instant::now(), Duration::ZERO).is_some()
            };
            if client.is_failing() || !has_token() {
                return Ok(Fetched::Absent);
            }
            let loaded = self.load_subjects(registry, client, request).await;
            return Ok(loaded.unwrap_or(Fetched::Absent));
        }
        let name = request.id.to_string();
        if request.topic.is_some() {
            budget::wait(&self.topic_budget).await?;
        } else if !self.should_fetch(client.lists(&name)).await? {
            return Ok(Fetched::Absent);
        }
        let started = Instant::now();
        let fetched = self.load_subjects(registry, client, request).await?;
        if fetched == Fetched::Absent && request.topic.is_none() {
            self.budget.lock().charge(Instant::now(), started.elapsed());
        }
        Ok(fetched)
    }

    /// It is found if the catalog has the id under a subject that it lacked before.
    async fn load_subjects(
        &self,
        registry: &Arc<Registry>,
        client: &ConfluentClient,
        request: SchemaRequest,
    ) -> Result<Fetched, Outage> {
        let before = registry.catalog();
        let has = |catalog: &Catalog, type_id: &IdBuf| {
            let mut types = catalog.with_schema_id(request.id).iter();
            types.any(|it| it.id() == type_id)
        };
        let mut places = client.places(request.id).await?;
        places.retain(|(_, place, id)| request.wants(&place.subject) && !has(&before, id));
        places.truncate(MAX_SUBJECTS);

        // All are published at once, so that no record sees one subject where there are two.
        let (mut read, mut families) = (FetchedFamilies::new(), Vec::new());
        for (number, _, type_id) in &places {
            // A subject that was deleted for good counts its versions anew.
            let known = before.get(type_id.as_id()).and_then(|it| it.subject());
            let known = match known.is_some_and(|it| it.schema_id != *number) {
                true => &Catalog::default(),
                false => &before,
            };
            read.insert(
                type_id.clone(),
                client.family(type_id.as_id(), known).await?,
            );
            families.push(self.gather(registry, type_id, &before, &mut read).await?);
        }
        self.publish(registry, families).await?;

        let after = registry.catalog();
        let is_new = places.iter().any(|(.., type_id)| has(&after, type_id));
        if let (Some((.., type_id)), false) = (places.first(), is_new) {
            tracing::warn!(
                id = %request.id, %type_id,
                "the remote schema cannot be read, or its type is registered here with another"
            );
        }
        let was_unknown = request.topic.is_none() && !after.with_schema_id(request.id).is_empty();
        Ok(match is_new || was_unknown {
            true => Fetched::Found,
            false => Fetched::Absent,
        })
    }
}
