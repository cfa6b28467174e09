//! Who gains or loses sight of which field between two policy sets: [`ViewChange`].

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use gts_gateway_engine::{Snapshot, ViewPlan};
use gts_gateway_event::Mask;
use gts_gateway_id::{Id, IdBuf};
use serde::Serialize;

use super::{readers, view_of};
use crate::config::Config;

/// A difference in what one reader gets of one type.
#[derive(Serialize)]
pub(in crate::cli::policy) struct ViewChange {
    principal: String,
    /// `gains` or `loses` sight, or `changes`.
    change: &'static str,
    /// The type as it was sent.
    id: IdBuf,
    /// A field's path, or `(version)`, `(key)` or `(headers)`.
    field: String,
    before: String,
    after: String,
}

/// How much of a value a reader sees, from most to least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sight {
    Clear,
    Masked(Mask),
    Absent,
}

impl fmt::Display for Sight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clear => f.write_str("clear"),
            Self::Masked(mask) => mask.fmt(f),
            Self::Absent => f.write_str("absent"),
        }
    }
}

/// The differences for every reader and registered type.
pub(in crate::cli::policy) fn between(
    old: &Snapshot,
    new: &Snapshot,
    config: &Config,
) -> Vec<ViewChange> {
    let mut both = BTreeMap::<_, [_; 2]>::new();
    for (side, snapshot) in [old, new].into_iter().enumerate() {
        for reader in readers(snapshot, config) {
            let sides = both.entry(reader.name().to_owned()).or_default();
            sides
                .get_mut(side)
                .into_iter()
                .for_each(|it| *it = Some(reader.clone()));
        }
    }
    let mut changes = Vec::new();
    for (name, [was, is]) in &both {
        for id in old.event_types() {
            let before = was.as_ref().and_then(|it| view_of(old, it, id));
            let after = is.as_ref().and_then(|it| view_of(new, it, id));
            if before != after {
                changes.extend(of_type(old, name, id, [before.as_ref(), after.as_ref()]));
            }
        }
    }
    changes
}

fn of_type(
    snapshot: &Snapshot,
    name: &str,
    id: Id<'_>,
    views: [Option<&ViewPlan>; 2],
) -> Vec<ViewChange> {
    let change = |change, field: &str, [before, after]: [String; 2]| ViewChange {
        principal: name.to_owned(),
        change,
        id: id.to_buf(),
        field: field.to_owned(),
        before,
        after,
    };
    let of_sight = |field: &str, [before, after]: [Sight; 2]| {
        let direction = if after < before { "gains" } else { "loses" };
        (before != after)
            .then(|| change(direction, field, [before, after].map(|it| it.to_string())))
    };
    // Whoever gains or loses a whole type is told only of its tagged fields.
    let is_whole = views.contains(&None);
    let declared = views.map(|view| {
        view.map(|it| fields(snapshot, it, is_whole))
            .unwrap_or_default()
    });
    let ([before, after], [had, has]) = (views, &declared);
    let mut changes: Vec<_> = (had.union(has))
        .filter_map(|path| of_sight(path, [sight(before, had, path), sight(after, has, path)]))
        .collect();
    if let [Some(before), Some(after)] = views {
        let both = [before, after];
        changes.extend(of_sight(
            "(key)",
            both.map(|it| it.key.map_or(Sight::Clear, Sight::Masked)),
        ));
        let headers = both.map(|it| match it.headers.as_slice() {
            [] => "all".to_owned(),
            limits => limits.join("; "),
        });
        let others = [
            ("(version)", both.map(|it| it.delivered.to_string())),
            ("(headers)", headers),
        ];
        let others = others
            .into_iter()
            .filter(|(_, [before, after])| before != after);
        changes.extend(others.map(|(field, sides)| change("changes", field, sides)));
    }
    changes
}

/// The fields of the type that a view delivers, and those that its masks name.
fn fields(snapshot: &Snapshot, view: &ViewPlan, only_tagged: bool) -> BTreeSet<String> {
    let catalog = snapshot.catalog();
    let tags = catalog
        .get(view.delivered.as_id())
        .and_then(|it| catalog.tags(it).ok());
    let mut paths: BTreeSet<_> = match (tags, only_tagged) {
        (Some(tags), true) => return tags.fields().into_iter().map(|it| it.path).collect(),
        (Some(tags), false) => tags.leaves().into_iter().collect(),
        (None, _) => BTreeSet::new(),
    };
    for mask in &view.masks {
        if !paths.iter().any(|path| mask.covers(path)) {
            paths.insert(mask.path.clone());
        }
    }
    paths
}

fn sight(view: Option<&ViewPlan>, declared: &BTreeSet<String>, path: &str) -> Sight {
    let masks = view.into_iter().flat_map(|view| &view.masks);
    // A map has any key.
    let is_in_map = || {
        let mut maps = declared.iter().filter_map(|it| it.strip_suffix('*'));
        maps.any(|map| path.starts_with(map))
    };
    match masks
        .filter(|mask| mask.covers(path))
        .map(|mask| mask.with)
        .max()
    {
        Some(mask) => Sight::Masked(mask),
        None if declared.contains(path) || is_in_map() => Sight::Clear,
        None => Sight::Absent,
    }
}

impl fmt::Display for ViewChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            principal,
            change,
            id,
            field,
            before,
            after,
        } = self;
        let of = if *change == "changes" {
            ""
        } else {
            " sight of"
        };
        write!(
            f,
            "{principal} {change}{of} {field} in {id}: was {before}, is {after}"
        )
    }
}
