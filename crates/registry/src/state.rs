//! The registry at one moment: a [`RegistryState`] of its folders and its store.

use std::ops::Bound;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Catalog, Definition, Mode, Rules};
use imbl::{HashMap, OrdMap};
use serde::Serialize;
use serde_json::Value;

use crate::settings::{Admission, Override, RegistryConfig};
use crate::store::Contents;

/// Where an entity is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Place {
    /// In a configured folder.
    Folder,
    /// In the store, written through an API.
    Store,
}

/// A registered type or instance.
#[derive(Clone)]
pub struct Entity {
    /// The entity's identifier and document.
    pub definition: Arc<Definition>,
    /// When it was written, or its file last changed, in milliseconds since 1970.
    pub created: i64,
    /// Where the entity is kept.
    pub place: Place,
}

/// Everything registered here, without what was fetched from a remote registry. Cheap to clone.
#[derive(Clone)]
pub struct RegistryState {
    pub(super) config: Arc<RegistryConfig>,
    pub(super) catalog: Catalog,
    pub(super) stored: Contents,
    /// Types that were faulty and so are not yet compared with their other minors, in arrival
    /// order.
    pub(super) uncompared: imbl::Vector<IdBuf>,
    /// Increases with every published state.
    pub(super) revision: u64,
    /// The next enforced removal, in seconds since 1970.
    pub(super) next_removal: Option<i64>,
    /// The minors that can be versions of a subject, and have no schema id yet.
    pub(super) unnumbered: imbl::OrdSet<IdBuf>,
    entities: OrdMap<IdBuf, Entity>,
    /// The members of each family, oldest minor first.
    families: HashMap<String, Vec<IdBuf>>,
}

impl RegistryState {
    pub(super) fn empty(config: &RegistryConfig) -> Self {
        Self {
            config: Arc::new(config.clone()),
            catalog: Catalog::new(config.formats),
            stored: Contents::default(),
            uncompared: imbl::Vector::new(),
            revision: 0,
            next_removal: None,
            unnumbered: imbl::OrdSet::new(),
            entities: OrdMap::new(),
            families: HashMap::new(),
        }
    }

    /// Indexes an entity. The caller compiles it.
    pub(super) fn insert(&mut self, entity: Entity) {
        let id = entity.definition.id.clone();
        self.note_unnumbered(&entity.definition);
        if self.entities.insert(id.clone(), entity).is_some() {
            return;
        }
        let family = self.families.entry(id.as_id().family()).or_default();
        let minor = id.as_id().last().minor;
        family.insert(
            family.partition_point(|member| member.as_id().last().minor < minor),
            id,
        );
    }

    /// The compiled types and instances.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The entity with exactly this identifier.
    pub fn entity(&self, id: &str) -> Option<&Entity> {
        self.entities.get(id)
    }

    /// The entity `id` if it is registered; else, if it has no minor, its newest minor that is not withdrawn.
    pub fn resolve(&self, id: Id<'_>) -> Option<&Entity> {
        let is_in_use = |entity: &&Entity| !self.is_withdrawn(entity.definition.id.as_id());
        self.entity(id.as_str())
            .or_else(|| self.family(id.as_str()).rfind(is_in_use))
            .or_else(|| self.family(id.as_str()).next_back())
    }

    /// Every type and instance, by identifier.
    pub fn entities(&self) -> impl Iterator<Item = &Entity> {
        self.entities.values()
    }

    /// The members of a family (an identifier without its minor), oldest minor first.
    pub fn family(&self, family: &str) -> impl DoubleEndedIterator<Item = &Entity> + use<'_> {
        self.families
            .get(family)
            .into_iter()
            .flatten()
            .filter_map(|id| self.entities.get(id))
    }

    /// The value that an API stored under `key`.
    pub fn record(&self, key: &str) -> Option<&Arc<Value>> {
        self.stored.records.get(key)
    }

    /// The records whose keys start with `prefix`, by key.
    pub fn records(&self, prefix: &str) -> impl Iterator<Item = (&str, &Arc<Value>)> + use<'_> {
        let prefix = prefix.to_owned();
        self.stored
            .records
            .range::<_, String>((Bound::Included(prefix.clone()), Bound::Unbounded))
            .take_while(move |(key, _)| key.starts_with(&prefix))
            .map(|(key, value)| (key.as_str(), value))
    }

    /// The mode that the configuration sets for a type.
    pub fn configured(&self, id: Id<'_>) -> Mode {
        let modes = self.closest_overrides(id, |entry| entry.compatibility);
        modes
            .reduce(combine_modes)
            .unwrap_or(self.config.compatibility)
    }

    /// What overrides and tightening ask of a type, without the registry's default.
    pub(super) fn explicit_mode(&self, id: Id<'_>) -> Mode {
        let tightened = self.stored.modes.get(&id.family()).copied();
        let modes = self.closest_overrides(id, |entry| entry.compatibility);
        modes.chain(tightened).fold(Mode::None, combine_modes)
    }

    /// One setting of the most specific overrides that match `id` and have it.
    fn closest_overrides<'a, T>(
        &'a self,
        id: Id<'a>,
        setting: fn(&Override) -> Option<T>,
    ) -> impl Iterator<Item = T> {
        let matching = self.config.overrides.iter();
        let matching =
            matching.filter(move |entry| entry.pattern.matches(id) && setting(entry).is_some());
        let closest = matching
            .clone()
            .map(|entry| entry.pattern.specificity())
            .max();
        matching
            .filter(move |entry| Some(entry.pattern.specificity()) == closest)
            .filter_map(setting)
    }

    /// The configured mode, together with what the type's family was tightened to.
    pub fn compatibility(&self, id: Id<'_>) -> Mode {
        combine_modes(
            self.configured(id),
            self.stored
                .modes
                .get(&id.family())
                .copied()
                .unwrap_or(Mode::None),
        )
    }

    /// The configured rules for deciding a type's compatibility. `strict` wins a tie.
    pub fn rules(&self, id: Id<'_>) -> Rules {
        let rules = self.closest_overrides(id, |entry| entry.rules);
        rules
            .max_by_key(|rules| *rules == Rules::Strict)
            .unwrap_or(self.config.rules)
    }

    /// Whether `admission` is `deferred`.
    pub fn is_deferred(&self) -> bool {
        self.config.admission == Admission::Deferred
    }
}

/// The mode that requires everything that `a` and `b` require.
pub(super) fn combine_modes(a: Mode, b: Mode) -> Mode {
    match (a, b) {
        (Mode::None, other) | (other, Mode::None) => other,
        _ if a == b => a,
        _ => Mode::Full,
    }
}

pub(super) fn unix_millis(time: SystemTime) -> i64 {
    let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    i64::try_from(elapsed.as_millis()).unwrap_or(i64::MAX)
}
