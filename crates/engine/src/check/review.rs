//! Holds each check against the schemas of the types that it matches: [`check_faults`].

use std::sync::Arc;

use gts_gateway_cel::Problem;
use gts_gateway_document::{Fault, Severity};
use gts_gateway_schema::Type;

use super::{Check, CheckPlan};
use crate::Snapshot;

/// A problem, with the types that have it.
type Found<'a> = (Problem, Vec<&'a Type>);

pub(crate) fn check_faults(snapshot: &Snapshot) -> Vec<Fault> {
    let mut faults = Vec::new();
    for check in snapshot.checks().iter() {
        let matching = snapshot
            .event_types()
            .filter(|id| check.pattern.matches(*id));
        let types: Vec<&Type> = matching
            .filter_map(|id| Some(&**snapshot.catalog().get(id)?))
            .collect();
        if types.is_empty() && !snapshot.has_remote {
            let message = format!("the check `{}` matches no registered type", check.id);
            faults.push(Fault::warning(message).at(&check.pattern.span));
        }
        faults.extend(faults_of(check, &types));
    }
    faults
}

/// A check that works for none of its types, or names a field that none has, is a mistake. One that
/// fails for only some gets a warning.
fn faults_of(check: &Arc<Check>, types: &[&Type]) -> Vec<Fault> {
    let (mut found, mut works) = (Vec::<Found<'_>>::new(), false);
    for schema in types {
        let problems = CheckPlan::new(check, schema).problems();
        works |= problems.iter().all(Problem::is_harmless);
        for problem in problems {
            let text = problem.to_string();
            match found
                .iter_mut()
                .find(|(known, _)| known.to_string() == text)
            {
                Some((_, owners)) if owners.last().is_some_and(|it| it.id() == schema.id()) => {}
                Some((_, owners)) => owners.push(schema),
                None => found.push((problem, vec![schema])),
            }
        }
    }
    // What a vendor registers through an API must never keep the configuration from loading.
    let may_refuse = types.iter().any(|it| it.definition().is_from_file());
    let fault = |(problem, owners): Found<'_>| {
        let is_everywhere = owners.len() == types.len();
        let is_mistake = is_everywhere || !works && !problem.is_harmless();
        if problem.is_harmless() && !is_mistake {
            return None;
        }
        let named = match owners.as_slice() {
            [first, rest @ ..] if !rest.is_empty() => {
                format!("`{}` and {} more", first.id(), rest.len())
            }
            _ => format!("`{}`", owners.first()?.id()),
        };
        let verb = if problem.is_harmless() {
            "does not fit"
        } else {
            "can reject every event of"
        };
        let mut fault = problem_fault(
            &format!("the check `{}` {verb} {named}", check.id),
            &problem,
        );
        if !(is_mistake && may_refuse) {
            fault.severity = Severity::Warning;
        }
        Some(fault.at(&check.span))
    };
    found.into_iter().filter_map(fault).collect()
}

/// An error that says `lead`, then the problem, and for a misspelt field the nearest name.
pub(crate) fn problem_fault(lead: &str, problem: &Problem) -> Fault {
    let fault = Fault::error(format!("{lead}: {problem}"));
    match problem {
        Problem::NoField { name, declared, .. } => {
            fault.suggest(name, declared.iter().map(String::as_str))
        }
        Problem::Other(_) => fault,
    }
}
