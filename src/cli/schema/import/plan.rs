//! Gives each schema of a collection its identifier, by trying it against a registry: [`Plan`].

use std::collections::HashMap;

use gts_gateway_id::IdBuf;
use gts_gateway_registry::library::Library;
use gts_gateway_registry::{OnFault, RegistryState, Transaction, WriteError};
use gts_gateway_schema::{Definition, imports};

use super::collection::{Collection, Series};
use super::event_names::{Mappings, Place};
use super::naming::stem_of;
use super::order::{Member, groups};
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
    library: Library,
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
        collection: Collection,
        series: &[Series],
        state: &RegistryState,
        named_by: Option<&Place>,
    ) -> Self {
        let groups = groups(&collection.library, &collection.candidates, series);
        let mut planner = Planner {
            trial: state.trial(),
            library: collection.library,
            versions: HashMap::new(),
            previous: HashMap::new(),
            sources: HashMap::new(),
            plan: Self::default(),
        };
        for found in state.catalog().types() {
            planner.add_version(found.id());
        }
        for group in &groups {
            let entries = match planner.registered_ids(group) {
                Some(ids) => Ok(planner.unchanged(group, ids)),
                None => planner.add(group),
            };
            let refused =
                |member: &Member, error| member.entry(Action::Refused).because_of_write(error);
            let entries = match &entries {
                Ok(entries) => entries.clone(),
                Err(error) => group.iter().map(|it| refused(it, error)).collect(),
            };
            for (member, entry) in group.iter().zip(entries) {
                planner.record(member, entry, named_by);
            }
        }
        planner.plan.entries.extend(collection.others);
        planner.plan
    }
}

impl Planner {
    fn add_version(&mut self, id: &IdBuf) {
        let versions = self.versions.entry(stem_of(id).to_owned());
        versions.or_default().push(id.clone());
    }

    fn versions(&self, stem: &str) -> &[IdBuf] {
        self.versions.get(stem).map_or(&[], Vec::as_slice)
    }

    fn record(&mut self, member: &Member, entry: Entry, named_by: Option<&Place>) {
        let candidate = member.candidate;
        self.library.set_id(member.index, entry.id.as_ref());
        if let Some(id) = &entry.id {
            let majors = (candidate.version.major(), id.as_id().last().major);
            self.previous.insert(member.stem.to_owned(), majors);
            (self.sources.entry(id.clone())).or_insert_with(|| candidate.source.clone());
            let names = match named_by {
                Some(place) => vec![(place.clone(), candidate.title.clone())],
                None => candidate.event_names.clone(),
            };
            for name in names {
                self.plan.mappings.add(name, id);
            }
        }
        self.plan.entries.push(entry);
    }

    /// The members of `group` as the types `ids`.
    fn definitions(
        &mut self,
        group: &[Member],
        ids: &[IdBuf],
    ) -> Result<Vec<Definition>, WriteError> {
        for (member, id) in group.iter().zip(ids) {
            self.library.set_id(member.index, Some(id));
        }
        let definition = |member: &Member| match self.library.bind(member.index) {
            Ok((bound, _)) => Ok(imports::in_gts_terms(&bound).unwrap_or(bound)),
            Err(fault) => Err(WriteError::Refused(vec![fault])),
        };
        group.iter().map(definition).collect()
    }

    /// The identifiers that `group` is already registered under.
    fn registered_ids(&mut self, group: &[Member]) -> Option<Vec<IdBuf>> {
        let state = self.trial.current().clone();
        let is_registered = |definition: &Definition| {
            let known = state.entity(definition.id.as_str());
            known.is_some_and(|it| it.definition.same_content(definition))
        };
        let firsts = self.versions(group.first()?.stem).to_vec();
        let mut choices = firsts
            .into_iter()
            .filter_map(|first| reached_from(&state, first, group));
        choices.find(|ids| {
            (self.definitions(group, ids)).is_ok_and(|all| all.iter().all(is_registered))
        })
    }

    fn unchanged(&self, group: &[Member], ids: Vec<IdBuf>) -> Vec<Entry> {
        let entry = |(member, id): (&Member, IdBuf)| {
            let entry = match self.sources.get(&id) {
                Some(first) => (member.entry(Action::PassedOver))
                    .because(format!("{first} has the same content")),
                None => member.entry(Action::Unchanged),
            };
            Entry {
                id: Some(id),
                ..entry
            }
        };
        group.iter().zip(ids).map(entry).collect()
    }

