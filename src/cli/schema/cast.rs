//! `schema cast`: events in another version, the [`Target`].

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_engine::{EventLimits, Migrations};
use gts_gateway_event::json::{compact, scan};
use gts_gateway_event::{Claims, Event, TransportError};
use gts_gateway_id::IdBuf;
use gts_gateway_registry::Registry;
use gts_gateway_schema::{BodyError, CastPlan, Type, Violation};

use super::lookup::{Folders, fetch, open};
use crate::cli::input::{self, Events};
use crate::cli::output::print_error;
use crate::cli::{Answer, Failure, Global, block_on};

/// Cast events to another minor of their type, or migrate them to another major
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema cast event.json --to v1.0
  gts-gateway schema cast --to latest < events.jsonl
  gts-gateway schema cast order.avro --from 'gts.x.shop._.order.v1.1~' --to v1.0 > old.avro

Prints each event on a line of its own; a body that is not JSON is written as it is.
Exits with 1 if an event does not fit its type or cannot be cast.")]
pub(super) struct Args {
    /// JSON Lines, one document or an array; or the bytes of one event that is not JSON
    #[arg(default_value = "-")]
    file: PathBuf,
    /// `latest`, a minor such as `v1.0`, or a type's identifier
    #[arg(long, value_name = "TARGET")]
    to: Target,
    /// The events' type, if they do not name it
    #[arg(long, value_name = "ID")]
    from: Option<IdBuf>,
    #[command(flatten)]
    folders: Folders,
    /// Changes nothing: events of a JSON type are always printed as JSON
    #[arg(long, hide = true)]
    json: bool,
}

#[derive(Clone)]
enum Target {
    Latest,
    Version(u64, u64),
    Type(IdBuf),
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let version = || {
            let (major, minor) = text.strip_prefix('v')?.split_once('.')?;
            Some(Self::Version(major.parse().ok()?, minor.parse().ok()?))
        };
        match text {
            "latest" => Ok(Self::Latest),
            _ if text.starts_with("gts.") => IdBuf::parse(text)
                .map(Self::Type)
                .map_err(|error| error.to_string()),
            _ => version().ok_or_else(|| {
                "expected `latest`, a minor such as `v1.0`, or an identifier".to_owned()
            }),
        }
    }
}

struct Caster {
    registry: Arc<Registry>,
    target: Target,
    limits: EventLimits,
    migrations: Migrations,
    plans: HashMap<IdBuf, CastPlan>,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let (limits, migrations) = if args.folders.are_given() {
        Default::default()
    } else {
        let (config, mut faults) = (global.config()?, Faults::default());
        let migrations = Migrations::compile(&config.migrations, &mut faults);
        faults.into_result()?;
        (config.events, migrations)
    };
    let from = args.from.map(|id| id.as_id().type_id());
    let registry = open(&args.folders.config(global)?, from.as_slice())?;
    let is_binary = from
        .as_ref()
        .and_then(|id| Some(!registry.catalog().resolve(id.as_id())?.is_json()));
    let mut reader = input::open(&args.file)?;
    let events: Box<dyn Iterator<Item = io::Result<Event>>> = if is_binary == Some(true) {
        let mut body = Vec::new();
        Box::new(std::iter::once(
            reader.read_to_end(&mut body).map(|_| Event::new(body)),
        ))
    } else {
        Box::new(
            Events::new(reader, limits.max_bytes)
                .map_err(|error| input::unreadable(&args.file, &error))?,
        )
    };
    let mut caster = Caster {
        registry,
        target: args.to,
        limits,
        migrations,
        plans: HashMap::new(),
    };
    block_on(async {
        let mut answer = Answer::Yes;
        for (number, event) in (1_u64..).zip(events) {
            let event = event.map_err(|error| input::unreadable(&args.file, &error))?;
            let id = caster.identify(&event, from.as_ref());
            let around = id
                .iter()
                .flat_map(|id| caster.migrations.types_around(id.as_id()));
            let wanted: Vec<IdBuf> = id.iter().chain(around).cloned().collect();
            fetch(&caster.registry, &wanted).await?;
            let cast =
                id.and_then(|id| caster.cast(&id, event.body.as_deref().unwrap_or_default()));
            match cast.map(|body| {
                io::stdout()
                    .write_all(&body)
                    .and_then(|()| io::stdout().flush())
            }) {
                Ok(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => break,
                Ok(written) => written?,
                Err(cause) => {
                    print_error(format!("event {number}: {cause}"));
                    answer = Answer::No;
                }
            }
        }
        Ok(answer)
    })
}

impl Caster {
    fn identify(&self, event: &Event, given: Option<&IdBuf>) -> Result<IdBuf, String> {
        match (&event.transport_error, given) {
            (Some(TransportError::Malformed(cause)), _) => return Err(cause.clone()),
            (Some(TransportError::TooLarge(_)), _) => {
                return Err("it is larger than `events.max_bytes`".to_owned());
            }
            (None, Some(id)) => return Ok(id.clone()),
            (None, None) => {}
        }
        let scanned =
            scan(event.body.as_deref().unwrap_or_default()).map_err(|error| error.to_string())?;
        let mut claims = Claims::default();
        claims.add_fields(scanned.root(), &self.limits.id_fields);
        let named = claims.resolve(|id| self.registry.catalog().get(id).is_some())?;
        IdBuf::parse(
            &named
                .ok_or("it names no type; give one with --from")?
                .type_text,
        )
        .map_err(|_| claims.fault())
    }

