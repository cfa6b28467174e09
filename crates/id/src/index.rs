//! [`PrefixIndex`]: finds the patterns that match an identifier. The time does not grow with the
//! number of patterns.

use foldhash::HashMap;

use crate::token::{Step, Token, tokens};
use crate::{Id, Pattern};

/// Values keyed by pattern, in a trie of the patterns' tokens.
#[derive(Debug, Clone)]
pub struct PrefixIndex<T> {
    values: Vec<T>,
    names: Names<T>,
    /// Children for versions, segment ends and `${principal.NAME}`.
    others: Vec<(Step, PrefixIndex<T>)>,
}

/// Most nodes have one child, which needs no table.
#[derive(Debug, Clone)]
enum Names<T> {
    None,
    One(Box<(Box<str>, PrefixIndex<T>)>),
    Many(Box<HashMap<Box<str>, PrefixIndex<T>>>),
}

impl<T> Default for PrefixIndex<T> {
    fn default() -> Self {
        Self {
            values: Vec::new(),
            names: Names::None,
            others: Vec::new(),
        }
    }
}

impl<T> PrefixIndex<T> {
    /// Adds `value` under `pattern`. A pattern can have several values.
    pub fn insert(&mut self, pattern: &Pattern, value: T) {
        let node = pattern.steps().iter().try_fold(self, Self::child);
        if let Some(node) = node {
            node.values.push(value);
        }
    }

    fn child(&mut self, step: &Step) -> Option<&mut Self> {
        if let Step::Name(name) = step {
            return self.names.entry(name);
        }
        if !self.others.iter().any(|(known, _)| known == step) {
            self.others.reserve_exact(1);
            self.others.push((step.clone(), Self::default()));
        }
        self.others
            .iter_mut()
            .find(|(known, _)| known == step)
            .map(|(_, child)| child)
    }

    /// The values under `gts.*`.
    pub fn at_root(&self) -> &[T] {
        &self.values
    }

    /// Visits the value of each pattern that matches `id`, taking `${principal.NAME}` to match any name.
    pub fn visit<'a>(&'a self, id: Id<'_>, mut visit: impl FnMut(&'a T)) {
        self.descend(&tokens(id), &mut visit);
    }

    /// Visits as [`Self::visit`] does, for every minor that a type without one could resolve to.
    pub fn visit_minors<'a>(&'a self, id: Id<'_>, mut visit: impl FnMut(&'a T)) {
        let mut tokens = tokens(id);
        if let [.., minor @ Token::Minor(None), _] = tokens.as_mut_slice() {
            *minor = Token::AnyMinor;
        }
        self.descend(&tokens, &mut visit);
    }

    /// Visits the value of each pattern that matches everything that `pattern` matches.
    pub fn visit_covering<'a>(&'a self, pattern: &Pattern, mut visit: impl FnMut(&'a T)) {
        let mut level = vec![self];
        self.values.iter().for_each(&mut visit);
        for step in pattern.steps() {
            let children = |node: &'a Self| {
                let named = if let Step::Name(name) = step {
                    node.names.get(name)
                } else {
                    None
                };
                node.others
                    .iter()
                    .filter(|(own, _)| own.covers(step))
                    .map(|(_, child)| child)
                    .chain(named)
            };
            level = level.into_iter().flat_map(children).collect();
            level
                .iter()
                .flat_map(|node| &node.values)
                .for_each(&mut visit);
        }
    }

    fn descend<'a>(&'a self, tokens: &[Token<'_>], visit: &mut impl FnMut(&'a T)) {
        self.values.iter().for_each(&mut *visit);
        let Some((&token, rest)) = tokens.split_first() else {
            return;
        };
        if let Token::Name(name) = token
            && let Some(child) = self.names.get(name)
        {
            child.descend(rest, visit);
        }
        for (step, child) in &self.others {
            if matches!(step, Step::Variable(_)) || step.accepts(token) {
                child.descend(rest, visit);
            }
        }
    }
}

impl<T> Names<T> {
    fn get(&self, name: &str) -> Option<&PrefixIndex<T>> {
        match self {
            Self::None => None,
            Self::One(only) => (*only.0 == *name).then_some(&only.1),
            Self::Many(children) => children.get(name),
        }
    }

    fn entry(&mut self, name: &str) -> Option<&mut PrefixIndex<T>> {
        *self = match std::mem::replace(self, Self::None) {
            Self::None => Self::One(Box::new((name.into(), PrefixIndex::default()))),
            Self::One(only) if *only.0 != *name => {
                Self::Many(Box::new(HashMap::from_iter([*only])))
            }
            kept => kept,
        };
        match self {
            Self::None => None,
            Self::One(only) => Some(&mut only.1),
            Self::Many(children) => Some(children.entry(name.into()).or_default()),
        }
    }
}