    /// Registers each member as the next minor of the major that it follows, or else as a new major.
    fn add(&mut self, group: &[Member]) -> Result<Vec<Entry>, WriteError> {
        let mut entries: Vec<_> = group.iter().map(|it| it.entry(Action::New)).collect();
        let first_choice = |it: &Member| self.next_id(it, self.followed_major(it));
        let mut ids: Vec<_> = group.iter().map(first_choice).collect::<Result<_, _>>()?;
        let (definitions, registered) = loop {
            let definitions = self.definitions(group, &ids)?;
            let error = match self.trial.register(definitions.clone(), OnFault::Refuse) {
                Ok(registered) => break (definitions, registered),
                Err(error) => error,
            };
            let tried = ids.clone();
            for ((member, id), entry) in group.iter().zip(&mut ids).zip(&mut entries) {
                // A comparison that cannot be decided names no minor.
                if !matches!(&error, WriteError::Incompatible { id: refused, .. } if refused != id)
                {
                    *id = self.next_id(member, None)?;
                    entry.detail = (!tried.contains(id))
                        .then(|| new_major(&error))
                        .or(entry.detail.take());
                }
            }
            if ids == tried {
                return Err(error);
            }
        };
        for (id, entry) in ids.into_iter().zip(&mut entries) {
            let warnings = registered.warnings.iter().map(|it| &it.message);
            entry.warnings = warnings
                .filter(|it| it.starts_with(id.as_str()))
                .cloned()
                .collect();
            self.add_version(&id);
            entry.id = Some(id);
        }
        self.plan.definitions.extend(definitions);
        Ok(entries)
    }

    fn highest_major(&self, member: &Member) -> Option<u64> {
        let versions = self.versions(member.stem).iter();
        versions.map(|id| id.as_id().last().major).max()
    }

    /// The major that `member` would be a minor of. `None` if its source starts a major with it.
    fn followed_major(&self, member: &Member) -> Option<u64> {
        let stated = member.candidate.version.major();
        match (stated, self.previous.get(member.stem)) {
            (None, _) => self.highest_major(member),
            (Some(_), Some((source, major))) => (*source == stated).then_some(*major),
            (Some(_), None) => stated,
        }
    }

    /// The next minor of `major`, or else the first of a new major.
    fn next_id(&self, member: &Member, major: Option<u64>) -> Result<IdBuf, WriteError> {
        let (stem, stated) = (member.stem, member.candidate.version.major());
        let unused = self.highest_major(member).map(|it| it.saturating_add(1));
        let major = major.or(unused.max(stated)).unwrap_or(1);
        let versions = self.versions(stem).iter().map(|id| id.as_id().last());
        let minors = versions
            .filter(|it| it.major == major)
            .filter_map(|it| it.minor);
        let minor = minors.max().map_or(0, |it| it.saturating_add(1));
        IdBuf::parse(&format!("{stem}.v{major}.{minor}~"))
            .map_err(|error| WriteError::Limit(format!("`{stem}` is no GTS name: {error}")))
    }
}

/// The version of each member of `group` that the type `first` refers to, directly or not.
fn reached_from(state: &RegistryState, first: IdBuf, group: &[Member]) -> Option<Vec<IdBuf>> {
    let mut found: HashMap<&str, Option<IdBuf>> = group.iter().map(|it| (it.stem, None)).collect();
    let mut pending = vec![first];
    while let Some(id) = pending.pop() {
        if let Some(slot @ None) = found.get_mut(stem_of(&id)) {
            let references = state.entity(id.as_str())?.definition.references();
            pending.extend(references.into_iter().map(|(_, target)| target));
            *slot = Some(id);
        }
    }
    group.iter().map(|it| found.remove(it.stem)?).collect()
}

/// The first change that keeps a version out of its major.
fn new_major(error: &WriteError) -> String {
    let WriteError::Incompatible {
        other,
        mode,
        report,
        ..
    } = error
    else {
        return format!("a new major: {error}");
    };
    let first = report.breaking(*mode).next().map(ToString::to_string);
    // The specification's table refuses some changes that lose no event.
    let hint = match report.breaking(*mode).all(|it| it.warning.is_some()) {
        true => "; `rules: strict` may take it as a minor",
        false => "",
    };
    format!(
        "a new major: against {other}, {}{hint}",
        first.unwrap_or_default()
    )
}
