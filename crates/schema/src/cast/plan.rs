//! Plans what a cast does at each place of an event. The main type is [`Steps`].

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use gts_gateway_id::IdBuf;
use serde_json::Value;

use crate::json::{Choice, EffectiveSchema, Ix, Keyword, Kinds, Pattern, Validator, budget};

/// What planning one step costs.
const STEP_COST: usize = 200;

/// What happens to one value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Action {
    #[default]
    Keep,
    Drop,
    /// Applies the step with this index.
    Enter(usize),
}

/// The steps of a cast; the first is for the event itself. A recursive schema makes them cyclic.
#[derive(Debug)]
pub(super) struct Steps(pub(super) Vec<Step>);

#[derive(Debug)]
pub(super) enum Step {
    /// Takes the action of the first source alternative that the value fits.
    Choose(Vec<(Validator, Action)>),
    Rewrite(Rewrite),
}

#[derive(Debug, Default)]
pub(super) struct Rewrite {
    /// Whether a string here holds the event's own identifier.
    pub(super) retags: bool,
    pub(super) named: foldhash::HashMap<Box<str>, Member>,
    pub(super) patterns: Vec<(Arc<Pattern>, Action)>,
    pub(super) other: Action,
    /// Each default as the text `"name":value`, and whether the target requires the property.
    pub(super) defaults: Vec<(String, bool)>,
    pub(super) prefix: Vec<Action>,
    pub(super) rest: Action,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Member {
    pub(super) action: Action,
    /// Its place in [`Rewrite::defaults`].
    pub(super) default: Option<usize>,
}

impl Steps {
    pub(super) fn plan(
        from: EffectiveSchema<'_>,
        to: EffectiveSchema<'_>,
        target: &IdBuf,
    ) -> Result<Self, String> {
        let mut planner = Planner {
            target,
            known: HashMap::new(),
            pending: VecDeque::from([(from, to)]),
        };
        let mut steps = Vec::new();
        while let Some((from, to)) = planner
            .pending
            .pop_front()
            .filter(|_| budget::spend(STEP_COST))
        {
            steps.push(planner.step(&from, &to)?);
        }
        let mut steps = Self(steps);
        steps.prune();
        Ok(steps)
    }

    /// Turns each step that can change nothing into [`Action::Keep`], so that its value is copied unread.
    fn prune(&mut self) {
        let mut entered_from = vec![Vec::new(); self.0.len()];
        let mut changing = Vec::new();
        for (index, step) in self.0.iter_mut().enumerate() {
            let mut changes = matches!(step, Step::Rewrite(rewrite) if rewrite.retags || !rewrite.defaults.is_empty());
            for action in step.actions() {
                match *action {
                    Action::Keep => {}
                    Action::Drop => changes = true,
                    Action::Enter(child) => entered_from
                        .get_mut(child)
                        .into_iter()
                        .for_each(|parents| parents.push(index)),
                }
            }
            changing.extend(changes.then_some(index));
        }
        let mut is_needed = vec![false; self.0.len()];
        while let Some(index) = changing.pop() {
            if is_needed
                .get_mut(index)
                .is_some_and(|is_needed| !std::mem::replace(is_needed, true))
            {
                changing.extend(entered_from.get(index).into_iter().flatten());
            }
        }
        for action in self.0.iter_mut().flat_map(Step::actions) {
            if matches!(*action, Action::Enter(child) if is_needed.get(child) == Some(&false)) {
                *action = Action::Keep;
            }
        }
    }
}

impl Step {
    fn actions(&mut self) -> Vec<&mut Action> {
        match self {
            Self::Choose(alternatives) => {
                alternatives.iter_mut().map(|(_, action)| action).collect()
            }
            Self::Rewrite(rewrite) => (rewrite.named.values_mut().map(|member| &mut member.action))
                .chain(rewrite.patterns.iter_mut().map(|(_, action)| action))
                .chain(&mut rewrite.prefix)
                .chain([&mut rewrite.other, &mut rewrite.rest])
                .collect(),
        }
    }
}

struct Planner<'g> {
    target: &'g IdBuf,
    known: HashMap<(Vec<Ix>, Vec<Ix>), usize>,
    pending: VecDeque<(EffectiveSchema<'g>, EffectiveSchema<'g>)>,
}

