//! Runs a program on a scanned event. The main type is [`Evaluator`].
//!
//! Every operation costs a step, and one that reads or makes much costs in proportion. So the steps
//! bound both time and memory.

mod collections;
mod compare;
mod read;
mod write;

use gts_gateway_event::json::Node;
use smallvec::SmallVec;

pub(crate) use self::compare::Comparison;
pub(crate) use self::read::parse_number;
use crate::program::{Loop, LoopResult, Op};
use crate::value::Value;
use crate::{Error, Types};

const BASE_STEPS: usize = 250_000;
const STEPS_PER_BYTE: usize = 8;
/// How many bytes of text can be read or made in one step.
const BYTES_PER_STEP: usize = 8;
/// What an item of a new list costs.
pub(crate) const ITEM_STEPS: usize = 4;
/// How deep a value may be nested to be compared or written.
const MAX_DEPTH: usize = 160;

/// One evaluation.
pub(crate) struct Evaluator<'a> {
    types: &'a Types,
    /// The compiler evaluates constants without one.
    event: Option<Node<'a>>,
    steps_left: usize,
    depth: usize,
    /// Those of the enclosing macros, outermost first.
    variables: Vec<Value<'a>>,
}

impl<'a> Evaluator<'a> {
    #[inline]
    pub(crate) fn new(types: &'a Types, event: Option<Node<'a>>) -> Self {
        let bytes = event.map_or(0, |event| event.raw().len());
        Self {
            types,
            event,
            steps_left: BASE_STEPS.saturating_add(bytes.saturating_mul(STEPS_PER_BYTE)),
            depth: 0,
            variables: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), Error> {
        match self.steps_left.checked_sub(steps) {
            Some(left) => {
                self.steps_left = left;
                Ok(())
            }
            None => Err(Error::OutOfSteps),
        }
    }

    /// Pays for reading or making so many bytes.
    #[inline]
    pub(crate) fn spend_bytes(&mut self, bytes: usize) -> Result<(), Error> {
        self.spend(1 + bytes / BYTES_PER_STEP)
    }

    /// Runs `work` on the inside of a list or a map.
    fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        if self.depth == MAX_DEPTH {
            return Err(Error::OutOfSteps);
        }
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    /// The value of an operation that must give a bool.
    pub(crate) fn test(&mut self, op: &'a Op) -> Result<bool, Error> {
        self.spend(1)?;
        match op {
            Op::And(operands) => self.logic(operands, false),
            Op::Or(operands) => self.logic(operands, true),
            Op::Not(operand) => Ok(!self.test(operand)?),
            Op::Compare(comparison, operands) => self.comparison(*comparison, operands),
            _ => self.test_value(op),
        }
    }

    #[inline(never)]
    fn test_value(&mut self, op: &'a Op) -> Result<bool, Error> {
        match self.value(op)? {
            Value::Bool(value) => Ok(value),
            _ => Err(Error::WrongType),
        }
    }

    /// `&&` and `||`. An operand that is `decisive` decides, even if the other has an error.
    #[inline]
    fn logic(&mut self, [left, right]: &'a [Op; 2], decisive: bool) -> Result<bool, Error> {
        match self.test(left) {
            Ok(value) if value == decisive => Ok(decisive),
            Ok(_) => self.test(right),
            Err(Error::OutOfSteps) => Err(Error::OutOfSteps),
            Err(error) => match self.test(right)? {
                value if value == decisive => Ok(decisive),
                _ => Err(error),
            },
        }
    }

    pub(crate) fn value(&mut self, op: &'a Op) -> Result<Value<'a>, Error> {
        self.spend(1)?;
        match op {
            Op::Constant(value) => Ok(value.borrowed()),
            Op::Path(path) => {
                let node = self.find(path)?;
                self.read(node, path.of)
            }
            Op::Variable(index) => self.variables.get(*index).cloned().ok_or(Error::WrongType),
            Op::Field(of, name) => {
                let of = self.value(of)?;
                self.field(&of, name)
            }
            Op::Has(of, name) => {
                let of = self.value(of)?;
                self.has(&of, name).map(Value::Bool)
            }
            Op::Index(operands) => {
                let [of, index] = &**operands;
                let (of, index) = (self.value(of)?, self.value(index)?);
                self.index(&of, &index)
            }
            Op::And(_) | Op::Or(_) | Op::Not(_) | Op::Compare(..) => self.test(op).map(Value::Bool),
            Op::Conditional(operands) => {
                let [condition, then, otherwise] = &**operands;
                let chosen = if self.test(condition)? {
                    then
                } else {
                    otherwise
                };
                self.value(chosen)
            }
            Op::Matches(text, regex) => match self.value(text)? {
                Value::String(text) => {
                    self.spend(text.len())?;
                    Ok(Value::Bool(regex.is_match(&text)))
                }
                _ => Err(Error::WrongType),
            },
            Op::Call(function, arguments) => {
                let mut values = SmallVec::<[Value<'a>; 2]>::new();
                for argument in arguments {
                    values.push(self.value(argument)?);
                }
                function.call(self, &values)
            }
            Op::List(items) => {
                self.spend(ITEM_STEPS * items.len())?;
                let items = items.iter().map(|item| self.value(item));
                items.collect::<Result<Vec<_>, _>>().map(Value::from)
            }
            Op::Map(entries) => self.new_map(entries),
            Op::Loop(each) => self.run_loop(each),
            Op::Invalid => Err(Error::WrongType),
        }
    }

    #[inline(never)]
    fn run_loop(&mut self, each: &'a Loop) -> Result<Value<'a>, Error> {
        let mut elements = self.value(&each.range)?.elements()?;
        let (mut collected, mut found, mut failure) = (Vec::new(), 0_usize, None);
        while let Some(element) = self.next(&mut elements)? {
            self.variables.push(element);
            let mut holds = self.test(&each.condition);
            if let (Ok(true), LoopResult::Collect(item)) = (&holds, &each.result) {
                let item = self.spend(ITEM_STEPS).and_then(|()| self.value(item));
                holds = item.map(|item| collected.push(item)).map(|()| true);
            }
            self.variables.pop();
            match (holds, &each.result) {
                (Ok(false), LoopResult::All) => return Ok(Value::Bool(false)),
                (Ok(true), LoopResult::Exists) => return Ok(Value::Bool(true)),
                (Ok(holds), _) => found += usize::from(holds),
                // As with `&&` and `||`, a later element may still decide.
                (Err(error), LoopResult::All | LoopResult::Exists)
                    if error != Error::OutOfSteps =>
                {
                    failure.get_or_insert(error);
                }
                (Err(error), _) => return Err(error),
            }
        }
        failure.map_or(Ok(()), Err)?;
        Ok(match each.result {
            LoopResult::All => Value::Bool(true),
            LoopResult::Exists => Value::Bool(false),
            LoopResult::ExistsOne => Value::Bool(found == 1),
            LoopResult::Collect(_) => collected.into(),
        })
    }
}
