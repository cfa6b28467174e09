//! Gives each schema of a collection its identifier, by trying it against a registry: [`Plan`].

use std::collections::{HashMap, HashSet};

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;
use gts_gateway_registry::{OnFault, RegistryState, Transaction, WriteError};
use gts_gateway_schema::{Definition, imports};

use super::candidate::Candidate;
use super::collection::{Collection, Series};
use super::event_names::{Mappings, Place};
use super::naming::Version;
use super::report::{Action, Entry};

/// What an import will do.
#[derive(Default)]
pub(super) struct Plan {
    pub(super) entries: Vec<Entry>,
    /// The types that the registry lacks.
    pub(super) definitions: Vec<Definition>,
    pub(super) mappings: Mappings,
}

/// Holds the registry as it will be, with the types planned so far.
struct Planner {
    trial: Transaction,
    /// The registered versions under each identifier up to its version.
    versions: HashMap<String, Vec<IdBuf>>,
    /// For each of those, the source's major and the major of the version that was placed last.
    previous: HashMap<String, (Option<u64>, u64)>,
    /// The source that each planned type came from.
    sources: HashMap<IdBuf, String>,
    plan: Plan,
}

impl Plan {
    /// With `named_by`, events hold each schema's own name there.
    pub(super) fn new(
        mut collection: Collection,
        series: &[Series],
        state: &RegistryState,
        named_by: Option<&Place>,
    ) -> Self {
        let mut planner = Planner::new(state);
        for (index, stem) in dependencies_first(&collection, series) {
            let Some(candidate) = collection.candidates.get(&index) else {
                continue;
            };
            let refused = Entry::new(candidate.source.clone(), Action::Refused);
            let placed = (collection.library.bind(index))
                .map_err(|fault| WriteError::Refused(vec![fault]))
                .and_then(|(bound, _)| planner.place(candidate, &bound, stem));
            let entry = placed.unwrap_or_else(|error| refused.because_of_write(&error));
            if let Some(id) = &entry.id {
                collection.library.set_id(index, id);
                let own = named_by.map(|place| (place.clone(), candidate.title.clone()));
                let declared = candidate
                    .event_names
                    .iter()
                    .filter(|_| own.is_none())
                    .cloned();
                for name in declared.chain(own.clone()) {
                    planner.plan.mappings.add(name, id);
                }
            }
            planner.plan.entries.push(entry);
        }
        planner.plan.entries.append(&mut collection.others);
        planner.plan
    }
}

/// Every candidate with its stem, each after those that it names and its own older versions. In a
/// cycle one must come first, and that one includes the others.
fn dependencies_first<'a>(collection: &Collection, series: &'a [Series]) -> Vec<(usize, &'a str)> {
    let mut places = HashMap::new();
    for (stem, versions) in series {
        for (rank, index) in versions.iter().enumerate() {
            let older = rank.checked_sub(1).and_then(|rank| versions.get(rank));
            places.insert(*index, (stem.as_str(), older.copied()));
        }
    }
    let all = series.iter().flat_map(|(_, versions)| versions);
    let mut pending: Vec<_> = all.rev().map(|index| (*index, false)).collect();
    let (mut order, mut seen) = (Vec::new(), HashSet::new());
    while let Some((index, is_ready)) = pending.pop() {
        let place = places.get(&index);
        if is_ready {
            order.extend(place.map(|(stem, _)| (index, *stem)));
        } else if seen.insert(index) {
            pending.push((index, true));
            let named = collection.library.named_by(index).into_iter();
            let needed = named.chain(place.and_then(|(_, older)| *older));
            pending.extend(needed.map(|index| (index, false)));
        }
    }
    order
}

impl Planner {
    fn new(state: &RegistryState) -> Self {
        let mut versions: HashMap<_, Vec<_>> = HashMap::new();
        for id in state.catalog().types().map(|found| found.id()) {
            if let Some((stem, _)) = id.as_str().rsplit_once(".v") {
                versions
                    .entry(stem.to_owned())
                    .or_default()
                    .push(id.clone());
            }
        }
        Self {
            trial: state.trial(),
            versions,
            previous: HashMap::new(),
            sources: HashMap::new(),
            plan: Plan::default(),
        }
    }

