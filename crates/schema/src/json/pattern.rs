//! Regular expressions from a vendor's schema, matched within the validation's budget. The main
//! type is [`Pattern`].

use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};

use jsonschema_regex::RepeatedClass;
use regex_automata::Input;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::util::pool::Pool;

use super::budget;
use super::ecma::{Target, translate};
use crate::violation::clip;

const MAX_SOURCE_BYTES: usize = 8 << 10;
pub(super) const MAX_COMPILED_BYTES: usize = 2 << 20;
/// A backtracking match is tried with each limit in turn, and pays for the worst that each allows.
pub(super) const BACKTRACK_LIMITS: [usize; 4] = [16, 256, 4096, 32_768];
/// What it costs to fill the cache of an automaton.
const CACHE_STEPS: usize = 100_000;

/// Types that share a base share its compiled patterns.
static COMPILED: LazyLock<quick_cache::sync::Cache<String, Arc<Pattern>>> =
    LazyLock::new(|| quick_cache::sync::Cache::new(256));

/// An ECMA-262 regular expression.
pub(crate) struct Pattern {
    source: String,
    /// The same in the syntax of the `regex` crates.
    translated: String,
    /// The same for the backtracking matcher.
    backtracking: String,
    /// What it has that other dialects read differently.
    pub(super) warning: Option<&'static str>,
    engine: Engine,
}

enum Engine {
    /// `^[a-z]{1,64}$` and its like, which only need counting.
    Class(RepeatedClass),
    Automaton(Box<Automaton>),
    /// For look-around and back-references: one matcher for each of [`BACKTRACK_LIMITS`].
    Backtracking(Box<[OnceLock<Option<fancy_regex::Regex>>; BACKTRACK_LIMITS.len()]>),
}

struct Automaton {
    dfa: DFA,
    caches: Pool<Cache, Box<dyn Fn() -> Cache + Send + Sync>>,
}

impl Pattern {
    pub(super) fn compile(source: &str) -> Result<Arc<Self>, String> {
        if let Some(pattern) = COMPILED.get(source) {
            return Ok(pattern);
        }
        let refuse = |cause: &str| format!("the pattern {} {cause}", clip(source, 120));
        if source.len() > MAX_SOURCE_BYTES {
            return Err(refuse("is too long"));
        }
        let invalid = |cause| refuse(&format!("is not a valid regular expression: {cause}"));
        let translated = translate(source, Target::Automaton).map_err(invalid)?;
        let (warning, translated) = (translated.warning, translated.text);
        let backtracking = translate(source, Target::Backtracking)
            .map_err(invalid)?
            .text;
        let engine = if let Some(class) = RepeatedClass::from_translated(&translated) {
            Engine::Class(class)
        } else if regex_syntax::parse(&translated).is_ok() {
            let dfa = lazy_dfa(&translated).ok_or_else(|| refuse("is too large once compiled"))?;
            let shared = dfa.clone();
            Engine::Automaton(Box::new(Automaton {
                dfa,
                caches: Pool::new(Box::new(move || shared.create_cache())),
            }))
        } else {
            let [limit, ..] = BACKTRACK_LIMITS;
            let first = backtracker(&backtracking, limit)
                .map_err(|error| refuse(&format!("cannot be compiled: {error}")))?;
            Engine::Backtracking(Box::new([
                OnceLock::from(Some(first)),
                OnceLock::new(),
                OnceLock::new(),
                OnceLock::new(),
            ]))
        };
        let pattern = Arc::new(Self {
            source: source.to_owned(),
            translated,
            backtracking,
            warning,
            engine,
        });
        COMPILED.insert(source.to_owned(), Arc::clone(&pattern));
        Ok(pattern)
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.source
    }

    /// The pattern as `jsonschema` must be given it, to match the same texts.
    pub(super) fn for_library(&self) -> String {
        translate(&self.source, Target::Library).map_or_else(|_| self.source.clone(), |it| it.text)
    }

    /// Roughly the memory that it takes, and with that the time that compiling it took.
    pub(super) fn weight(&self) -> usize {
        match &self.engine {
            Engine::Class(_) => 8 << 10,
            Engine::Automaton(automaton) => automaton.dfa.get_nfa().memory_usage() + (8 << 10),
            Engine::Backtracking(_) => 128 << 10,
        }
    }

    /// Searches `text` in a validation. A search that cannot finish fails that validation.
    pub(super) fn search(&self, text: &str) -> bool {
        if !budget::spend(1 + text.len() / 16) {
            return false;
        }
        let found = match &self.engine {
            Engine::Class(class) => Some(class.is_match(text)),
            Engine::Automaton(automaton) => automaton.search(text),
            Engine::Backtracking(matchers) => matchers
                .iter()
                .zip(BACKTRACK_LIMITS)
                .take_while(|(_, limit)| budget::spend(limit.saturating_mul(1 + text.len() / 128)))
                .find_map(|(matcher, limit)| {
                    matcher
                        .get_or_init(|| backtracker(&self.backtracking, limit).ok())
                        .as_ref()?
                        .is_match(text)
                        .ok()
                }),
        };
        found.unwrap_or_else(|| {
            budget::give_up();
            false
        })
    }

    /// Searches `text` outside a validation. A search that cannot finish finds nothing.
    pub(crate) fn is_match(&self, text: &str) -> bool {
        budget::for_event(text.len(), || self.search(text)).unwrap_or(false)
    }

    /// An automaton for the pattern, if it is regular.
    pub(super) fn dfa(&self) -> Option<DFA> {
        match &self.engine {
            Engine::Class(_) => lazy_dfa(&self.translated),
            Engine::Automaton(automaton) => Some(automaton.dfa.clone()),
            Engine::Backtracking(_) => None,
        }
    }
}

impl Automaton {
    fn search(&self, text: &str) -> Option<bool> {
        let input = Input::new(text).earliest(true);
        let mut cache = self.caches.get();
        // Earlier events may have filled the cache, so a search gets a second try on an empty one.
        for _ in 0..2 {
            match self.dfa.try_search_fwd(&mut cache, &input) {
                Ok(found) => return Some(found.is_some()),
                Err(error)
                    if matches!(error.kind(), regex_automata::MatchErrorKind::GaveUp { .. }) =>
                {
                    cache.reset(&self.dfa);
                    budget::spend(CACHE_STEPS).then_some(())?;
                }
                Err(_) => break,
            }
        }
        let nfa = self.dfa.get_nfa();
        budget::spend(nfa.states().len().saturating_mul(text.len() + 1) / 8).then_some(())?;
        let simulator = PikeVM::new_from_nfa(nfa.clone()).ok()?;
        Some(simulator.is_match(&mut simulator.create_cache(), input))
    }
}

/// An automaton that gives up when its cache is full, instead of clearing it over and over.
fn lazy_dfa(translated: &str) -> Option<DFA> {
    let limits = DFA::config()
        .cache_capacity(1 << 20)
        .skip_cache_capacity_check(true)
        .minimum_cache_clear_count(Some(0))
        .unicode_word_boundary(true);
    DFA::builder()
        .configure(limits)
        .thompson(thompson::Config::new().nfa_size_limit(Some(MAX_COMPILED_BYTES)))
        .build(translated)
        .ok()
}

fn backtracker(translated: &str, limit: usize) -> Result<fancy_regex::Regex, fancy_regex::Error> {
    fancy_regex::RegexBuilder::new(translated)
        .backtrack_limit(limit)
        .delegate_size_limit(MAX_COMPILED_BYTES / 4)
        .build()
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pattern").field(&self.source).finish()
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&clip(&self.source, 120))
    }
}
