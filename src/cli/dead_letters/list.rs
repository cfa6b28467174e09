//! The `dead-letters list` command: prints the stored dead letters. Main type: [`Args`].

use std::collections::BTreeMap;

use gts_gateway_relay::file::Line;
use serde::Serialize;

use super::masks::{Caller, LetterMasks};
use super::selection::Selection;
use super::{sanitize, short_id, warn};
use crate::cli::output::counted;
use crate::cli::{Answer, Failure, print, print_json};
use crate::config::Config;
use crate::redrive::{DeadLetters, StoredLetter};

/// Lists the dead letters that were not redriven
///
/// It reads the sink and topic that `dead_letter` names, and changes nothing.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway dead-letters list --since 2h
  gts-gateway dead-letters list --reason denied --principal abc-app
  gts-gateway dead-letters list --type 'gts.x.core.events.type.v1~abc.*' --json")]
pub(super) struct Args {
    /// List those that were redriven too
    #[arg(long)]
    all: bool,
    /// Print a line of JSON for each, with its event
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    caller: Caller,
    #[command(flatten)]
    selection: Selection,
}

pub(super) async fn run(
    Args {
        all,
        json,
        caller,
        selection,
    }: Args,
    config: &Config,
) -> Result<Answer, Failure> {
    let (limit, filter) = (selection.limit, selection.into());
    let masks = LetterMasks::open(&caller, config)?;
    let letters = DeadLetters::open(config).await?;
    let mut scan = letters.scan(&filter).await?;
    let (mut listed, mut reasons) = (0, BTreeMap::<String, usize>::new());
    while listed < limit {
        let Some(mut found) = scan.next().await? else {
            warn(&scan.warnings());
            break;
        };
        if found.is_redriven && !all {
            continue;
        }
        masks
            .iter()
            .for_each(|masks| masks.mask_detail(&mut found.letter));
        if json {
            let event = match &masks {
                Some(masks) => masks
                    .event(&found.letter)
                    .await
                    .map(|it| Line::of_event(&it)),
                None => Ok(Line::of_event(&found.letter.event)),
            };
            print_json(&Listed::new(&found, event));
        } else {
            print(describe(&found));
        }
        listed += 1;
        *reasons.entry(found.letter.reason).or_default() += 1;
    }
    if !json {
        let reasons: String = reasons
            .iter()
            .map(|(reason, count)| format!(", {count} {}", sanitize(reason)))
            .collect();
        print(format_args!("{}{reasons}", counted(listed, "dead letter")));
    }
    Ok(Answer::Yes)
}

fn describe(
    StoredLetter {
        id,
        letter,
        is_redriven,
    }: &StoredLetter,
) -> String {
    let time = humantime::format_rfc3339_seconds(letter.time);
    let [principal, type_id] =
        [&letter.principal, &letter.type_id].map(|known| known.as_deref().unwrap_or("-"));
    let route = letter
        .route
        .as_ref()
        .map(|route| format!(", on the route {route}"))
        .unwrap_or_default();
    let lines = [
        format!(
            "{}  {time}  {}  {principal}  {type_id}",
            short_id(id),
            letter.reason
        ),
        letter.detail.clone(),
        format!(
            "from {} at {}{route}{}",
            letter.source,
            letter.position,
            if *is_redriven { "; redriven" } else { "" }
        ),
    ];
    let lines: Vec<_> = lines
        .iter()
        .filter(|line| !line.is_empty())
        .map(|line| sanitize(line))
        .collect();
    lines.join("\n    ")
}

#[derive(Serialize)]
struct Listed<'a> {
    id: &'a str,
    time: String,
    reason: &'a str,
    detail: &'a str,
    source: &'a str,
    position: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    principal: Option<&'a str>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    type_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<&'a str>,
    redriven: bool,
    #[serde(flatten)]
    event: Option<Line>,
    /// Why the event is not shown.
    #[serde(skip_serializing_if = "Option::is_none")]
    withheld: Option<String>,
}

impl<'a> Listed<'a> {
    fn new(
        StoredLetter {
            id,
            letter,
            is_redriven,
        }: &'a StoredLetter,
        event: Result<Line, String>,
    ) -> Self {
        Self {
            id,
            time: humantime::format_rfc3339_millis(letter.time).to_string(),
            reason: &letter.reason,
            detail: &letter.detail,
            source: &letter.source,
            position: &letter.position,
            principal: letter.principal.as_deref(),
            type_id: letter.type_id.as_deref(),
            route: letter.route.as_deref(),
            redriven: *is_redriven,
            withheld: event.as_ref().err().cloned(),
            event: event.ok(),
        }
    }
}
