//! The `policy explain` command: shows how the rules reach a decision. Main type: [`Args`].

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use gts_gateway_engine::{ExplainInput, Rejection, explain};
use gts_gateway_event::Event;
use gts_gateway_policy::{Action, Effect, Explanation, RuleTrace};

use super::views::explanation::Views;
use crate::cli::id::identifier;
use crate::cli::process::Headers;
use crate::cli::{Answer, Failure, Global, input, print, print_json};

/// Shows a decision, the rule behind it, and why each other rule lost or did not match
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy explain --as abc-app --event config/events/abc-app-rejected.jsonl
  gts-gateway policy explain --as abc-billing --action subscribe 'gts.x.core.events.type.v1~x.core.audit.event.v1~'")]
pub(super) struct Args {
    /// The principal who acts
    #[arg(long = "as", alias = "principal", value_name = "PRINCIPAL")]
    principal: String,
    /// What they do
    #[arg(long, default_value = "emit", value_parser = actions())]
    action: Action,
    /// The identifier. Without an event, no predicate can be evaluated
    #[arg(required_unless_present = "event")]
    id: Option<String>,
    /// A file of events, or - for standard input; each is explained
    #[arg(long, alias = "events", value_name = "FILE")]
    event: Option<PathBuf>,
    /// Take the whole file as one event's bytes
    #[arg(long, requires = "event")]
    raw: bool,
    #[command(flatten)]
    headers: Headers,
}

#[derive(serde::Serialize)]
struct Explained {
    #[serde(flatten)]
    explanation: Explanation,
    #[serde(flatten)]
    views: Views,
}

fn actions() -> impl TypedValueParser<Value = Action> {
    PossibleValuesParser::new(Action::ALL.map(Action::as_str)).try_map(|name| {
        Action::ALL
            .into_iter()
            .find(|action| action.as_str() == name)
            .ok_or("no such action")
    })
}

pub(super) fn run(args: &Args, as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let snapshot = global.snapshot()?;
    let principal = snapshot.policies().principal(&args.principal);
    let id = args.id.as_deref().map(identifier).transpose()?;
    let mut all_allowed = true;
    let mut show = |question: ExplainInput<'_>| {
        let explained = explain(&snapshot, &principal, args.action, question);
        all_allowed &= explained
            .as_ref()
            .is_ok_and(|explanation| explanation.decision == Effect::Allow);
        let event = match question {
            ExplainInput::Event(event) => Some(event),
            _ => None,
        };
        let with_views = |explanation: Explanation| {
            let views = match (explanation.decision, identifier(&explanation.id)) {
                (Effect::Allow, Ok(id)) => {
                    Views::new(&snapshot, &principal, args.action, id, event)
                }
                _ => Views::default(),
            };
            Explained { explanation, views }
        };
        match (
            explained.map(with_views).map_err(|rejection| *rejection),
            as_json,
        ) {
            (Ok(explained), true) => print_json(&explained),
            (Ok(Explained { explanation, views }), false) => {
                print(format_args!("{}{views}", describe(&explanation)))
            }
            (Err(Rejection { reason, detail, .. }), true) => {
                print_json(
                    &serde_json::json!({ "decision": Effect::Deny, "reason": reason, "detail": detail }),
                );
            }
            (Err(Rejection { reason, detail, .. }), false) => print(format_args!(
                "{reason}, before any rule is asked: {detail}\n"
            )),
        }
    };
    match (&args.event, id) {
        (Some(path), _) => {
            let unreadable = |error| input::unreadable(path, &error);
            for event in input::events(input::open(path)?, args.raw, snapshot.events().max_bytes)
                .map_err(unreadable)?
            {
                let event: Event = args.headers.add_to(event.map_err(unreadable)?);
                show(ExplainInput::Event(&match id {
                    Some(id) => event.with_type(id.as_str()),
                    None => event,
                }));
            }
        }
        (None, id) => id.into_iter().for_each(|id| show(ExplainInput::Id(id))),
    }
    Ok(all_allowed.into())
}

fn describe(
    Explanation {
        decision,
        principal,
        roles,
        action,
        id,
        rule,
        candidates,
    }: &Explanation,
) -> String {
    let may = if *decision == Effect::Allow {
        "may"
    } else {
        "may not"
    };
    let mut text = format!("{decision}: {principal} {may} {action} {id}\n");
    text += &match rule {
        Some(rule) => format!("decided by\n{}", describe_rule(rule)),
        None if roles.is_empty() => {
            format!("  {principal} has no role, and nothing is allowed by default\n")
        }
        None => "  no rule matched, and nothing is allowed by default\n".to_owned(),
    };
    if !candidates.is_empty() {
        text += "other rules\n";
        text.extend(candidates.iter().map(describe_rule));
    }
    text
}

fn describe_rule(
    RuleTrace {
        id,
        role,
        effect,
        pattern,
        span,
        why,
        ..
    }: &RuleTrace,
) -> String {
    format!("  {id} ({effect}, role {role}, {span})\n    {pattern}\n    {why}\n")
}
