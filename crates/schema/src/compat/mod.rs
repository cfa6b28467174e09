//! Whether two versions of a type can read each other's events. [`compare`] gives a [`Report`].

mod alternatives;
mod changed;
mod counterexample;
mod diff;
mod examples;
mod objects;
mod opaque;
mod position;
mod report;
mod same;
mod values;

pub(super) use self::counterexample::example;
use self::diff::{Detail, Diff, Purpose};
pub use self::report::{Change, Mode, Report, Rules};
use crate::Type;

/// Compares `old` with `new`. An error says why that cannot be decided.
pub fn compare(old: &Type, new: &Type, rules: Rules) -> Result<Report, String> {
    report(old, new, rules, Detail::EveryChange)
}

/// Whether [`compare`] would satisfy `mode` without a warning. This is much faster, because it
/// neither lists every change nor looks for counterexamples. On `false`, [`compare`] says why.
pub fn is_cleanly_compatible(old: &Type, new: &Type, rules: Rules, mode: Mode) -> bool {
    report(old, new, rules, Detail::Directions).is_ok_and(|report| {
        report.satisfies(mode) && report.changes.iter().all(|change| change.warning.is_none())
    })
}

fn report(old: &Type, new: &Type, rules: Rules, detail: Detail) -> Result<Report, String> {
    let mut changes = match (old.is_json(), new.is_json()) {
        (true, true) => {
            let purpose = if rules == Rules::Spec {
                Purpose::Spec
            } else {
                Purpose::Strict
            };
            let findings = Diff::run(old, new, purpose, detail)?;
            match detail {
                Detail::EveryChange => counterexample::add_counterexamples(old, new, findings),
                Detail::Directions => findings.into_iter().map(|finding| finding.change).collect(),
            }
        }
        (false, false) => {
            let differences = old.own_schema()?.compare(new.own_schema()?)?.into_iter();
            differences
                .map(|found| Change::new(found.path, found.message, found.backward, found.forward))
                .collect()
        }
        _ => {
            return Err(format!(
                "compatibility is not decided between {} and {}",
                old.format(),
                new.format()
            ));
        }
    };
    if old.is_abstract() != new.is_abstract() {
        let message = if new.is_abstract() {
            "the type becomes abstract"
        } else {
            "the type is no longer abstract"
        };
        changes.push(Change::new(
            "/".to_owned(),
            message.to_owned(),
            old.is_abstract(),
            new.is_abstract(),
        ));
    }
    Ok(Report::new(changes))
}

/// Lists what `to` can reject in the events of `from` even after they are cast.
pub(super) fn cast_risks(from: &Type, to: &Type) -> Vec<String> {
    match Diff::run(from, to, Purpose::Cast, Detail::EveryChange) {
        Ok(findings) => {
            let risks = findings
                .into_iter()
                .map(|finding| finding.change)
                .filter(|change| !change.backward);
            risks
                .map(|change| format!("{}: {}", change.path, change.message))
                .collect()
        }
        Err(cause) => vec![cause],
    }
}
