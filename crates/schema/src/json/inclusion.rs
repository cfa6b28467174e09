//! Whether every string that one pattern matches is matched by another, decided by walking their
//! automata side by side. The main type is [`Inclusion`].

use std::collections::{HashSet, VecDeque};

use regex_automata::Input;
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};

use super::budget;
use super::pattern::Pattern;

const MAX_STATES: usize = 4096;
const SETUP_STEPS: usize = 5000;

/// Whether one pattern lies within another.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Inclusion {
    Holds,
    /// The first matches this string and the second does not.
    Fails(String),
    /// One of them is not regular, or they are too large to compare.
    Unknown,
}

impl Inclusion {
    pub(crate) fn of(inner: &Pattern, outer: &Pattern) -> Self {
        if inner == outer {
            return Self::Holds;
        }
        if !budget::spend(SETUP_STEPS) {
            return Self::Unknown;
        }
        inner
            .dfa()
            .zip(outer.dfa())
            .and_then(|(inner, outer)| explore(Walker::new(inner), Walker::new(outer)))
            .unwrap_or(Self::Unknown)
    }
}

/// A state of a search; `None` once it has found a match, which no later byte can undo.
type State = Option<LazyStateID>;

struct Walker {
    dfa: DFA,
    cache: Cache,
}

impl Walker {
    fn new(dfa: DFA) -> Self {
        Self {
            cache: dfa.create_cache(),
            dfa,
        }
    }

    fn start(&mut self) -> Option<State> {
        self.dfa
            .start_state_forward(&mut self.cache, &Input::new(""))
            .ok()
            .map(Some)
    }

    fn step(&mut self, state: State, byte: u8) -> Option<State> {
        let Some(state) = state else {
            return Some(None);
        };
        let next = self
            .dfa
            .next_state(&mut self.cache, state, byte)
            .ok()
            .filter(|next| !next.is_quit())?;
        Some((!next.is_match()).then_some(next))
    }

    fn accepts(&mut self, state: State) -> Option<bool> {
        state.map_or(Some(true), |state| {
            self.dfa
                .next_eoi_state(&mut self.cache, state)
                .ok()
                .map(|end| end.is_match())
        })
    }
}

fn explore(mut inner: Walker, mut outer: Walker) -> Option<Inclusion> {
    // One byte of each kind that the two can tell apart, the most readable first.
    let mut kinds = HashSet::new();
    let alphabet: Vec<u8> = (b'a'..=b'z')
        .chain(b'0'..=b'~')
        .chain(b' '..=u8::MAX)
        .chain(0..b' ')
        .filter(|byte| {
            kinds.insert((
                inner.dfa.byte_classes().get(*byte),
                outer.dfa.byte_classes().get(*byte),
            ))
        })
        .collect();
    let start = (inner.start()?, outer.start()?);
    let mut seen = HashSet::from([start]);
    let mut queue = VecDeque::from([(start, Vec::new())]);
    let mut verdict = Inclusion::Holds;
    while let Some(((here, there), text)) = queue.pop_front() {
        if there.is_none() || here.is_some_and(|state| state.is_dead()) {
            continue;
        }
        if inner.accepts(here)? && !outer.accepts(there)? {
            match String::from_utf8(text.clone()) {
                Ok(text) => return Some(Inclusion::Fails(text)),
                Err(_) => verdict = Inclusion::Unknown,
            }
        }
        for byte in &alphabet {
            let next = (inner.step(here, *byte)?, outer.step(there, *byte)?);
            if seen.insert(next) {
                queue.push_back((next, [text.as_slice(), &[*byte]].concat()));
            }
        }
        if seen.len() > MAX_STATES || !budget::spend(2 * alphabet.len()) {
            return None;
        }
    }
    Some(verdict)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_pattern_is_found_within_another_or_shown_not_to_be() {
        let fails = |text: &str| Inclusion::Fails(text.to_owned());
        let cases = [
            ("^[a-c]+$", "^[a-z]+$", Inclusion::Holds),
            ("^[a-z]+$", "^[a-c]+$", fails("d")),
            ("^ab", "b", Inclusion::Holds),
            ("^ab", "^[a-z]+$", fails("ab0")),
            (r"^\d{3}$", "^[0-9]{2,4}$", Inclusion::Holds),
            ("^a*$", "^a+$", fails("")),
            ("^(?!b)a$", "^a$", Inclusion::Unknown),
        ];
        for (inner, outer, expected) in cases {
            let found = Inclusion::of(
                &Pattern::compile(inner).unwrap(),
                &Pattern::compile(outer).unwrap(),
            );
            assert_eq!(found, expected, "{inner} within {outer}");
        }
    }
}