    fn versions(&self, stem: &str) -> impl Iterator<Item = &IdBuf> + use<'_> {
        self.versions.get(stem).into_iter().flatten()
    }

    fn place(
        &mut self,
        candidate: &Candidate,
        bound: &Definition,
        stem: &str,
    ) -> Result<Entry, WriteError> {
        let is_registered = |id: &&IdBuf| {
            let known = self.trial.current().entity(id.as_str());
            known.is_some_and(|it| it.definition.same_content(&as_type(bound, id)))
        };
        let source = candidate.source.clone();
        let registered = self.versions(stem).find(is_registered).cloned();
        let (id, entry) = match registered {
            Some(id) => match self.sources.get(&id) {
                Some(first) => {
                    let why = format!("{first} has the same content");
                    (id, Entry::new(source, Action::PassedOver).because(why))
                }
                None => (id, Entry::new(source, Action::Unchanged)),
            },
            None => self.add(
                Entry::new(source, Action::New),
                &candidate.version,
                bound,
                stem,
            )?,
        };
        let majors = (candidate.version.major(), id.as_id().last().major);
        self.previous.insert(stem.to_owned(), majors);
        (self.sources.entry(id.clone())).or_insert_with(|| candidate.source.clone());
        Ok(Entry {
            id: Some(id),
            ..entry
        })
    }

    /// Registers `bound` as the next minor of the major that it follows, or else as a new major.
    fn add(
        &mut self,
        mut entry: Entry,
        version: &Version,
        bound: &Definition,
        stem: &str,
    ) -> Result<(IdBuf, Entry), WriteError> {
        let stated = version.major();
        let highest = self.versions(stem).map(|id| id.as_id().last().major).max();
        let unused = highest.map_or(stated.unwrap_or(1), |it| {
            stated.unwrap_or(0).max(it.saturating_add(1))
        });
        let followed = match (stated, self.previous.get(stem)) {
            (None, _) => highest,
            (Some(_), Some((source, major))) => (*source == stated).then_some(*major),
            (Some(_), None) => stated,
        };
        let mut outcome = self.register(bound, stem, followed.unwrap_or(unused));
        if let Err(error) = &outcome
            && followed.is_some_and(|major| major != unused)
        {
            entry = entry.because(format!("a new major: {}", incompatibility(error)));
            outcome = self.register(bound, stem, unused);
        }
        let (id, warnings) = outcome?;
        entry.warnings = warnings.into_iter().map(|it| it.message).collect();
        Ok((id, entry))
    }

    fn register(
        &mut self,
        bound: &Definition,
        stem: &str,
        major: u64,
    ) -> Result<(IdBuf, Vec<Fault>), WriteError> {
        let versions = self.versions(stem).map(|id| id.as_id().last());
        let minors = versions
            .filter(|it| it.major == major)
            .filter_map(|it| it.minor);
        let minor = minors.max().map_or(0, |it| it.saturating_add(1));
        let id = IdBuf::parse(&format!("{stem}.v{major}.{minor}~"))
            .map_err(|error| WriteError::Limit(format!("`{stem}` is no GTS name: {error}")))?;
        let definition = as_type(bound, &id);
        let registered = self
            .trial
            .register(vec![definition.clone()], OnFault::Refuse)?;
        self.plan.definitions.push(definition);
        self.versions
            .entry(stem.to_owned())
            .or_default()
            .push(id.clone());
        Ok((id, registered.warnings))
    }
}

/// `bound`, which has a placeholder, as the type `id`.
fn as_type(bound: &Definition, id: &IdBuf) -> Definition {
    let mut definition = bound.clone();
    for import in definition.imports.iter_mut().filter(|it| it.id == bound.id) {
        import.id = id.clone();
    }
    definition.id = id.clone();
    imports::in_gts_terms(&definition).unwrap_or(definition)
}

/// The first change that keeps a version out of its major.
fn incompatibility(error: &WriteError) -> String {
    match error {
        WriteError::Incompatible {
            other,
            mode,
            report,
            ..
        } => {
            let first = report.breaking(*mode).next().map(ToString::to_string);
            format!("against {other}, {}", first.unwrap_or_default())
        }
        other => other.to_string(),
    }
}