impl<'g> Planner<'g> {
    fn enter(&mut self, from: EffectiveSchema<'g>, to: EffectiveSchema<'g>) -> Action {
        let has_parts = |effective: &EffectiveSchema<'_>| {
            !effective.is_trivial() && effective.kinds().overlaps(Kinds::OBJECT | Kinds::ARRAY)
        };
        if !has_parts(&from) && !has_parts(&to) && !self.holds_own_id(&to.widened()) {
            return Action::Keep;
        }
        let next = self.known.len() + 1;
        Action::Enter(
            *self
                .known
                .entry((from.members.clone(), to.members.clone()))
                .or_insert_with(|| {
                    self.pending.push_back((from, to));
                    next
                }),
        )
    }

    fn holds_own_id(&self, effective: &EffectiveSchema<'_>) -> bool {
        let stem = self.target.as_str().trim_end_matches('~');
        let is_own = |value: &Value| value.as_str().is_some_and(|text| text.starts_with(stem));
        effective.keywords().any(|keyword| match keyword {
            Keyword::Reference(reference) => reference.is_own() || reference.is_within(self.target),
            Keyword::Const(value) => is_own(value),
            Keyword::Enum(values) => values.iter().any(is_own),
            _ => false,
        })
    }

    fn step(
        &mut self,
        from: &EffectiveSchema<'g>,
        to: &EffectiveSchema<'g>,
    ) -> Result<Step, String> {
        let Some(choice) = from.choices().into_iter().next() else {
            return Ok(Step::Rewrite(
                self.rewrite(from, &with_matching_branches(to, from, None)),
            ));
        };
        let mut alternatives = Vec::new();
        for (index, branch) in choice.branches.iter().enumerate() {
            let chosen = from.and(*branch);
            let counterpart = with_matching_branches(to, &chosen, Some((choice, index)));
            alternatives.push((
                Validator::new(&EffectiveSchema::of(from.graph, [*branch]))?,
                self.enter(chosen, counterpart),
            ));
        }
        Ok(Step::Choose(alternatives))
    }

    fn rewrite(&mut self, from: &EffectiveSchema<'g>, to: &EffectiveSchema<'g>) -> Rewrite {
        let (source, target) = (from.widened(), to.widened());
        let (declared, kept, patterns) = (source.names(), target.names(), target.name_patterns());
        let mut named = foldhash::HashMap::default();
        let mut defaults = Vec::new();
        for name in declared.union(&kept).take_while(|_| budget::spend(10)) {
            let property = to.property(name);
            let is_declared =
                kept.contains(name) || patterns.iter().any(|pattern| pattern.is_match(name));
            if property.is_never() || !is_declared {
                named.insert(
                    (*name).into(),
                    Member {
                        action: Action::Drop,
                        default: None,
                    },
                );
                continue;
            }
            let default = to.declaration(name).default().map(|value| {
                defaults.push((format!("{}:{value}", Value::from(*name)), to.requires(name)));
                defaults.len() - 1
            });
            named.insert(
                (*name).into(),
                Member {
                    action: self.enter(from.property(name), property),
                    default,
                },
            );
        }
        let mut undeclared = |pattern: Option<&Pattern>| match to.undeclared(pattern) {
            property if property.is_never() => Action::Drop,
            property => self.enter(from.undeclared(pattern), property),
        };
        let other = undeclared(None);
        let mut by_pattern: Vec<_> = patterns
            .iter()
            .map(|pattern| (Arc::clone(pattern), undeclared(Some(pattern))))
            .collect();
        let withdrawn = source
            .name_patterns()
            .into_iter()
            .filter(|pattern| !patterns.contains(pattern));
        by_pattern.extend(withdrawn.map(|pattern| (Arc::clone(pattern), Action::Drop)));
        let length = from.prefix_length().max(to.prefix_length());
        Rewrite {
            retags: self.holds_own_id(&target),
            named,
            patterns: by_pattern,
            other,
            defaults,
            prefix: (0..length)
                .map(|index| self.enter(from.item(index), to.item(index)))
                .collect(),
            rest: self.enter(from.item(length), to.item(length)),
        }
    }
}

/// Adds to `to` the branch of each choice that corresponds to `from`. That is the only branch that
/// can fit, or else the one at the same index in a choice of the same length.
fn with_matching_branches<'g>(
    to: &EffectiveSchema<'g>,
    from: &EffectiveSchema<'_>,
    mut taken: Option<(Choice<'_>, usize)>,
) -> EffectiveSchema<'g> {
    let mut with_matching_branches = to.clone();
    let mut choices = VecDeque::from(to.choices());
    while let Some(choice) = choices.pop_front() {
        let fitting: Vec<Ix> = choice
            .branches
            .iter()
            .copied()
            .filter(|branch| !with_matching_branches.and(*branch).excludes(from))
            .collect();
        let same_place = |(other, index): &(Choice<'_>, usize)| {
            choice.branches.get(*index).copied().filter(|branch| {
                other.branches.len() == choice.branches.len() && fitting.contains(branch)
            })
        };
        let branch = match fitting.as_slice() {
            [only] => Some(*only),
            _ => taken
                .as_ref()
                .and_then(same_place)
                .inspect(|_| taken = None),
        };
        if let Some(branch) = branch {
            with_matching_branches = with_matching_branches.and(branch);
            choices.extend(EffectiveSchema::of(to.graph, [branch]).choices());
        }
    }
    with_matching_branches
}
