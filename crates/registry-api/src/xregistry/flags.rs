//! A request's query parameters. The main type is [`Flags`].

use std::collections::BTreeMap;

use gts_gateway_registry::WriteOptions;

use super::filter::{Attribute, Filter};
use super::model::SPEC_VERSION;
use super::path::{Level, Target};
use super::problem::Problem;

/// Each filter runs on every entity, so their number and length are bounded.
const MAX_FILTERS: usize = 16;
const MAX_QUERY_BYTES: usize = 4096;
/// The parts that describe the server and not its content. `*` does not inline them.
const CONFIGURATION: [&str; 3] = ["capabilities", "model", "modelsource"];

/// The flags that the server knows. A read ignores others, as the specification asks.
#[derive(Debug, Clone, Default)]
pub(super) struct Flags {
    pub(super) binary: bool,
    pub(super) collections: bool,
    pub(super) doc: bool,
    pub(super) offered: bool,
    pub(super) inline: Inline,
    /// An entity is shown if any filter matches.
    pub(super) filters: Vec<Filter>,
    pub(super) sort: Option<Sort>,
    pub(super) limit: Option<usize>,
    pub(super) offset: usize,
    pub(super) epoch: Option<u64>,
    pub(super) ignore_epoch: bool,
    pub(super) ignore_default_id: bool,
    pub(super) ignore_sticky: bool,
    pub(super) set_default: Option<String>,
    pub(super) write: WriteOptions,
    /// The first flag that the server does not know.
    pub(super) unknown: Option<String>,
}

#[derive(Debug, Clone)]
pub(super) struct Sort {
    pub(super) attribute: Attribute,
    pub(super) descending: bool,
}

/// The nested parts to show, as a tree of their names.
#[derive(Debug, Clone, Default)]
pub(super) struct Inline {
    all: bool,
    named: BTreeMap<String, Inline>,
}

static EVERYTHING: Inline = Inline {
    all: true,
    named: BTreeMap::new(),
};

impl Flags {
    pub(super) fn parse(query: &str, target: &Target) -> Result<Self, Problem> {
        if query.len() > MAX_QUERY_BYTES {
            return Err(Problem::bad_request(format!(
                "the query is over {MAX_QUERY_BYTES} bytes"
            )));
        }
        let mut flags = Self::default();
        let mut inlined = false;
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            match &*name {
                "binary" => flags.binary = true,
                "collections" => flags.collections = true,
                "doc" => flags.doc = true,
                "offered" => flags.offered = true,
                "ignoreepoch" => flags.ignore_epoch = true,
                "ignoredefaultversionid" => flags.ignore_default_id = true,
                "ignoredefaultversionsticky" => flags.ignore_sticky = true,
                "setdefaultversionid" => flags.set_default = Some(value.into_owned()),
                "inline" => {
                    inlined = true;
                    value
                        .split(',')
                        .try_for_each(|path| flags.inline.add(path, target.level()))?;
                }
                "filter" => flags.filters.push(Filter::parse(&value, target.level())?),
                "sort" => flags.sort = Some(Sort::parse(&value)?),
                "epoch" => flags.epoch = Some(number(&name, &value)?),
                "offset" => flags.offset = number(&name, &value)?,
                "limit" => {
                    flags.limit = Some(number::<std::num::NonZeroUsize>(&name, &value)?.get())
                }
                "specversion" => verify_spec_version(&value)?,
                // The later drafts' spelling of the three `ignore…` flags.
                "ignore" => {
                    let has = |part| {
                        value.split(',').any(|it| it == part || it == "*") || value.is_empty()
                    };
                    flags.ignore_epoch |= has("epoch");
                    flags.ignore_default_id |= has("defaultversionid");
                    flags.ignore_sticky |= has("defaultversionsticky");
                }
                "dry_run" => flags.write.dry_run = value != "false",
                "force" => flags.write.force = value != "false",
                _ => drop(flags.unknown.get_or_insert_with(|| format!("{name:.64}"))),
            }
        }
        if flags.filters.len() > MAX_FILTERS {
            return Err(Problem::invalid(
                "filter",
                format!("a request may have {MAX_FILTERS} of them"),
            ));
        }
        if flags.collections && !matches!(target, Target::Root | Target::Export | Target::Group(_))
        {
            return Err(bad_flag("collections"));
        }
        if flags.set_default.is_some() && target.schema_path().is_none() {
            return Err(bad_flag("setdefaultversionid"));
        }
        flags.inline.all |= flags.collections;
        if *target == Target::Export {
            flags.doc = true;
            if !inlined {
                for path in ["*", "capabilities", "modelsource"] {
                    flags.inline.add(path, Level::Root)?;
                }
            }
        }
        Ok(flags)
    }
}

pub(super) fn bad_flag(name: &str) -> Problem {
    let title = format!("The specified query parameter ({name}) is not allowed in this context");
    Problem::named("bad_flag", title)
}

fn number<T: std::str::FromStr>(name: &str, value: &str) -> Result<T, Problem> {
    value
        .parse()
        .map_err(|_| Problem::invalid(name, format!("`{value}` is not a number in its range")))
}

/// Accepts any patch level of the supported version, and the later drafts whose spellings it knows.
fn verify_spec_version(asked: &str) -> Result<(), Problem> {
    fn significant(version: &str) -> (Vec<&str>, &str) {
        let (numbers, suffix) = version.split_once('-').unwrap_or((version, ""));
        (numbers.split('.').take(2).collect(), suffix)
    }
    let known = [SPEC_VERSION, "1.0-rc3", "1.0-rc4"].map(significant);
    if known.contains(&significant(&asked.to_ascii_lowercase())) {
        return Ok(());
    }
    let title = format!("The specified \"specversion\" value ({asked}) is not supported");
    Err(Problem::named("unsupported_specversion", title)
        .detail(format!("this server speaks {SPEC_VERSION}")))
}

impl Sort {
    fn parse(text: &str) -> Result<Self, Problem> {
        let (name, direction) = text.split_once('=').unwrap_or((text, "asc"));
        match (Attribute::parse(name), direction) {
            (Some(attribute), "asc" | "desc") => Ok(Self {
                attribute,
                descending: direction == "desc",
            }),
            _ => Err(Problem::invalid(
                "sort",
                format!("`{text}` is not ATTRIBUTE, ATTRIBUTE=asc or ATTRIBUTE=desc"),
            )),
        }
    }
}

impl Inline {
    fn add(&mut self, path: &str, level: Level) -> Result<(), Problem> {
        let mut node = self;
        let mut level = Some(level);
        let mut names = if path.is_empty() { "*" } else { path }
            .split('.')
            .peekable();
        while let Some(name) = names.next() {
            level = match (level, name) {
                (Some(_), "*") if names.peek().is_none() => {
                    node.all = true;
                    break;
                }
                (Some(Level::Root), name) if CONFIGURATION.contains(&name) => None,
                (Some(Level::Schema), "meta")
                | (Some(Level::Schema | Level::Version), "schema") => None,
                _ => match level.and_then(Level::collection) {
                    Some((collection, below)) if collection == name => Some(below),
                    _ => {
                        return Err(Problem::invalid(
                            "inline",
                            format!("`{path}`: `{name}` cannot be inlined here"),
                        ));
                    }
                },
            };
            node = node.named.entry(name.to_owned()).or_default();
        }
        Ok(())
    }

    /// What to show of the part `name`, if it is shown at all.
    pub(super) fn get(&self, name: &str) -> Option<&Self> {
        if self.all && !CONFIGURATION.contains(&name) {
            Some(&EVERYTHING)
        } else {
            self.named.get(name)
        }
    }
}
