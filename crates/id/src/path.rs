//! [`AttrPath`] is the path of one attribute. A [`Selector`] is an identifier, `@` and such a path.

use std::fmt;

use serde_json::Value;

use crate::{Id, IdError};

/// One step of a path: an object's key or an array's index.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PathStep {
    /// The step as a key.
    pub name: Box<str>,
    /// The step as an index, if it is a whole number.
    pub index: Option<usize>,
}

impl PathStep {
    fn new(name: &str) -> Self {
        let index = name.parse().ok().filter(|_| !name.starts_with('+'));
        Self {
            name: name.into(),
            index,
        }
    }
}

/// A dotted path from the root of a document, with `[0]` or `.0` for an array's item.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct AttrPath {
    text: Box<str>,
    steps: Box<[PathStep]>,
}

impl AttrPath {
    /// Parses a dotted path, such as `payload.items[0].sku`.
    pub fn parse(text: &str) -> Result<Self, IdError> {
        let mut steps = Vec::new();
        let mut offset = 0;
        for part in text.split('.') {
            let error = |problem| IdError::new(part, offset, problem);
            let (name, mut items) = part
                .find('[')
                .and_then(|at| part.split_at_checked(at))
                .unwrap_or((part, ""));
            if part.is_empty() || name.contains(']') || name.trim() != name {
                return Err(error(
                    "expected an attribute's name, as in `payload.items[0].sku`",
                ));
            }
            if !name.is_empty() {
                steps.push(PathStep::new(name));
            }
            while !items.is_empty() {
                let (step, rest) = (items
                    .strip_prefix('[')
                    .and_then(|items| items.split_once(']')))
                .map(|(number, rest)| (PathStep::new(number), rest))
                .filter(|(step, _)| step.index.is_some())
                .ok_or_else(|| error("an array's item is a whole number in brackets, as `[0]`"))?;
                steps.push(step);
                items = rest;
            }
            offset += part.len() + 1;
        }
        Ok(Self {
            text: text.into(),
            steps: steps.into(),
        })
    }

    /// Reads a JSON Pointer if the text starts with `/`, and otherwise a dotted path.
    pub fn parse_pointer_or_dotted(text: &str) -> Result<Self, IdError> {
        let Some(pointer) = text.strip_prefix('/') else {
            return Self::parse(text);
        };
        let step = |name: &str| PathStep::new(&name.replace("~1", "/").replace("~0", "~"));
        Ok(Self {
            text: text.into(),
            steps: pointer.split('/').map(step).collect(),
        })
    }

    /// Its steps, from the root.
    pub fn steps(&self) -> &[PathStep] {
        &self.steps
    }

    /// The value at this path in `root`.
    pub fn select<'a>(&self, root: &'a Value) -> Option<&'a Value> {
        self.steps.iter().try_fold(root, |value, step| match value {
            Value::Array(items) => items.get(step.index?),
            value => value.get(&*step.name),
        })
    }
}

impl fmt::Display for AttrPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// `ID@PATH`: one attribute of an instance.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selector<'a> {
    /// The instance.
    pub id: Id<'a>,
    /// The attribute's path.
    pub path: AttrPath,
}

impl<'a> Selector<'a> {
    /// Parses `ID@PATH`.
    pub fn parse(text: &'a str) -> Result<Self, IdError> {
        let (id, path) = text.split_once('@').ok_or_else(|| {
            IdError::new(
                "",
                text.len(),
                "expected `@` and a path after the identifier",
            )
        })?;
        Ok(Self {
            id: Id::parse(id)?,
            path: AttrPath::parse(path).map_err(|error| error.shifted(id.len() + 1))?,
        })
    }
}