    /// What to print for one event.
    fn cast(&mut self, id: &IdBuf, body: &[u8]) -> Result<Vec<u8>, String> {
        let catalog = self.registry.catalog();
        let resolve = |id: &IdBuf| {
            catalog
                .resolve(id.as_id())
                .ok_or_else(|| format!("`{id}` is not registered"))
        };
        let source = resolve(id)?;
        let id = source.id().as_id();
        let target = match &self.target {
            Target::Latest => catalog.latest(id).unwrap_or(source),
            Target::Version(major, minor) if *major == id.last().major => {
                resolve(&id.with_minor(Some(*minor)))?
            }
            Target::Version(major, minor) => {
                (self.migrations.version(&catalog, id, (*major, *minor)))
                    .map_err(|cause| format!("`{id}` cannot be cast to v{major}: {cause}"))?
            }
            Target::Type(target) => resolve(target)?,
        };
        let plan = match self.plans.entry(source.id().clone()) {
            _ if target.id() == source.id() => None,
            Entry::Occupied(plan) => Some(&*plan.into_mut()),
            Entry::Vacant(slot) => {
                Some(&*slot.insert(self.migrations.plan(&catalog, source, target)?))
            }
        };
        if source.is_json() {
            cast_json(source, plan, body, &self.limits.id_fields)
        } else {
            cast_bytes(source, plan, body)
        }
    }
}

fn cast_json(
    source: &Type,
    plan: Option<&CastPlan>,
    body: &[u8],
    id_fields: &[String],
) -> Result<Vec<u8>, String> {
    let scanned = scan(body).map_err(|error| error.to_string())?;
    source
        .validate(scanned.root())
        .map_err(|violations| describe_violations(source, &violations))?;
    let cast = plan
        .map(|plan| plan.apply_json(scanned.root(), id_fields))
        .transpose()
        .map_err(|error| error.to_string())?;
    let text = String::from_utf8_lossy(cast.as_ref().map_or(body, |cast| &cast.body));
    Ok(format!("{}\n", compact(&text)).into_bytes())
}

fn cast_bytes(source: &Type, plan: Option<&CastPlan>, body: &[u8]) -> Result<Vec<u8>, String> {
    source.decode(body).map_err(|error| match error {
        BodyError::Malformed(cause) => cause,
        BodyError::Violations(violations) => describe_violations(source, &violations),
    })?;
    let cast = plan
        .map(|plan| plan.apply_bytes(body))
        .transpose()
        .map_err(|error| error.to_string())?;
    Ok(cast.map_or_else(|| body.to_vec(), |cast| cast.body))
}

fn describe_violations(source: &Type, violations: &[Violation]) -> String {
    let violations: Vec<String> = violations.iter().map(ToString::to_string).collect();
    format!("it does not fit {}: {}", source.id(), violations.join("; "))
}
