//! The validator matches `xs:pattern` by backtracking, with no limit. [`Pattern`] walks the same
//! paths first, counting its steps, so that a value that would stall the validator never reaches it.

use regex_automata::nfa::thompson::{NFA, State, WhichCaptures};
use regex_syntax::hir::{Hir, HirKind};

const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\-.0-9\xB7\x{300}-\x{36F}\x{203F}\x{2040}";
const ANY: &str = r"[\x00-\x{10FFFF}]";

/// A pattern that can match one text in many ways.
#[derive(Debug)]
pub(super) struct Pattern {
    pub(super) text: String,
    nfa: NFA,
}

impl Pattern {
    /// `None` if backtracking is linear on the pattern, whatever the value.
    pub(super) fn risky(text: &str) -> Result<Option<Self>, String> {
        let refuse = |why: &str| format!("the pattern `{text}` {why}");
        let hir = regex_syntax::parse(&translate(text))
            .map_err(|_| refuse("is not a valid regular expression"))?;
        let ways = Ambiguity::of(&hir).ok_or_else(|| {
            refuse("repeats something that can be empty, so matching it can stall")
        })?;
        if ways.loops <= 1 && ways.choices <= 256 {
            return Ok(None);
        }
        let config = NFA::config()
            .which_captures(WhichCaptures::None)
            .nfa_size_limit(Some(4 << 20));
        let nfa = NFA::compiler()
            .configure(config)
            .build_from_hir(&hir)
            .map_err(|_| refuse("is too large"))?;
        Ok(Some(Self {
            text: text.to_owned(),
            nfa,
        }))
    }

    pub(super) fn bytes(&self) -> usize {
        self.nfa.memory_usage()
    }

    /// Tries every path over `value`, and tells whether `steps` sufficed.
    pub(super) fn fits_budget(&self, value: &str, steps: &mut usize) -> bool {
        let mut paths = vec![(self.nfa.start_anchored(), 0)];
        while let Some((state, at)) = paths.pop() {
            let Some(left) = steps.checked_sub(1) else {
                return false;
            };
            *steps = left;
            let byte = value.as_bytes().get(at).copied();
            let mut advance = |next: Option<_>| paths.extend(next.map(|next| (next, at + 1)));
            match self.nfa.state(state) {
                State::ByteRange { trans } => advance(
                    byte.filter(|byte| trans.matches_byte(*byte))
                        .map(|_| trans.next),
                ),
                State::Sparse(sparse) => advance(byte.and_then(|byte| sparse.matches_byte(byte))),
                State::Dense(dense) => advance(byte.and_then(|byte| dense.matches_byte(byte))),
                State::Look { next, .. } | State::Capture { next, .. } => paths.push((*next, at)),
                State::BinaryUnion { alt1, alt2 } => paths.extend([(*alt1, at), (*alt2, at)]),
                State::Union { alternates } => {
                    paths.extend(alternates.iter().map(|next| (*next, at)))
                }
                State::Fail | State::Match { .. } => {}
            }
            if paths.len() > 1 << 18 {
                return false;
            }
        }
        true
    }
}

/// A bound on the paths through a pattern: `choices` times the value's length to the power `loops`.
#[derive(Clone, Copy, PartialEq)]
struct Ambiguity {
    loops: u32,
    choices: u32,
}

impl Ambiguity {
    const ONE: Self = Self {
        loops: 0,
        choices: 1,
    };

    fn of(hir: &Hir) -> Option<Self> {
        Some(match hir.kind() {
            HirKind::Capture(group) => Self::of(&group.sub)?,
            HirKind::Concat(parts) => parts.iter().try_fold(Self::ONE, |all, part| {
                let part = Self::of(part)?;
                Some(Self {
                    loops: all.loops.saturating_add(part.loops),
                    choices: all.choices.saturating_mul(part.choices),
                })
            })?,
            HirKind::Alternation(parts) => parts.iter().try_fold(
                Self {
                    loops: 0,
                    choices: 0,
                },
                |all, part| {
                    let part = Self::of(part)?;
                    Some(Self {
                        loops: all.loops.max(part.loops),
                        choices: all.choices.saturating_add(part.choices),
                    })
                },
            )?,
            HirKind::Repetition(repeat) => match (Self::of(&repeat.sub)?, repeat.max) {
                (_, None) if repeat.sub.properties().minimum_len() == Some(0) => return None,
                (Self::ONE, Some(max)) if max - repeat.min < 16 => Self {
                    loops: 0,
                    choices: max - repeat.min + 1,
                },
                (Self::ONE, _) => Self {
                    loops: 1,
                    choices: 1,
                },
                (inner, Some(1)) => Self {
                    choices: inner.choices.saturating_add(1),
                    ..inner
                },
                _ => Self {
                    loops: u32::MAX,
                    choices: u32::MAX,
                },
            },
            _ => Self::ONE,
        })
    }
}

/// Rewrites an XSD pattern for `regex-syntax`, to match the same or more. Each branch becomes a
/// group, or the parser would merge equal branches and hide paths that the validator takes.
fn translate(pattern: &str) -> String {
    let mut out = String::from("(");
    let mut chars = pattern.chars();
    while let Some(next) = chars.next() {
        match next {
            '(' => out.push_str("(("),
            ')' => out.push_str("))"),
            '|' => out.push_str(")|("),
            '^' | '$' => out.extend(['\\', next]),
            '\\' => out.push_str(&escape(&mut chars).unwrap_or_else(|| ANY.to_owned())),
            '[' => out.push_str(&class(&mut chars).unwrap_or_else(|| ANY.to_owned())),
            _ => out.push(next),
        }
    }
    out + ")"
}

/// A class, after its `[`. `None` if it names a Unicode block.
fn class(chars: &mut std::str::Chars<'_>) -> Option<String> {
    let (mut out, mut depth, mut is_exact) = (String::from("[["), 1, true);
    while let Some(next) = chars.next() {
        match next {
            '-' if chars.as_str().starts_with('[') => {
                chars.next();
                depth += 1;
                out.push_str("]--[[");
            }
            // A subtraction comes last in its class, so all the open classes close together.
            ']' => {
                chars.take(depth - 1).for_each(drop);
                out.push_str(&"]".repeat(depth + 1));
                break;
            }
            '\\' => match escape(chars) {
                Some(escape) => out.push_str(&escape),
                None => is_exact = false,
            },
            '&' | '~' | ':' => out.extend(['\\', next]),
            _ => out.push(next),
        }
    }
    is_exact.then_some(out)
}

/// An escape, after its backslash. `None` for a Unicode block, which `regex-syntax` does not know.
fn escape(chars: &mut std::str::Chars<'_>) -> Option<String> {
    Some(match chars.next()? {
        's' => r"[ \t\n\r]".to_owned(),
        'S' => r"[^ \t\n\r]".to_owned(),
        'w' => r"[^\p{P}\p{Z}\p{C}]".to_owned(),
        'W' => r"[\p{P}\p{Z}\p{C}]".to_owned(),
        'i' => format!("[a{NAME_START}]"),
        'I' => format!("[^a{NAME_START}]"),
        'c' => format!("[a{NAME_START}{NAME_REST}]"),
        'C' => format!("[^a{NAME_START}{NAME_REST}]"),
        kind @ ('p' | 'P') => {
            let name: String = chars.take_while(|next| *next != '}').collect();
            if name.starts_with("{Is") {
                return None;
            }
            format!("\\{kind}{name}}}")
        }
        other => format!("\\{other}"),
    })
}
