//! Finds the way from one type to another: the fewest migrations, with casts between them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{CastPlan, Catalog, Flaw, Type};

use super::{Major, Migration, Migrations, major, name};

/// The shortest way from a major to each that it reaches, as the majors after the first.
struct Ways<'a> {
    to: BTreeMap<Major, Vec<Major>>,
    /// The migrations that end a second way of the same length.
    rivals: Vec<&'a Migration>,
}

fn ways(migrations: &[Migration], start: Major) -> Ways<'_> {
    let mut ways = Ways {
        to: BTreeMap::from([(start.clone(), Vec::new())]),
        rivals: Vec::new(),
    };
    let mut waiting = VecDeque::from([(start, Vec::new())]);
    while let Some((at, way)) = waiting.pop_front() {
        for migration in migrations.iter().filter(|it| major(it.from.as_id()) == at) {
            let next = major(migration.to.as_id());
            let longer = [way.as_slice(), std::slice::from_ref(&next)].concat();
            match ways.to.entry(next.clone()) {
                Entry::Vacant(slot) => waiting.push_back((next, slot.insert(longer).clone())),
                Entry::Occupied(known)
                    if known.get().len() == longer.len() && *known.get() != longer =>
                {
                    ways.rivals.push(migration);
                }
                Entry::Occupied(_) => {}
            }
        }
    }
    ways
}

/// A fault for each place where the migrations of one type leave a choice.
pub(super) fn ambiguities(migrations: &[Migration]) -> Vec<Fault> {
    let (mut faults, mut pairs, mut starts) = (Vec::new(), BTreeMap::new(), BTreeSet::new());
    for Migration { from, to, .. } in migrations {
        if let Some(first) = pairs.insert((&from.value, &to.value), &from.span) {
            let message = format!(
                "the migration from `{from}` to `{to}` is defined twice, which is ambiguous; the other is at {first}"
            );
            faults.push(Fault::error(message).at(&from.span));
        }
        if starts.insert(major(from.as_id())) {
            faults.extend(ways(migrations, major(from.as_id())).rivals.iter().map(|rival| {
                let message = format!("the way from `{from}` to `{}` is ambiguous: two chains of migrations have the same length", rival.to);
                Fault::error(message).at(&rival.from.span).help("remove one of them, or add a direct migration")
            }));
        }
    }
    faults
}

/// How far a cast goes. One to a newer minor is preferred, as it drops less.
fn distance(from: Id<'_>, to: Id<'_>) -> Vec<(u64, bool)> {
    let minors = from
        .segments()
        .zip(to.segments())
        .map(|(a, b)| (a.minor.unwrap_or(0), b.minor.unwrap_or(0)));
    minors
        .map(|(from, to)| (from.abs_diff(to), to < from))
        .collect()
}

fn registered<'a>(catalog: &'a Catalog, id: &IdBuf) -> Result<&'a Arc<Type>, String> {
    (catalog.get(id.as_id())).ok_or_else(|| format!("`{id}` is not registered"))
}

impl Migration {
    fn plan(&self, catalog: &Catalog) -> Result<CastPlan, String> {
        let (from, to) = (
            registered(catalog, &self.from)?,
            registered(catalog, &self.to)?,
        );
        let mut flaws = Vec::<Flaw>::new();
        CastPlan::migration(from, to, &self.assignments, &mut flaws).ok_or_else(|| {
            let error = flaws.iter().find(|flaw| flaw.is_error);
            let cause = error
                .map(|flaw| flaw.problem.to_string())
                .unwrap_or_default();
            format!(
                "the migration from `{}` to `{}` is faulty: {cause}",
                self.from, self.to
            )
        })
    }
}

impl Migrations {
    /// The migrations that lead from one type to another, in order. Of several between the same
    /// majors, it takes the one that needs the shortest casts.
    pub fn between(&self, from: Id<'_>, to: Id<'_>) -> Option<Vec<&Migration>> {
        let migrations = Some(self.of(from)).filter(|_| name(from) == name(to))?;
        let (mut at, mut chosen) = (from, Vec::new());
        for next in ways(migrations, major(from)).to.remove(&major(to))? {
            let joins = |it: &&Migration| {
                major(it.from.as_id()) == major(at) && major(it.to.as_id()) == next
            };
            let casts =
                |it: &&Migration| (distance(at, it.from.as_id()), distance(it.to.as_id(), to));
            let best = migrations.iter().filter(joins).min_by_key(casts)?;
            at = best.to.as_id();
            chosen.push(best);
        }
        Some(chosen)
    }

    /// Plans the way from one type to another: a cast within a major, and otherwise a chain.
    pub fn plan(
        &self,
        catalog: &Catalog,
        from: &Arc<Type>,
        to: &Arc<Type>,
    ) -> Result<CastPlan, String> {
        let migrations = self.between(from.id().as_id(), to.id().as_id());
        let (mut at, mut plans) = (from, Vec::new());
        for migration in migrations.unwrap_or_default() {
            let start = registered(catalog, &migration.from)?;
            if at.id() != start.id() {
                plans.push(catalog.cast_plan(at, start)?);
            }
            plans.push(migration.plan(catalog)?);
            at = registered(catalog, &migration.to)?;
        }
        match plans.into_iter().reduce(CastPlan::then) {
            None => catalog.cast_plan(from, to),
            Some(chain) if at.id() == to.id() => Ok(chain),
            Some(chain) => Ok(chain.then(catalog.cast_plan(at, to)?)),
        }
    }

    /// The type that `from` is in a version of another major, if migrations lead there.
    pub fn version<'a>(
        &self,
        catalog: &'a Catalog,
        from: Id<'_>,
        (major, minor): (u64, u64),
    ) -> Result<&'a Arc<Type>, String> {
        let ends = self.of(from).iter().map(|it| it.to.as_id());
        let reached =
            ends.filter(|it| it.last().major == major && self.between(from, *it).is_some());
        let wanted: Vec<IdBuf> = reached.map(|it| it.with_minor(Some(minor))).collect();
        let found = wanted.iter().find_map(|id| catalog.get(id.as_id()));
        found.ok_or_else(|| match wanted.first() {
            Some(id) => format!("the cast's target, `{id}`, is not registered"),
            None => format!(
                "a cast stays within one major, so v{} cannot become v{major}.{minor} without a migration",
                from.last().major
            ),
        })
    }
}
