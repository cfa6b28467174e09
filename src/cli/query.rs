//! `query` and `attr`, on the registry or on a file of events.

use std::path::PathBuf;

use gts_gateway_engine::EventLimits;
use gts_gateway_event::json::{Kind, Node, compact, scan};
use gts_gateway_id::{Id, Pattern, Query, Selector};

use super::id::format_id_error;
use super::output::print_error;
use super::{Answer, Failure, Global, input, print, print_json};

/// Lists the registered types and instances, or the events of a file, that a query matches
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway query 'gts.x.core.events.type.v1~*'
  gts-gateway query 'gts.x.core.events.topic.v1~[name=\"orders\"]' --json
  gts-gateway query 'gts.x.core.events.type.v1~[payload.data.currency=\"EUR\"]' --events config/events/abc-app.jsonl")]
pub(super) struct QueryArgs {
    /// A pattern, with optional predicates in brackets
    #[arg(value_name = "EXPR")]
    expression: String,
    #[command(flatten)]
    scope: SearchScope,
    /// Print each matching entity of the registry as a line of JSON, not just its identifier
    #[arg(long)]
    json: bool,
}

/// Prints one attribute of a registered instance, or of each event in a file that has the identifier
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway attr 'gts.x.core.events.topic.v1~abc.app._.orders.v1@name'
  gts-gateway attr 'gts.x.core.events.type.v1~@payload.user_id' --events config/events/abc-app.jsonl")]
pub(super) struct AttrArgs {
    /// An identifier, `@` and a dotted path
    #[arg(value_name = "ID@PATH")]
    selector: String,
    #[command(flatten)]
    scope: SearchScope,
    /// Print text as JSON too, in quotes
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
struct SearchScope {
    /// Look in this file of events, or - for standard input, instead of the registry
    #[arg(long, value_name = "FILE")]
    events: Option<PathBuf>,
}

impl SearchScope {
    /// Calls `visit` with each document and its identifiers.
    fn each(
        &self,
        global: &Global,
        mut visit: impl FnMut(&[Id<'_>], Node<'_>),
    ) -> Result<(), Failure> {
        let Some(path) = &self.events else {
            let snapshot = global.snapshot()?;
            let catalog = snapshot.catalog();
            let definitions = catalog
                .types()
                .map(|it| it.definition())
                .chain(catalog.instances().map(|it| it.definition()));
            for definition in definitions {
                let text = definition.json.as_ref().map_or_else(
                    || serde_json::json!(&*definition.text).to_string(),
                    |json| json.to_string(),
                );
                if let Ok(scan) = scan(text.as_bytes()) {
                    visit(&[definition.id.as_id()], scan.root());
                }
            }
            return Ok(());
        };
        let limits = if global.has_config() {
            global.config()?.events
        } else {
            EventLimits::default()
        };
        let unreadable = |error| input::unreadable(path, &error);
        for (event, number) in input::Events::new(input::open(path)?, limits.max_bytes)
            .map_err(unreadable)?
            .zip(1..)
        {
            let event = event.map_err(unreadable)?;
            match scan(event.body.as_deref().unwrap_or_default()) {
                _ if event.transport_error.is_some() => print_error(format_args!(
                    "warning: event {number} is too large or cut short"
                )),
                Err(error) => print_error(format_args!(
                    "warning: event {number} is passed over: {error}"
                )),
                Ok(scan) => {
                    let texts: Vec<_> = limits
                        .id_fields
                        .iter()
                        .filter_map(|field| scan.root().get(field)?.as_str())
                        .collect();
                    let ids: Vec<_> = texts
                        .iter()
                        .filter_map(|text| Id::parse(text).ok())
                        .collect();
                    visit(&ids, scan.root());
                }
            }
        }
        Ok(())
    }
}

pub(super) fn run_query(args: QueryArgs, global: &Global) -> Result<Answer, Failure> {
    let query = Query::parse(&args.expression)
        .map_err(|error| format_id_error("query", &args.expression, &error))?;
    let mut found = false;
    args.scope.each(global, |ids, root| {
        let matches = |id: &&Id<'_>| {
            query.pattern.matches(**id) || query.pattern.matches(id.type_id().as_id())
        };
        if let Some(id) = ids
            .iter()
            .find(matches)
            .filter(|_| root.fits(&query.brackets))
        {
            found = true;
            match (&args.scope.events, args.json) {
                (Some(_), _) => print(compact(root.raw())),
                (None, true) => {
                    print_json(&serde_json::json!({ "id": id, "content": root.to_value() }))
                }
                (None, false) => print(id),
            }
        }
    })?;
    Ok(found.into())
}

pub(super) fn run_attr(args: AttrArgs, global: &Global) -> Result<Answer, Failure> {
    let Selector { id, path } = Selector::parse(&args.selector)
        .map_err(|error| format_id_error("selector", &args.selector, &error))?;
    let (mut is_known, mut found) = (false, false);
    let mut show = |root: Node<'_>| {
        is_known = true;
        if let Some(value) = root.at(&path) {
            found = true;
            match value.kind() {
                Kind::String if !args.json => print(value.as_str().unwrap_or_default()),
                _ => print(compact(value.raw())),
            }
        }
    };
    if args.scope.events.is_some() {
        let family = Pattern::parse(id.as_str()).ok();
        let is_wanted =
            |own: &Id<'_>| *own == id || family.as_ref().is_some_and(|it| it.matches(*own));
        args.scope.each(global, |ids, root| {
            if ids.iter().any(is_wanted) {
                show(root);
            }
        })?;
    } else if id.is_type() {
        return Err(format!("`{id}` is a type, and a selector reads an instance").into());
    } else if let Some(instance) = global.snapshot()?.catalog().instance(id)
        && let Ok(scan) = scan(instance.value().to_string().as_bytes())
    {
        show(scan.root());
    }
    match (is_known, found) {
        (false, _) => print_error(format_args!("`{id}` was not found")),
        (true, false) => print_error(format_args!("`{id}` has no attribute `{path}`")),
        (true, true) => {}
    }
    Ok(found.into())
}
