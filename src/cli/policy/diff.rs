//! The `policy diff` command: compares two policy sets. Main type: [`Report`].

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use gts_gateway_document::Faults;
use gts_gateway_engine::{Checks, Context, Migrations, Snapshot, Verdict, decide};
use gts_gateway_files as files;
use gts_gateway_policy::{Access, Change, CredentialChange, Policies, RuleChange};
use serde::Serialize;

use super::require_local_types;
use super::views::changes::{self, ViewChange};
use crate::cli::output::counted;
use crate::cli::schema::open_registry;
use crate::cli::{Answer, Failure, Global, input, print, print_json};
use crate::config::Config;
use crate::runtime::read_policies;

/// Shows which principal gains or loses which types and fields, and which recorded events change their verdict
///
/// The types and routes are the configuration's. The exit status is 1 if anything differs.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy diff old-policies policies
  gts-gateway policy diff old-policies policies --events data/archive.orders.jsonl
  gts-gateway policy diff old-policies policies --events config/events/abc-app.jsonl --as abc-app")]
pub(super) struct Args {
    /// A policy file, a folder of them, or a configuration
    old: PathBuf,
    /// The policy file, folder or configuration to compare it with
    new: PathBuf,
    /// Events, or the lines of a file sink, to decide under both
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
    /// Who sent them [default: the principal that a line records, or else every principal in turn]
    #[arg(long = "as", value_name = "PRINCIPAL", requires = "events")]
    principal: Option<String>,
}

#[derive(Serialize)]
struct Report<'a> {
    changes: Vec<Change<'a>>,
    rules: Vec<RuleChange<'a>>,
    credentials: Vec<CredentialChange<'a>>,
    fields: Vec<ViewChange>,
    events: Vec<EventChange>,
}

#[derive(Serialize)]
struct EventChange {
    /// Its number in the file, from 1.
    event: usize,
    principal: String,
    before: String,
    after: String,
}

pub(super) fn run(args: &Args, as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let mut faults = Faults::default();
    let config = if is_configuration(&args.new) && !global.has_config() {
        load(&args.new)?
    } else {
        global.config()?
    };
    require_local_types(&config, "diff")?;
    let (catalog, routes) = (
        open_registry(&config.registry, &[])?.catalog(),
        config.compile_routes(&config.routes, &mut faults),
    );
    let mask_key = config.masking.compile(&mut faults);
    let migrations = Migrations::compile(&config.migrations, &mut faults);
    let checks = Checks::compile(&config.checks, &mut faults);
    faults.into_result()?;
    let old = Snapshot::new(
        policies(&args.old, &config)?,
        routes,
        catalog,
        config.events.clone(),
        false,
    );
    let old = old.with_mask_key(mask_key);
    let old = old.with_checks(checks).with_migrations(migrations);
    let new = old.with_policies(policies(&args.new, &config)?);
    let catalog = old.catalog();
    let ids: Vec<_> = catalog
        .types()
        .map(|it| it.id().as_id())
        .chain(catalog.instances().map(|it| it.id().as_id()))
        .collect();
    let report = Report {
        changes: old.policies().changes(new.policies(), &ids),
        rules: old.policies().rule_changes(new.policies()),
        credentials: old.policies().credential_changes(new.policies()),
        fields: changes::between(&old, &new, &config),
        events: args.events.as_ref().map_or(Ok(Vec::new()), |path| {
            replay(path, args.principal.as_deref(), &config, [&old, &new])
        })?,
    };
    if as_json {
        print_json(&report)
    } else {
        show(&report, args.events.is_some())
    }
    Ok((report.changes.is_empty()
        && report.rules.is_empty()
        && report.credentials.is_empty()
        && report.fields.is_empty()
        && report.events.is_empty())
    .into())
}

fn is_configuration(path: &Path) -> bool {
    files::read_documents(path).is_ok_and(|documents| {
        documents
            .iter()
            .any(|document| document.get("policies").is_some())
    })
}

