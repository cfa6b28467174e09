//! The order in which schemas get their identifiers: [`groups`].

use std::collections::{BTreeMap, HashMap, HashSet};

use gts_gateway_registry::library::Library;
use gts_gateway_schema::Format;

use super::candidate::Candidate;
use super::collection::Series;
use super::report::{Action, Entry};

/// A candidate, with its index in the library and its identifier up to the version.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub(super) index: usize,
    pub(super) stem: &'a str,
    pub(super) candidate: &'a Candidate,
}

impl Member<'_> {
    pub(super) fn entry(&self, action: Action) -> Entry {
        Entry::new(self.candidate.source.clone(), action)
    }
}

type Edges = HashMap<usize, Vec<usize>>;

/// Every candidate, after those that it names and after its own older versions. JSON Schemas that
/// name one another are one group. In any other cycle one must come first, and includes the rest.
pub(super) fn groups<'a>(
    library: &Library,
    candidates: &'a BTreeMap<usize, Candidate>,
    series: &'a [Series],
) -> Vec<Vec<Member<'a>>> {
    let (mut stems, mut older) = (HashMap::new(), HashMap::<usize, usize>::new());
    for (stem, versions) in series {
        stems.extend(versions.iter().map(|index| (*index, stem.as_str())));
        older.extend(versions.iter().skip(1).zip(versions));
    }
    let needs = |index: usize| {
        let mut needed = library.named_by(index);
        needed.extend(older.get(&index).copied());
        needed
    };
    let member = |index: usize| {
        let (stem, candidate) = (*stems.get(&index)?, candidates.get(&index)?);
        Some(Member {
            index,
            stem,
            candidate,
        })
    };
    let all = series.iter().flat_map(|(_, versions)| versions).copied();
    let mut groups = Vec::new();
    for cycle in components(all, needs) {
        let members: Vec<_> = cycle.into_iter().filter_map(member).collect();
        let mut names = HashSet::new();
        let is_one_group = members.iter().all(|it| {
            it.candidate.definition.format == Format::JsonSchema && names.insert(it.stem)
        });
        match is_one_group {
            true => groups.extend((!members.is_empty()).then_some(members)),
            false => groups.extend(members.into_iter().map(|it| vec![it])),
        }
    }
    groups
}

/// The strongly connected components, each after those that it needs, by Kosaraju's algorithm.
fn components(
    starts: impl Iterator<Item = usize>,
    needs: impl Fn(usize) -> Vec<usize>,
) -> Vec<Vec<usize>> {
    let (mut needed_by, mut seen) = (Edges::new(), HashSet::new());
    let mut forward = |index| {
        let needed = needs(index);
        for target in &needed {
            needed_by.entry(*target).or_default().push(index);
        }
        needed
    };
    let finished: Vec<_> = starts
        .flat_map(|start| depth_first(start, &mut seen, &mut forward))
        .collect();
    let ranks: HashMap<_, _> = finished.iter().copied().zip(0_usize..).collect();
    let mut backward = |index: usize| needed_by.remove(&index).unwrap_or_default();
    seen.clear();
    let mut components = Vec::new();
    for start in finished.into_iter().rev() {
        let mut component = depth_first(start, &mut seen, &mut backward);
        component.sort_by_key(|index| ranks.get(index));
        components.push(component);
    }
    components.reverse();
    components
}

/// What `start` leads to and is not yet `seen`, each after all that it leads to.
fn depth_first(
    start: usize,
    seen: &mut HashSet<usize>,
    next: &mut impl FnMut(usize) -> Vec<usize>,
) -> Vec<usize> {
    let (mut order, mut pending) = (Vec::new(), vec![(start, false)]);
    while let Some((index, is_finished)) = pending.pop() {
        if is_finished {
            order.push(index);
        } else if seen.insert(index) {
            pending.push((index, true));
            pending.extend(next(index).into_iter().map(|index| (index, false)));
        }
    }
    order
}
