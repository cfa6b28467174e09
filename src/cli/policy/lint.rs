//! The `policy lint` command: finds likely mistakes in policies. Main function: [`run`].

use std::collections::BTreeMap;

use gts_gateway_document::Fault;
use gts_gateway_engine::Snapshot;
use gts_gateway_engine::route::Route;
use gts_gateway_policy::{Action, Finding, Registered};

use super::views::{readers, route_views, view_of};
use crate::cli::global::command_state;
use crate::cli::output::counted;
use crate::cli::{Answer, Failure, Global, print, print_json};
use crate::config::Config;

/// Finds rules that never decide or match nothing, grants across vendors, unused roles, blind subscribers and views that break their schema
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy lint
  gts-gateway policy lint --json")]
pub(super) struct Args {}

pub(super) fn run(as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    let snapshot = command_state(&config)?.snapshot();
    let catalog = snapshot.catalog();
    let registered = Registered {
        ids: catalog
            .types()
            .map(|it| it.id().as_id())
            .chain(catalog.instances().map(|it| it.id().as_id()))
            .collect(),
        is_complete: !config.registry.has_remote(),
    };
    let mut findings = snapshot.policies().lint(
        &registered,
        &config.roles_of_tokens().map(|role| role.as_str()).collect(),
    );
    findings.extend(
        snapshot
            .routes()
            .iter()
            .filter_map(|route| blind_subscriber(&snapshot, route)),
    );
    findings.extend(misfits(&snapshot, &config));
    findings.sort_by(|a, b| (&a.fault.span, a.kind).cmp(&(&b.fault.span, b.kind)));
    if as_json {
        print_json(&serde_json::json!({ "findings": findings }));
    } else {
        findings.iter().for_each(|Finding { kind, fault }| {
            print(Fault {
                message: format!("{} [{kind}]", fault.message),
                ..fault.clone()
            });
        });
        print(counted(findings.len(), "finding"));
    }
    Ok(findings.is_empty().into())
}

/// A finding for each masked field that no longer fits its schema, with one type that shows it.
fn misfits(snapshot: &Snapshot, config: &Config) -> impl Iterator<Item = Finding> {
    let (readers, mut found) = (readers(snapshot, config), BTreeMap::new());
    for id in snapshot
        .event_types()
        .take_while(|_| snapshot.policies().masks().next().is_some())
    {
        let own = readers
            .iter()
            .filter_map(|reader| view_of(snapshot, reader, id));
        for view in own.chain(route_views(snapshot, id).map(|(_, view)| view)) {
            let delivered = snapshot.catalog().get(view.delivered.as_id());
            for field in view.masks {
                if let Some(keyword) = delivered.and_then(|it| it.misfit(&field)) {
                    found
                        .entry((field.rule, field.path))
                        .or_insert((keyword, view.delivered.clone()));
                }
            }
        }
    }
    found
        .into_iter()
        .filter_map(|((rule, path), (keyword, id))| {
            let span = &snapshot.policies().masks().find(|it| it.id == rule)?.span;
            let message =
                format!("`{rule}` masks `{path}` so that it breaks the `{keyword}` of `{id}`");
            let help = "a reader that validates its view against that schema will refuse it";
            Some(Finding {
                kind: "view_breaks_schema",
                fault: Fault::warning(message).at(span).help(help),
            })
        })
}

fn blind_subscriber(snapshot: &Snapshot, route: &Route) -> Option<Finding> {
    let name = route.subscriber.as_ref()?;
    let policies = snapshot.policies();
    let mut types = snapshot.types_on(route).peekable();
    let sees = if types.peek().is_some() && !route.query.pattern.ends_in_instance() {
        types.any(|id| snapshot.subscriber_may_see(route, id))
    } else {
        policies.rules_of(&policies.principal(name)).any(|rule| {
            !rule.is_deny()
                && rule.actions.contains(&Action::Subscribe)
                && rule.pattern.overlaps(&route.query.pattern)
        })
    };
    let message = format!(
        "`{name}` may subscribe to nothing that the route `{}` matches",
        route.name
    );
    (!sees).then(|| Finding {
        kind: "blind_subscriber",
        fault: Fault::warning(message).at(&name.span),
    })
}
