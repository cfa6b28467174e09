//! Walks two versions of a JSON schema side by side and records each change. The main type is
//! [`Diff`].
//!
//! Each kind of constraint is compared separately, and a direction holds only if it holds for all
//! kinds. This can reject an equivalent rewrite, but it cannot pass a breaking one.

use std::collections::{HashSet, VecDeque};
use std::rc::Rc;

use gts_gateway_event::json::MAX_DEPTH;
use gts_gateway_id::IdBuf;

use super::Change;
use super::position::{Key, Position, Step};
use crate::Type;
use crate::json::{EffectiveSchema, Graph, Ix, Kinds, budget};
use crate::retag::Retag;

/// What comparing one position costs.
const POSITION_STEPS: usize = 100;
/// Past this many, a change is listed only if it alters the verdict.
const MAX_CHANGES: usize = 200;

/// The rules by which changes are classified.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Spec,
    Strict,
    /// As `Strict`, for old events that have been cast to the new version.
    Cast,
}

/// How complete the list of changes must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Detail {
    EveryChange,
    /// A change may be left out if it has no warning, and a listed one breaks the same directions.
    Directions,
}

/// The directions that survive a change.
#[derive(Clone, Copy)]
pub(super) struct Directions {
    pub(super) backward: bool,
    pub(super) forward: bool,
}

impl Directions {
    pub(super) const HARMLESS: Self = Self {
        backward: true,
        forward: true,
    };
    pub(super) const RELAXES: Self = Self {
        backward: true,
        forward: false,
    };
    pub(super) const TIGHTENS: Self = Self {
        backward: false,
        forward: true,
    };
    pub(super) const BREAKS: Self = Self {
        backward: false,
        forward: false,
    };
}

/// A change, and where to look for an event that shows it.
pub(super) struct Finding<'g> {
    pub(super) change: Change,
    pub(super) position: Position<'g>,
}

pub(super) struct Diff<'g> {
    pub(super) purpose: Purpose,
    pub(super) detail: Detail,
    pub(super) old_graph: &'g Graph,
    pub(super) new_graph: &'g Graph,
    pub(super) ids: [&'g IdBuf; 2],
    pub(super) upward: Retag,
    pub(super) downward: Retag,
    pub(super) known_same: HashSet<(Ix, Ix)>,
    seen: HashSet<Key>,
    pending: VecDeque<Position<'g>>,
    findings: Vec<Finding<'g>>,
    /// The path and message of each finding.
    listed: HashSet<(String, String)>,
    /// The directions that survive all findings.
    overall: Directions,
}

