//! Holds each migration against the schemas of its two types: [`migration_faults`].

use gts_gateway_document::{Fault, Located, Severity};
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{CastPlan, Flaw};

use super::Migration;
use crate::Snapshot;
use crate::check::problem_fault;

pub(crate) fn migration_faults(snapshot: &Snapshot) -> Vec<Fault> {
    let mut faults = Vec::new();
    for migration in snapshot.migrations().iter() {
        let ends = [&migration.from, &migration.to];
        let types = ends.map(|id| snapshot.catalog().get(id.as_id()));
        if let [Some(from), Some(to)] = types {
            let mut flaws = Vec::new();
            CastPlan::migration(from, to, &migration.assignments, &mut flaws);
            faults.extend(flaws.iter().map(|flaw| fault(migration, flaw)));
        }
        let missing = ends.iter().zip(types).filter(|(_, found)| found.is_none());
        faults.extend(missing.map(|(id, _)| unregistered(snapshot, id)));
    }
    faults
}

fn unregistered(snapshot: &Snapshot, id: &Located<IdBuf>) -> Fault {
    let fault = match snapshot.has_remote || snapshot.migrations().has_unread_store {
        true => Fault::warning(format!(
            "`{id}` is not at hand, so its migration is not verified"
        )),
        false => Fault::error(format!("a migration names `{id}`, which is not registered")),
    };
    let known = snapshot.catalog().types().map(|it| it.id().as_str());
    fault.at(&id.span).suggest(id.as_str(), known)
}

fn fault(migration: &Migration, flaw: &Flaw) -> Fault {
    let verb = if flaw.is_error {
        "is faulty"
    } else {
        "may not do what is meant"
    };
    let lead = format!(
        "the migration from `{}` to `{}` {verb}",
        migration.from, migration.to
    );
    let span = flaw.assignment.and_then(|at| migration.spans.get(at));
    Fault {
        severity: if flaw.is_error {
            Severity::Error
        } else {
            Severity::Warning
        },
        ..problem_fault(&lead, &flaw.problem).at(span.unwrap_or(&migration.from.span))
    }
}
