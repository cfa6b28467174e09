//! All registered types and instances at one moment. The main type is [`Catalog`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_id::{Id, IdBuf};
use imbl::{OrdMap, OrdSet};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::compile::{Prepared, compile_instance, compile_type};
use crate::framed::{SchemaIds, split_message};
use crate::{CastPlan, Definition, Instance, Lifecycle, Type};

/// What the `format` keyword of JSON Schema does.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Formats {
    /// A string that does not have its format is a violation.
    #[default]
    Assert,
    /// `format` is not checked.
    Annotate,
}

/// Compiled types and instances. It never changes: [`Catalog::extend`] gives another, which shares
/// all that the new definitions do not touch. Faulty entities stay in it, and pass no event.
#[derive(Debug, Clone, Default)]
pub struct Catalog {
    pub(super) formats: Formats,
    /// The document of each type, verified without its bases and `$ref`s.
    prepared: OrdMap<IdBuf, Arc<Prepared>>,
    types: OrdMap<IdBuf, Arc<Type>>,
    instances: OrdMap<IdBuf, Arc<Instance>>,
    /// The versions under each identifier that lacks its last minor.
    families: OrdMap<String, OrdMap<Option<u64>, IdBuf>>,
    /// The types and instances that refer to each identifier as spelled, registered or not.
    dependents: OrdMap<IdBuf, OrdSet<IdBuf>>,
    external_faults: OrdMap<IdBuf, Fault>,
    pub(super) schema_ids: SchemaIds,
    /// Of the types that are withdrawn or deprecated.
    lifecycles: OrdMap<IdBuf, Lifecycle>,
}

impl Catalog {
    /// An empty catalog.
    pub fn new(formats: Formats) -> Self {
        Self {
            formats,
            ..Self::default()
        }
    }

    /// Returns this catalog with `definitions` added, in any order. A definition replaces one with
    /// the same identifier. Reports their faults, and the errors that they cause in their
    /// dependents.
    pub fn extend(
        &self,
        definitions: impl IntoIterator<Item: Into<Arc<Definition>>>,
        faults: &mut Faults,
    ) -> Self {
        let mut next = self.clone();
        let mut added = BTreeSet::new();
        for definition in definitions {
            let definition: Arc<Definition> = definition.into();
            let id = definition.id.clone();
            if id.as_id().is_type() {
                next.set_lifecycle(&id, definition.lifecycle.clone());
                next.prepared
                    .insert(id.clone(), Arc::new(Prepared::new(definition)));
            } else {
                next.instances.insert(
                    id.clone(),
                    Arc::new(Instance {
                        definition,
                        faults: Vec::new(),
                    }),
                );
            }
            next.external_faults.remove(&id);
            next.families
                .entry(id.as_id().family())
                .or_default()
                .insert(id.as_id().last().minor, id.clone());
            added.insert(id);
        }
        for id in next.recompile(&added) {
            let had_no_errors = !self.faults_of(&id).iter().any(Fault::is_error);
            let is_reported =
                |fault: &&Fault| added.contains(&id) || had_no_errors && fault.is_error();
            faults.extend(next.faults_of(&id).iter().filter(is_reported).cloned());
        }
        next
    }

    /// Whether one catalog is a clone of the other. Catalogs compiled separately differ, even with
    /// equal content.
    pub fn is(&self, other: &Self) -> bool {
        self.types.ptr_eq(&other.types) && self.instances.ptr_eq(&other.instances)
    }

    /// The families with a type that `earlier` lacks, or that was compiled again since.
    pub fn families_changed_since(&self, earlier: &Self) -> BTreeSet<String> {
        let is_kept =
            |id: &IdBuf, now| earlier.types.get(id).is_some_and(|it| Arc::ptr_eq(it, now));
        let changed = self.types.iter().filter(|(id, now)| !is_kept(id, now));
        changed.map(|(id, _)| id.as_id().family()).collect()
    }

    /// Returns this catalog with the type `id` marked faulty, for a cause outside its own chain.
    pub fn refuse(&self, id: &IdBuf, fault: Fault) -> Self {
        let mut next = self.clone();
        next.external_faults.insert(id.clone(), fault);
        next.recompile(&BTreeSet::from([id.clone()]));
        next
    }

    /// Returns this catalog with `lifecycles`, and none on any other type.
    pub fn with_lifecycles(&self, mut lifecycles: BTreeMap<IdBuf, Lifecycle>) -> Self {
        for id in self.lifecycles.keys() {
            lifecycles.entry(id.clone()).or_default();
        }
        let (mut next, mut changed) = (self.clone(), BTreeSet::new());
        for (id, lifecycle) in lifecycles {
            if self.types.contains_key(&id) && next.set_lifecycle(&id, lifecycle) {
                changed.insert(id);
            }
        }
        next.recompile(&changed);
        next
    }

    /// Whether that changed it.
    fn set_lifecycle(&mut self, id: &IdBuf, lifecycle: Lifecycle) -> bool {
        let is_same = self.lifecycles.get(id).cloned().unwrap_or_default() == lifecycle;
        if !is_same {
            self.lifecycles.insert(id.clone(), lifecycle);
        }
        !is_same
    }

    /// `says_deprecated` is the schema's own `deprecated` keyword.
    pub(super) fn lifecycle(&self, id: &IdBuf, says_deprecated: bool) -> Lifecycle {
        let mut lifecycle = self.lifecycles.get(id).cloned().unwrap_or_default();
        if says_deprecated {
            lifecycle.deprecation.get_or_insert_default();
        }
        lifecycle
    }

    fn is_withdrawn(&self, id: &IdBuf) -> bool {
        self.lifecycles.get(id).is_some_and(|it| it.is_withdrawn)
    }

