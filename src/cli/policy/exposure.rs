//! The `policy exposure` command: lists who sees a tag in the clear. Main type: [`Report`].

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_document::{Fault, Located, nearest};
use gts_gateway_engine::{Snapshot, ViewPlan};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::Mode;
use serde::Serialize;

use super::require_local_types;
use super::views::{is_delivered, readers, route_views, view_of};
use crate::cli::global::command_state;
use crate::cli::output::{counted, print_error};
use crate::cli::{Answer, Failure, Global, print, print_json};
use crate::config::{Config, DeadLetterTarget};

/// Lists every principal and route that sees a tag in the clear
///
/// A route without a subscriber is listed apart, because no mask covers it.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy exposure pii
  gts-gateway policy exposure --json

Exits with 1 if no registered type has the tag.")]
pub(super) struct Args {
    /// The tag [default: each tag in turn]
    #[arg(value_name = "TAG")]
    name: Option<String>,
    /// The same as TAG
    #[arg(long, hide = true, conflicts_with = "name")]
    tag: Option<String>,
}

#[derive(Default, Serialize)]
struct Report {
    tag: String,
    principals: Vec<Exposure>,
    routes: Vec<Exposure>,
    routes_without_subscriber: Vec<Exposure>,
    /// Other ways by which whole events leave.
    unmasked: Vec<String>,
}

/// The tagged fields of one type that one reader gets in the clear.
#[derive(Serialize)]
struct Exposure {
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    principal: Option<String>,
    /// The type as it was sent.
    #[serde(rename = "type")]
    type_id: IdBuf,
    /// As the reader gets them, after any cast or migration.
    fields: Vec<String>,
}

pub(super) fn run(args: &Args, as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    require_local_types(&config, "exposure")?;
    let snapshot = command_state(&config)?.snapshot();
    let known = known_tags(&snapshot)?;
    let wanted = args
        .name
        .as_ref()
        .or(args.tag.as_ref())
        .map(|tag| tag.trim().to_lowercase());
    let tags: Vec<&String> = wanted
        .as_ref()
        .map_or_else(|| known.iter().collect(), |it| vec![it]);
    for tag in &tags {
        let report = Report::new(&snapshot, &config, tag)?;
        if as_json {
            print_json(&report)
        } else {
            report.show()
        }
    }
    let is_known = tags.first().is_some_and(|tag| known.contains(*tag));
    if !is_known {
        let near = wanted.and_then(|tag| nearest(&tag, known.iter().map(String::as_str)));
        let hint = near
            .map(|tag| format!("; did you mean `{tag}`?"))
            .unwrap_or_default();
        print_error(format_args!("no registered type has such a tag{hint}"));
    }
    Ok(is_known.into())
}

fn known_tags(snapshot: &Snapshot) -> Result<BTreeSet<String>, Fault> {
    let mut known = BTreeSet::new();
    for found in snapshot
        .catalog()
        .types()
        .flat_map(|it| it.with_other_messages())
    {
        let tags = snapshot
            .catalog()
            .tags(found)
            .map_err(|why| found.definition().fault("", why))?;
        known.extend(tags.fields().into_iter().flat_map(|field| field.tags));
    }
    Ok(known)
}

/// The ways by which events reach someone whole, whatever the masks say.
fn unmasked(config: &Config) -> Vec<String> {
    let mut ways = Vec::new();
    if let Some(DeadLetterTarget::Topic { sink, topic }) = &config.dead_letter {
        ways.push(format!(
            "the dead letters in `{topic}` of the sink `{sink}`"
        ));
    }
    for (name, Located { value: proxy, .. }) in &config.proxies {
        if proxy.settings.mode.unwrap_or(config.mode) == Mode::Shadow {
            ways.push(format!("the proxy `{name}`, which is in shadow mode"));
        }
        let ungoverned = proxy.settings.topics.iter().filter(|it| !it.governed);
        ways.extend(ungoverned.map(|it| {
            format!(
                "`{}` on the proxy `{name}`, which is not governed",
                it.pattern
            )
        }));
    }
    ways
}

impl Report {
    fn new(snapshot: &Snapshot, config: &Config, tag: &str) -> Result<Self, String> {
        let mut report = Self {
            tag: tag.to_owned(),
            ..Self::default()
        };
        let readers = readers(snapshot, config);
        for id in snapshot.event_types() {
            let mut tagged = BTreeMap::new();
            let mut exposure = |route: Option<&str>, view: ViewPlan| -> Result<_, String> {
                if !tagged.contains_key(&view.delivered) {
                    let fields = snapshot.tagged_as_delivered(id, view.delivered.as_id(), tag)?;
                    tagged.insert(view.delivered.clone(), fields);
                }
                let fields = tagged.get(&view.delivered).into_iter().flatten();
                Ok(Exposure::new(id, route, &view, fields))
            };
            for view in readers.iter().filter_map(|it| view_of(snapshot, it, id)) {
                report.principals.extend(exposure(None, view)?);
            }
            for (route, view) in route_views(snapshot, id).filter(|(_, view)| is_delivered(view)) {
                let list = match view.reader {
                    Some(_) => &mut report.routes,
                    None => &mut report.routes_without_subscriber,
                };
                list.extend(exposure(Some(route), view)?);
            }
        }
        for list in [
            &mut report.principals,
            &mut report.routes,
            &mut report.routes_without_subscriber,
        ] {
            list.sort_by(|a, b| (&a.route, &a.principal).cmp(&(&b.route, &b.principal)));
        }
        report.unmasked = unmasked(config);
        Ok(report)
    }

    fn show(&self) {
        let tag = &self.tag;
        let lists = [
            ("principal", "", &self.principals),
            ("route", " with a subscriber", &self.routes),
            (
                "route",
                " without a subscriber, which no mask covers",
                &self.routes_without_subscriber,
            ),
        ];
        for (noun, which, list) in lists {
            let groups = list.chunk_by(|a, b| (&a.route, &a.principal) == (&b.route, &b.principal));
            print(format_args!(
                "`{tag}` is in the clear for {}{which}",
                counted(groups.clone().count(), noun)
            ));
            for group in groups {
                let names = group
                    .first()
                    .into_iter()
                    .flat_map(|it| [it.route.as_deref(), it.principal.as_deref()]);
                print(format_args!(
                    "  {}",
                    names.flatten().collect::<Vec<_>>().join(", to ")
                ));
                for Exposure {
                    type_id, fields, ..
                } in group
                {
                    print(format_args!("    {type_id}: {}", fields.join(", ")));
                }
            }
        }
        for way in &self.unmasked {
            print(format_args!("no mask covers {way}"));
        }
    }
}

impl Exposure {
    /// `None` if the view masks all of the `tagged` fields.
    fn new<'a>(
        id: Id<'_>,
        route: Option<&str>,
        view: &ViewPlan,
        tagged: impl Iterator<Item = &'a String>,
    ) -> Option<Self> {
        let is_clear = |path: &&String| !view.masks.iter().any(|mask| mask.covers(path));
        let fields: Vec<_> = tagged.filter(is_clear).cloned().collect();
        (!fields.is_empty()).then(|| Self {
            route: route.map(str::to_owned),
            principal: view.reader.as_deref().map(str::to_owned),
            type_id: id.to_buf(),
            fields,
        })
    }
}
