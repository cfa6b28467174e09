//! [`Plans`]: the bounded caches of one snapshot.

use std::hash::Hash;
use std::sync::{Arc, OnceLock};

use foldhash::fast::RandomState;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::Selection;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{Equivalent, UnitWeighter};

use super::reader::ReaderEntry;
use super::{Cast, ProducerPlan, TypePlan};
use crate::SchemaRequest;
use crate::route::CastTo;

/// How many plans of each kind a snapshot keeps.
const CAPACITY: u64 = 32_768;

/// A principal's profile stands for its roles and the attributes that they use.
#[derive(Default)]
pub(crate) struct Plans {
    pub(super) types: PlanCache<(), Arc<TypePlan>>,
    pub(super) producers: PlanCache<u128, Arc<ProducerPlan>>,
    pub(super) readers: PlanCache<(u128, CastTo), Arc<ReaderEntry>>,
    /// By target type. A cast that cannot be planned is kept as its cause.
    pub(super) casts: PlanCache<IdBuf, Result<Arc<Cast>, String>>,
    /// Whether any type may have a tag.
    pub(crate) has_tags: OnceLock<bool>,
    pub(crate) asked: Asked,
    pub(super) selection: OnceLock<Selection>,
}

/// The requests about a topic that the remote registry had nothing new for.
pub(crate) struct Asked(Cache<SchemaRequest, ()>);

impl Default for Asked {
    fn default() -> Self {
        Self(Cache::new(CAPACITY as usize))
    }
}

impl Asked {
    pub(crate) fn contains(&self, request: SchemaRequest) -> bool {
        self.0.get(&request).is_some()
    }

    pub(crate) fn clear(&self) {
        self.0.clear();
    }

    pub(crate) fn insert(&self, request: SchemaRequest) {
        self.0.insert(request, ());
    }
}

/// Plans by key and type. Only registered types are cached, so a producer cannot flood it.
pub(super) struct PlanCache<K, V>(Cache<(K, IdBuf), V, UnitWeighter, RandomState>);

#[derive(Hash)]
struct Lookup<'a, K>(K, &'a str);

impl<K: Eq> Equivalent<(K, IdBuf)> for Lookup<'_, K> {
    #[inline]
    fn equivalent(&self, (key, type_id): &(K, IdBuf)) -> bool {
        self.0 == *key && self.1 == type_id.as_str()
    }
}

impl<K: Eq + Hash, V: Clone> Default for PlanCache<K, V> {
    fn default() -> Self {
        let (hasher, lifecycle) = (RandomState::default(), DefaultLifecycle::default());
        Self(Cache::with(
            CAPACITY as usize,
            CAPACITY,
            UnitWeighter,
            hasher,
            lifecycle,
        ))
    }
}

impl<K: Eq + Hash, V: Clone> PlanCache<K, V> {
    #[inline]
    pub(super) fn get(&self, key: K, claimed: &str) -> Option<V> {
        self.0.get(&Lookup(key, claimed))
    }

    pub(super) fn insert(&self, key: K, claimed: Id<'_>, type_plan: &TypePlan, plan: V) {
        if type_plan.schema.is_some() {
            // The key shares the type's text where it can, as later steps read that text too.
            let resolved = Some(&type_plan.type_id).filter(|id| id.as_id() == claimed);
            let type_id = resolved.map_or_else(|| claimed.to_buf(), IdBuf::clone);
            self.0.insert((key, type_id), plan);
        }
    }
}
