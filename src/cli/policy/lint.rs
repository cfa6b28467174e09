//! The `policy lint` command: finds likely mistakes in policies. Main function: [`run`].

use gts_gateway_document::Fault;
use gts_gateway_engine::Snapshot;
use gts_gateway_engine::route::Route;
use gts_gateway_policy::{Action, Finding, Registered};

use crate::cli::global::command_state;
use crate::cli::output::counted;
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Finds rules that never decide or match nothing, grants across vendors, unused roles and blind subscribers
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