fn load(path: &Path) -> Result<Config, Faults> {
    let mut faults = Faults::default();
    Config::load(path, &mut faults)
        .filter(|_| !faults.has_errors())
        .ok_or(faults)
}

fn policies(path: &Path, config: &Config) -> Result<Policies, Faults> {
    let mut faults = Faults::default();
    let policies = if is_configuration(path) {
        let own = load(path)?;
        read_policies(&own.policies, own.combine, &mut faults)
    } else {
        read_policies(&[path], config.combine, &mut faults)
    };
    faults.into_result().map(|_| policies)
}

fn replay(
    path: &Path,
    sender: Option<&str>,
    config: &Config,
    snapshots: [&Snapshot; 2],
) -> Result<Vec<EventChange>, Failure> {
    let everybody: BTreeSet<&str> = snapshots
        .iter()
        .flat_map(|snapshot| snapshot.policies().names())
        .collect();
    let context = Context {
        mode: config.mode,
        ..Context::default()
    };
    let unreadable = |error| input::unreadable(path, &error);
    let progress = input::progress(path);
    let lines = input::events(
        progress.wrap_read(input::open(path)?),
        false,
        input::line_limit(config.events.max_bytes),
    );
    let mut changes = Vec::new();
    for (line, number) in lines.map_err(unreadable)?.zip(1..) {
        let line = line.map_err(unreadable)?;
        let event = input::recorded(&line).unwrap_or(line);
        let text = |name| event.header(name).and_then(|header| header.text());
        let senders = sender
            .or(text("gts-principal"))
            .map_or_else(|| everybody.clone(), |name| [name].into());
        for name in senders {
            let [before, after] = snapshots.map(|snapshot| {
                let principal = snapshot
                    .policies()
                    .with_claims(name, text("gts-claims").unwrap_or_default());
                outcome(&decide(snapshot, &principal, &event, &context))
            });
            if before != after {
                changes.push(EventChange {
                    event: number,
                    principal: name.to_owned(),
                    before,
                    after,
                });
            }
        }
    }
    Ok(changes)
}

fn outcome(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Routed(routed) => {
            let routes: Vec<&str> = routed
                .deliveries
                .iter()
                .map(|delivery| &**delivery.route())
                .collect();
            let shadow = routed
                .shadow
                .map(|reason| format!(" ({reason} in shadow)"))
                .unwrap_or_default();
            format!("routed to {}{shadow}", routes.join(", "))
        }
        Verdict::Rejected(rejection) => rejection.reason.to_string(),
        _ => "pending".to_owned(),
    }
}

fn show(
    Report {
        changes,
        rules,
        credentials,
        fields,
        events,
    }: &Report<'_>,
    has_events: bool,
) {
    for RuleChange { role, rule, change } in rules {
        print(format_args!("rule {rule} of role {role}: {change}"));
    }
    for CredentialChange {
        principal,
        change,
        credential,
    } in credentials
    {
        print(format_args!("{principal} {change} {credential}"));
    }
    for Change {
        principal,
        change,
        action,
        id,
        before,
        after,
    } in changes
    {
        print(format_args!("{principal} {change} {action} on {id}"));
        for (when, reach) in [("before", before), ("after", after)] {
            if let Access::Conditional(steps) = reach {
                print(format_args!("  {when}: {}", steps.join(", then ")));
            }
        }
    }
    fields.iter().for_each(print);
    for EventChange {
        event,
        principal,
        before,
        after,
    } in events
    {
        print(format_args!(
            "event {event} from {principal}: was {before}, is {after}"
        ));
    }
    let verdicts = if has_events {
        format!(", {}", counted(events.len(), "changed verdict"))
    } else {
        String::new()
    };
    let credentials = match credentials.len() {
        0 => String::new(),
        count => format!(", {}", counted(count, "changed credential")),
    };
    let fields = match fields.len() {
        0 => String::new(),
        count => format!(", {}", counted(count, "changed field")),
    };
    print(format_args!(
        "{}, {}{fields}{credentials}{verdicts}",
        counted(rules.len(), "changed rule"),
        counted(changes.len(), "changed grant")
    ));
}
