//! [`Program`]: an expression compiled for one type of event.

use std::sync::Arc;

use gts_gateway_event::json::Node;
use regex::Regex;

use crate::evaluate::{Comparison, Evaluator};
use crate::functions::Function;
use crate::value::Value;
use crate::{Error, Kind, Problem, TypeId, Types, Unset};

/// An expression whose fields, number types, patterns and constants are resolved.
#[derive(Debug)]
pub struct Program {
    pub(crate) root: Op,
    pub(crate) types: Arc<Types>,
    pub(crate) result: Option<Kind>,
    pub(crate) problems: Vec<Problem>,
    pub(crate) reads: Vec<Vec<String>>,
}

#[derive(Debug)]
pub(crate) enum Op {
    Constant(Value<'static>),
    /// The event, or a field of it at any depth.
    Path(Path),
    /// The variable of an enclosing macro, counted from the outermost.
    Variable(usize),
    Field(Box<Op>, Arc<str>),
    Has(Box<Op>, Arc<str>),
    Index(Box<[Op; 2]>),
    And(Box<[Op; 2]>),
    Or(Box<[Op; 2]>),
    Not(Box<Op>),
    Conditional(Box<[Op; 3]>),
    Compare(Comparison, Box<[Op; 2]>),
    Matches(Box<Op>, Arc<Regex>),
    /// A method's receiver is its first argument.
    Call(Function, Vec<Op>),
    List(Vec<Op>),
    Map(Vec<[Op; 2]>),
    Loop(Box<Loop>),
    /// Stands for a part that did not compile.
    Invalid,
}

#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) steps: Vec<Step>,
    pub(crate) of: TypeId,
    /// Its place in [`Program::reads`].
    pub(crate) read: usize,
}

#[derive(Debug)]
pub(crate) struct Step {
    pub(crate) name: Arc<str>,
    pub(crate) unset: Option<Unset>,
}

/// A macro over the items of a list or the keys of a map.
#[derive(Debug)]
pub(crate) struct Loop {
    pub(crate) range: Op,
    pub(crate) condition: Op,
    pub(crate) result: LoopResult,
}

#[derive(Debug)]
pub(crate) enum LoopResult {
    All,
    Exists,
    ExistsOne,
    /// A list with this for each element that meets the condition.
    Collect(Op),
}

impl Program {
    /// Whether it is true of an event.
    #[inline]
    pub fn test(&self, event: Node<'_>) -> Result<bool, Error> {
        Evaluator::new(&self.types, Some(event)).test(&self.root)
    }

    /// Appends its value for an event to `out`, as the JSON of the type `of` in `target`.
    pub fn write(
        &self,
        event: Node<'_>,
        (target, of): (&Types, TypeId),
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut evaluator = Evaluator::new(&self.types, Some(event));
        let value = evaluator.value(&self.root)?;
        evaluator.write(&value, target, of, out)
    }

    /// What is wrong with the expression for this type.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// The same, for an expression that must be true or false.
    pub fn problems_as_condition(&self) -> Vec<Problem> {
        let other = self.result.filter(|kind| *kind != Kind::Bool);
        let other =
            other.map(|kind| format!("its value is of type {kind}, and must be true or false"));
        self.problems
            .iter()
            .cloned()
            .chain(other.map(Problem::Other))
            .collect()
    }

    /// The kind of its value, if that is known without an event.
    pub fn result(&self) -> Option<Kind> {
        self.result
    }

    /// The paths of the fields that its value depends on, each with all that is inside it.
    pub fn reads(&self) -> &[Vec<String>] {
        &self.reads
    }

    /// The path and the type of a field, if the expression does nothing but name it.
    pub fn named_field(&self) -> Option<(&[String], TypeId)> {
        match &self.root {
            Op::Path(path) => Some((self.reads.get(path.read)?, path.of)),
            _ => None,
        }
    }
}