    /// The minor that `cast: latest` gives: the newest that is neither faulty nor withdrawn.
    pub fn latest(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        self.minors(id)
            .rfind(|minor| !minor.is_faulty() && !minor.lifecycle().is_withdrawn)
    }

    /// Compiles `changed` and all that depends on it, bases first, and lists them.
    fn recompile(&mut self, changed: &BTreeSet<IdBuf>) -> Vec<IdBuf> {
        let mut stale = BTreeSet::new();
        let mut pending: Vec<IdBuf> = changed.iter().cloned().collect();
        while let Some(id) = pending.pop() {
            if stale.insert(id.clone()) {
                let family = id.as_id().with_minor(None);
                // Before it was withdrawn, it may have been the newest.
                let is_newest =
                    self.registered_as(family.as_id()) == Some(&id) || self.is_withdrawn(&id);
                let spellings = [Some(&id), Some(&family).filter(|_| is_newest)];
                pending.extend(
                    spellings
                        .into_iter()
                        .flatten()
                        .filter_map(|name| self.dependents.get(name))
                        .flatten()
                        .cloned(),
                );
            }
        }
        let mut stale: Vec<IdBuf> = stale.into_iter().collect();
        stale.sort_by_cached_key(|id| (!id.as_id().is_type(), id.as_id().chain().count()));
        for id in &stale {
            if let Some(prepared) = self.prepared.get(id).filter(|it| it.imports_types()) {
                let prepared = Arc::new(prepared.with_imports(self));
                self.prepared.insert(id.clone(), prepared);
            }
            let mut dependencies = BTreeSet::new();
            if let Some(prepared) = self.prepared.get(id) {
                let compiled = compile_type(
                    self,
                    prepared,
                    self.external_faults.get(id),
                    &mut dependencies,
                );
                let compiled = Arc::new(compiled);
                let old = self.types.insert(id.clone(), Arc::clone(&compiled));
                self.schema_ids.replace(old, &compiled);
            } else if let Some(instance) = self.instances.get(id) {
                let compiled = compile_instance(self, &instance.definition, &mut dependencies);
                self.instances.insert(id.clone(), Arc::new(compiled));
            }
            for name in dependencies {
                self.dependents.entry(name).or_default().insert(id.clone());
            }
        }
        stale
    }

    fn faults_of(&self, id: &IdBuf) -> &[Fault] {
        let of_type = self.types.get(id).map(|found| found.faults());
        of_type
            .or_else(|| self.instances.get(id).map(|found| found.faults()))
            .unwrap_or_default()
    }

    /// `id` if it is registered; else, if it has no minor, the newest minor that is not withdrawn.
    fn registered_as(&self, id: Id<'_>) -> Option<&IdBuf> {
        match self.families.get(id.as_str()) {
            Some(minors) => minors
                .get(&None)
                .or_else(|| minors.values().rfind(|minor| !self.is_withdrawn(minor)))
                .or_else(|| minors.values().next_back()),
            None => self.families.get(&id.family())?.get(&id.last().minor),
        }
    }

    /// The document that `id` resolves to, which may not be compiled yet.
    pub(super) fn prepared(&self, id: Id<'_>) -> Option<&Arc<Prepared>> {
        self.prepared.get(self.registered_as(id)?)
    }

    /// The type that is registered under exactly `id`, or the message of a registered file.
    pub fn get(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        let message = || self.message_type(id).filter(|_| id.last().minor.is_some());
        self.types.get(id.as_str()).or_else(message)
    }

    /// The type `id` if it is registered; else, if it has no minor, its newest minor.
    pub fn resolve(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        self.get(id)
            .or_else(|| self.types.get(self.registered_as(id)?))
            .or_else(|| self.message_type(id))
    }

    /// The instance `id` if it is registered; else, if it has no minor, its newest minor.
    pub fn instance(&self, id: Id<'_>) -> Option<&Arc<Instance>> {
        self.instances
            .get(id.as_str())
            .or_else(|| self.instances.get(self.registered_as(id)?))
    }

    /// The type or instance that is registered under exactly `id`, as it was given.
    pub fn definition(&self, id: Id<'_>) -> Option<&Arc<Definition>> {
        let of_type = self.get(id).map(|found| found.definition());
        of_type.or_else(|| {
            self.instances
                .get(id.as_str())
                .map(|found| found.definition())
        })
    }

    /// All types, sorted by identifier.
    pub fn types(&self) -> impl Iterator<Item = &Arc<Type>> {
        self.types.values()
    }

    /// All instances, sorted by identifier.
    pub fn instances(&self) -> impl Iterator<Item = &Arc<Instance>> {
        self.instances.values()
    }

    /// The registered versions of the major that `id` belongs to, oldest first.
    pub fn minors<'a>(
        &'a self,
        id: Id<'_>,
    ) -> impl DoubleEndedIterator<Item = &'a Arc<Type>> + use<'a> {
        let message = split_message(id).filter(|_| !self.families.contains_key(&id.family()));
        let family = message.map_or(id, |(file, _)| file).family();
        let message = message.map(|(_, last)| last.name.to_owned());
        let minors = self
            .families
            .get(&family)
            .into_iter()
            .flat_map(OrdMap::values);
        minors.filter_map(move |id| match &message {
            Some(name) => self.types.get(id)?.message_with_token(name),
            None => self.types.get(id),
        })
    }

    /// Plans the cast of the events of `from` to `to`, another minor of the same major.
    pub fn cast_plan(&self, from: &Arc<Type>, to: &Arc<Type>) -> Result<CastPlan, String> {
        CastPlan::new(from, to)
    }
}
