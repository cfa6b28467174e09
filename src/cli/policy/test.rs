//! The `policy test` command: runs the tests in policy files. Main type: [`Report`].

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Located, Span, deserialize};
use gts_gateway_engine::{ExplainInput, Snapshot, explain};
use gts_gateway_event::Event;
use gts_gateway_policy::{Action, Effect, Expectation, Explanation, PolicyFile};
use serde::Serialize;

use super::views::expected;
use crate::cli::global::command_state;
use crate::cli::id::identifier;
use crate::cli::output::counted;
use crate::cli::{Answer, Failure, Global, print, print_json};
use crate::runtime::policy_documents;

/// Runs the expected decisions under `tests`, and shows which rules none of them reaches
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy test
  gts-gateway policy test policies/tests.yaml --require-coverage")]
pub(super) struct Args {
    /// Files or folders of tests [default: the configuration's policies]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also fail if a rule decides no test
    #[arg(long)]
    require_coverage: bool,
}

#[derive(Default, Serialize)]
struct Report<'a> {
    passed: usize,
    failed: usize,
    failures: Vec<FailedCase>,
    rules: usize,
    covered: usize,
    uncovered: Vec<Uncovered<'a>>,
}

#[derive(Serialize)]
struct FailedCase {
    name: Option<String>,
    #[serde(flatten)]
    span: Span,
    message: String,
}

#[derive(Serialize)]
struct Uncovered<'a> {
    rule: &'a str,
    #[serde(flatten)]
    span: &'a Span,
}

pub(super) fn run(args: &Args, as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    let snapshot = command_state(&config)?.snapshot();
    let configured: Vec<PathBuf> = config
        .policies
        .iter()
        .map(|path| path.to_path_buf())
        .collect();
    let cases = cases(if args.paths.is_empty() {
        &configured
    } else {
        &args.paths
    })?;
    let mut report = Report::default();
    let mut decided: BTreeSet<Arc<str>> = BTreeSet::new();
    for case in cases {
        match decision(&snapshot, &case).and_then(|explanation| verify(&case, explanation)) {
            Ok(rule) => {
                report.passed += 1;
                decided.extend(rule);
            }
            Err(message) => report.failures.push(FailedCase {
                name: case.value.name,
                span: case.span,
                message,
            }),
        }
    }
    for rule in snapshot.policies().rules() {
        report.rules += 1;
        if !decided.contains(&rule.id) {
            report.uncovered.push(Uncovered {
                rule: &rule.id,
                span: &rule.span,
            });
        }
    }
    (report.failed, report.covered) =
        (report.failures.len(), report.rules - report.uncovered.len());
    if as_json {
        print_json(&report)
    } else {
        show(&report)
    }
    Ok((report.failed == 0 && (!args.require_coverage || report.uncovered.is_empty())).into())
}

fn cases(paths: &[PathBuf]) -> Result<Vec<Located<Expectation>>, Failure> {
    let mut faults = Faults::default();
    let documents = policy_documents(paths, &mut faults);
    let files = documents.iter().filter_map(|document| {
        deserialize::<PolicyFile>(document, &gts_gateway_files::Disk, &mut faults)
    });
    let cases: Vec<_> = files.flat_map(|file| file.tests).collect();
    faults.into_result()?;
    if cases.is_empty() {
        return Err(Fault::error("there are no tests")
            .help("list expected decisions under `tests` in a policy file")
            .into());
    }
    Ok(cases)
}

fn decision(snapshot: &Snapshot, case: &Expectation) -> Result<Explanation, String> {
    // Without this error, a typo in the name would make every expected deny pass.
    let principal = (snapshot.policies().configured(&case.principal))
        .ok_or_else(|| format!("no policy file has the principal `{}`", case.principal))?;
    let id = case.id.as_deref().map(identifier).transpose()?;
    let event = case
        .event
        .as_ref()
        .map(|event| Event::new(event.to_string()));
    let question = match (&event, id) {
        (Some(event), None) => ExplainInput::Event(event),
        (Some(event), Some(id)) => ExplainInput::Values(id, event),
        (None, Some(id)) => ExplainInput::Id(id),
        (None, None) => return Err("a test needs an `id`, an `event` or both".to_owned()),
    };
    let action = match (case.action, case.has_view()) {
        (None | Some(Action::Subscribe), true) if case.expect == Effect::Allow => Action::Subscribe,
        (_, true) => return Err("only an allowed `subscribe` has a view".to_owned()),
        (action, false) => action.unwrap_or(Action::Emit),
    };
    let explanation = explain(snapshot, principal, action, question)
        .map_err(|rejection| format!("the event is {}: {}", rejection.reason, rejection.detail))?;
    if case.has_view() && explanation.decision == Effect::Allow {
        expected::verify(snapshot, principal, identifier(&explanation.id)?, case)?;
    }
    Ok(explanation)
}

/// The deciding rule, if the decision is the expected one.
fn verify(
    case: &Expectation,
    Explanation { decision, rule, .. }: Explanation,
) -> Result<Option<Arc<str>>, String> {
    let rule = rule.map(|rule| rule.id);
    if decision == case.expect && (case.rule.is_none() || case.rule.as_deref() == rule.as_deref()) {
        return Ok(rule);
    }
    let expected = case
        .rule
        .as_ref()
        .map(|rule| format!(" by `{rule}`"))
        .unwrap_or_default();
    let found = rule.map_or_else(|| "default".to_owned(), |rule| format!("`{rule}`"));
    Err(format!(
        "expected {}{expected}, but it is {decision} by {found}",
        case.expect
    ))
}

fn show(
    Report {
        passed,
        failed,
        failures,
        rules,
        covered,
        uncovered,
    }: &Report<'_>,
) {
    for FailedCase {
        name,
        span,
        message,
    } in failures
    {
        print(format_args!(
            "{span}: failed: {}{message}",
            name.as_ref()
                .map(|name| format!("{name}: "))
                .unwrap_or_default()
        ));
    }
    for Uncovered { rule, span } in uncovered {
        print(format_args!("{span}: no test is decided by `{rule}`"));
    }
    print(format_args!(
        "{passed} passed, {failed} failed; {covered} of {} covered",
        counted(*rules, "rule")
    ));
}
