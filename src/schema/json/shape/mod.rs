//! The yes or no of a plain schema: one without alternatives, conditions or recursion. The main type
//! is [`Shape`].
//!
//! A validator of `jsonschema` takes tens of kilobytes, so with many types each event waits for
//! memory. A shape takes about one, and leaves it to `jsonschema` to say what is wrong.

mod format;
mod read;
#[cfg(test)]
mod tests;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use self::format::StringFormat;
use super::Kinds;
use super::checks::Check;
use crate::event::json::{Kind, Node};

/// What one value must be.
pub(super) struct Shape {
    kinds: Kinds,
    test: Test,
}

/// A demand on the values of one kind, which those of other kinds pass.
enum Test {
    None,
    All(Box<[Test]>),
    Also(Box<Shape>),
    /// Like [`Test::Among`], this fails all that is not a string.
    Is(Box<str>),
    Among(Box<HashSet<String>>),
    Format(StringFormat),
    /// The least and the most characters, items or properties.
    Size(Kind, u32, u32),
    Check(Box<Check>),
    Items(Box<Shape>),
    Members(Box<Members>),
}

/// A property's name. Most lie in the table itself.
type Name = SmallVec<[u8; 16]>;

struct Members {
    named: HashMap<Name, Member>,
    /// How many of `named` are required.
    required: usize,
    additional: Shape,
}

struct Member {
    is_required: bool,
    /// Absent for a name that is required and not declared.
    shape: Option<Shape>,
}

impl Shape {
    #[inline(always)]
    pub(super) fn accepts(&self, node: Node<'_>) -> bool {
        self.kinds.admits(node)
            && match &self.test {
                Test::None => true,
                Test::Format(format) => format.accepts(node),
                test => test.passes(node),
            }
    }
}

impl Test {
    fn passes(&self, node: Node<'_>) -> bool {
        match self {
            Self::None => true,
            Self::All(tests) => tests.iter().all(|test| test.passes(node)),
            Self::Also(shape) => shape.accepts(node),
            Self::Is(text) => node.is_str(text),
            Self::Among(texts) => node.as_str().is_some_and(|text| texts.contains(&*text)),
            Self::Format(format) => format.accepts(node),
            Self::Size(kind, least, most) => {
                node.kind() != *kind || has_size(node, *least as usize, *most as usize)
            }
            Self::Check(check) => check.passes(node),
            Self::Items(shape) => node.items().all(|item| shape.accepts(item)),
            Self::Members(members) => node.kind() != Kind::Object || members.accept(node),
        }
    }
}

impl Members {
    /// A scan holds no key twice, so counting shows that every required one is there.
    fn accept(&self, object: Node<'_>) -> bool {
        let mut required = 0;
        for (key, value) in object.members() {
            let member = self.named.get(&*key.as_bytes().unwrap_or_default());
            required += usize::from(member.is_some_and(|member| member.is_required));
            let declared = member.and_then(|member| member.shape.as_ref());
            if !declared.unwrap_or(&self.additional).accepts(value) {
                return false;
            }
        }
        required == self.required
    }
}

fn has_size(node: Node<'_>, least: usize, most: usize) -> bool {
    let size = match node.as_str() {
        // A character takes one to four bytes, so most strings need no counting.
        Some(text) if text.len() <= most && text.len().div_ceil(4) >= least => return true,
        Some(text) => text.chars().count(),
        None => node.len(),
    };
    (least..=most).contains(&size)
}