impl<'g> Diff<'g> {
    pub(super) fn run(
        old: &'g Type,
        new: &'g Type,
        purpose: Purpose,
        detail: Detail,
    ) -> Result<Vec<Finding<'g>>, String> {
        let root = Position::root(old.effective()?, new.effective()?);
        let mut diff = Self {
            purpose,
            detail,
            old_graph: root.old.effective.graph,
            new_graph: root.new.effective.graph,
            ids: [old.id(), new.id()],
            upward: Retag::new(old.id(), new.id()),
            downward: Retag::new(new.id(), old.id()),
            known_same: HashSet::new(),
            seen: HashSet::new(),
            pending: VecDeque::from([root.clone()]),
            findings: Vec::new(),
            listed: HashSet::new(),
            overall: Directions::HARMLESS,
        };
        let finished = budget::for_schemas(|| {
            while let Some(position) = diff.pending.pop_front().filter(|_| budget::spend(0)) {
                diff.visit(position);
            }
        });
        if finished.is_none() {
            diff.note(
                &root,
                "the schemas are too large to be compared",
                Directions::BREAKS,
            );
        }
        Ok(diff.findings)
    }

    pub(super) fn queue(&mut self, position: Position<'g>) {
        let is_open = position.old.effective.is_trivial() && position.new.effective.is_trivial();
        if !is_open && budget::spend(POSITION_STEPS) && self.seen.insert(position.key()) {
            self.pending.push_back(position);
        }
    }

    pub(super) fn note(
        &mut self,
        position: &Position<'g>,
        message: impl Into<String>,
        directions: Directions,
    ) {
        self.note_with_warning(position, message.into(), directions, None);
    }

    pub(super) fn note_with_warning(
        &mut self,
        position: &Position<'g>,
        message: String,
        directions: Directions,
        warning: Option<&str>,
    ) {
        // Findings are unreliable once the budget has run out.
        if !budget::spend(1) {
            return;
        }
        // A value that a version's producers never send cannot be rejected.
        let (backward, forward) = (
            directions.backward || !position.old.is_sent,
            directions.forward || !position.new.is_sent,
        );
        let alters_directions =
            !backward && self.overall.backward || !forward && self.overall.forward;
        self.overall.backward &= backward;
        self.overall.forward &= forward;
        if !alters_directions && self.findings.len() >= MAX_CHANGES {
            return;
        }
        let change = Change {
            warning: warning.map(str::to_owned),
            ..Change::new(position.path(), message, backward, forward)
        };
        let is_new = self
            .listed
            .insert((change.path.clone(), change.message.clone()));
        if is_new || alters_directions {
            self.findings.push(Finding {
                change,
                position: position.clone(),
            });
        }
    }

    fn visit(&mut self, mut position: Position<'g>) {
        if position.depth > MAX_DEPTH {
            if !self.same_schemas(&position.old.effective, &position.new.effective) {
                self.note(
                    &position,
                    format!("it changes below a depth of {MAX_DEPTH}, where it cannot be compared"),
                    Directions::BREAKS,
                );
            }
            return;
        }
        if self.purpose == Purpose::Spec {
            self.trust_referenced_minors(&mut position);
        }
        if self.split(&position) || self.enumerations(&position) {
            return;
        }
        let position = Rc::new(position);
        let (old, new) = (position.old.kinds(), position.new.kinds());
        if old != new {
            let directions = Directions {
                backward: new.contains(old),
                forward: old.contains(new),
            };
            self.note(
                &position,
                format!("the type changes from {old} to {new}"),
                directions,
            );
        }
        let common = old & new;
        self.scalars(&position, common);
        if common.contains(Kinds::OBJECT) {
            self.objects(&position);
        }
        if common.contains(Kinds::ARRAY) {
            let length = position
                .old
                .effective
                .prefix_length()
                .max(position.new.effective.prefix_length());
            (0..=length).for_each(|index| {
                self.queue(position.child(Step::Item {
                    index,
                    is_rest: index == length,
                }))
            });
        }
        if common != Kinds::NONE {
            self.opaque_keywords(&position);
        }
    }

    /// The specification lets a reference move to another minor. That minor's changes are compared
    /// when it is registered. An import is not trusted, as its subject may have a laxer level.
    fn trust_referenced_minors(&mut self, position: &mut Position<'g>) {
        let referenced = |effective: &EffectiveSchema<'g>, own: &IdBuf| -> Vec<(Ix, &'g IdBuf)> {
            let roots = effective
                .members
                .iter()
                .filter_map(|ix| Some((*ix, &effective.graph.root_of(*ix)?.id)));
            roots.filter(|(_, id)| *id != own).collect()
        };
        let [old_id, new_id] = self.ids;
        let (old, new) = (
            referenced(&position.old.effective, old_id),
            referenced(&position.new.effective, new_id),
        );
        let is_gone =
            |id: &IdBuf, from: &[(Ix, &IdBuf)]| from.iter().all(|(_, other)| *other != id);
        for (before, was) in old.iter().filter(|(_, id)| is_gone(id, &new)) {
            let family = was.as_id().family();
            if let Some((after, is)) = new
                .iter()
                .find(|(_, id)| is_gone(id, &old) && id.as_id().family() == family)
                && !self.new_graph.imports(is)
            {
                self.note(
                    position,
                    format!("the reference to {was} moves to {is}"),
                    Directions::HARMLESS,
                );
                position.old.effective = position
                    .old
                    .effective
                    .without(&EffectiveSchema::of(self.old_graph, [*before]));
                position.new.effective = position
                    .new
                    .effective
                    .without(&EffectiveSchema::of(self.new_graph, [*after]));
            }
        }
    }
}
