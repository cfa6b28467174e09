//! `schema graph`: inheritance and references, as a [`Graph`] drawn in text or Mermaid.

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_id::{Id, IdBuf, Pattern};
use gts_gateway_registry::RegistryState;
use serde::Serialize;

use super::lookup::{Folders, open, with_deferred_admission};
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Show inheritance, references and broken references
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema graph
  gts-gateway schema graph 'gts.x.core.events.type.v1~abc.*' --format mermaid
  gts-gateway schema graph --dir schemas

Exits with 1 if a reference is broken.")]
pub(super) struct Args {
    /// Only the identifiers that this pattern matches, and what they need
    pattern: Option<Pattern>,
    #[command(flatten)]
    folders: Folders,
    /// How to draw it
    #[arg(long, value_enum, default_value_t = GraphFormat::Text)]
    format: GraphFormat,
    /// The same as `--format mermaid`
    #[arg(long, conflicts_with_all = ["format", "json"])]
    mermaid: bool,
    /// Print the nodes and edges as JSON
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum GraphFormat {
    Text,
    Mermaid,
}

#[derive(Default, Serialize)]
struct Graph {
    nodes: BTreeMap<IdBuf, State>,
    edges: BTreeSet<Edge>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Sound,
    Faulty,
    /// Something refers to it, and it is not registered.
    Missing,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Edge {
    from: IdBuf,
    kind: Relation,
    to: IdBuf,
    broken: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Relation {
    /// From a type to its base, or from an instance to its type.
    Base,
    Ref,
    Topic,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let current = open(&with_deferred_admission(args.folders.config(global)?), &[])?.current();
    let graph = Graph::of(&current, args.pattern.as_ref());
    if args.json {
        print_json(&graph);
    } else if args.mermaid || args.format == GraphFormat::Mermaid {
        print(graph.mermaid().join("\n"));
    } else {
        print(graph.text().join("\n"));
    }
    Ok(if graph.edges.iter().any(|edge| edge.broken) {
        Answer::No
    } else {
        Answer::Yes
    })
}

impl Graph {
    fn of(current: &RegistryState, pattern: Option<&Pattern>) -> Self {
        let ids = current
            .entities()
            .map(|entity| entity.definition.id.clone());
        let mut pending: Vec<IdBuf> = ids
            .filter(|id| pattern.is_none_or(|pattern| pattern.matches(id.as_id())))
            .collect();
        let mut graph = Self::default();
        while let Some(id) = pending.pop() {
            let state = match current.entity(id.as_str()) {
                None => State::Missing,
                Some(_) if current.is_faulty(id.as_id()) => State::Faulty,
                Some(_) => State::Sound,
            };
            if graph.nodes.insert(id.clone(), state).is_some() {
                continue;
            }
            for (kind, named) in relations(current, id.as_id()) {
                let found = current
                    .resolve(named.as_id())
                    .map(|entity| entity.definition.id.clone());
                let (broken, to) = (found.is_none(), found.unwrap_or(named));
                pending.push(to.clone());
                graph.edges.insert(Edge {
                    from: id.clone(),
                    kind,
                    to,
                    broken,
                });
            }
        }
        graph
    }

    /// A tree by inheritance, with each entity's other references under it.
    fn text(&self) -> Vec<String> {
        let mut children: BTreeMap<&IdBuf, Vec<&IdBuf>> = BTreeMap::new();
        let mut references: BTreeMap<&IdBuf, Vec<&Edge>> = BTreeMap::new();
        let mut derived = BTreeSet::new();
        for edge in &self.edges {
            if edge.kind == Relation::Base {
                children.entry(&edge.to).or_default().push(&edge.from);
                derived.insert(&edge.from);
            } else {
                references.entry(&edge.from).or_default().push(edge);
            }
        }
        let is_root = |id: &IdBuf, state: State| {
            !derived.contains(id) && (state != State::Missing || children.contains_key(id))
        };
        let roots = self.nodes.iter().filter(|(id, state)| is_root(id, **state));
        let mut pending: Vec<_> = roots
            .rev()
            .map(|(id, _)| (id, String::new(), String::new()))
            .collect();
        let mut lines = Vec::new();
        while let Some((id, branch, indent)) = pending.pop() {
            let note = match self.nodes.get(id) {
                Some(State::Faulty) => "  (faulty)",
                Some(State::Missing) => "  (BROKEN: not registered)",
                _ => "",
            };
            lines.push(format!("{branch}{id}{note}"));
            let below = children.get(id).map(Vec::as_slice).unwrap_or_default();
            for edge in references.get(id).into_iter().flatten() {
                let stem = if below.is_empty() { ' ' } else { '│' };
                let note = if edge.broken {
                    "  (BROKEN: not registered)"
                } else {
                    ""
                };
                lines.push(format!(
                    "{indent}{stem}   {} → {}{note}",
                    edge.kind.label(),
                    edge.to
                ));
            }
            for (from_last, child) in below.iter().rev().enumerate() {
                let (connector, stem) = if from_last == 0 {
                    ("└── ", "    ")
                } else {
                    ("├── ", "│   ")
                };
                pending.push((
                    child,
                    format!("{indent}{connector}"),
                    format!("{indent}{stem}"),
                ));
            }
        }
        lines
    }

    fn mermaid(&self) -> Vec<String> {
        let numbers: BTreeMap<&IdBuf, usize> = self.nodes.keys().zip(0..).collect();
        let name = |id: &IdBuf| format!("n{}", numbers.get(id).copied().unwrap_or_default());
        let mut lines = vec!["flowchart RL".to_owned()];
        for (id, state) in &self.nodes {
            let (open, close) = if id.as_id().is_type() {
                ("[", "]")
            } else {
                ("([", "])")
            };
            let (note, class) = match state {
                State::Sound => ("", ""),
                State::Faulty => (" (faulty)", ":::faulty"),
                State::Missing => (" (not registered)", ":::broken"),
            };
            lines.push(format!("  {}{open}\"{id}{note}\"{close}{class}", name(id)));
        }
        for edge in &self.edges {
            let arrow = if edge.kind == Relation::Base {
                "-->"
            } else {
                "-.->"
            };
            let broken = if edge.broken { ", broken" } else { "" };
            lines.push(format!(
                "  {} {arrow}|\"{}{broken}\"| {}",
                name(&edge.from),
                edge.kind.label(),
                name(&edge.to)
            ));
        }
        lines.push("  classDef faulty stroke:#b45309,stroke-width:2px".to_owned());
        lines.push(
            "  classDef broken stroke:#b91c1c,stroke-width:2px,stroke-dasharray:4".to_owned(),
        );
        lines
    }
}

impl Relation {
    fn label(self) -> &'static str {
        match self {
            Self::Base => "base",
            Self::Ref => "$ref",
            Self::Topic => "topic",
        }
    }
}

/// The ids that an entity refers to, as written. A `$ref` to its own chain is left out.
fn relations(current: &RegistryState, id: Id<'_>) -> Vec<(Relation, IdBuf)> {
    let Some(entity) = current.entity(id.as_str()) else {
        return Vec::new();
    };
    let base = if id.is_type() {
        id.parent().map(Id::to_buf)
    } else {
        Some(id.type_id())
    };
    let references = entity
        .definition
        .references()
        .into_iter()
        .map(|(_, target)| target);
    let references = references.filter(|target| !id.chain().any(|link| link == target.as_id()));
    let topic = current
        .catalog()
        .get(id)
        .and_then(|found| IdBuf::parse(found.traits().get("topicRef")?.as_str()?).ok());
    let mut relations: Vec<_> = base
        .map(|base| (Relation::Base, base))
        .into_iter()
        .collect();
    relations.extend(references.map(|target| (Relation::Ref, target)));
    // A type that is only a base may hold a placeholder, which each derived type replaces.
    let is_placeholder = |topic: &IdBuf| {
        current.resolve(topic.as_id()).is_none()
            && !entity.definition.text.contains("\"x-gts-traits\"")
    };
    relations.extend(
        topic
            .filter(|topic| !is_placeholder(topic))
            .map(|topic| (Relation::Topic, topic)),
    );
    relations
}
