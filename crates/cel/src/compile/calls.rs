//! Compiles operators and functions. Whether one takes its arguments' kinds is found by trying it
//! on a sample of each, so the compiler cannot disagree with the evaluator.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, Expr, operators};

use super::macros::MACROS;
use super::{Compiler, Known, Typed};
use crate::evaluate::{Comparison, Evaluator};
use crate::functions::time::parse_zone;
use crate::functions::{Function, Style};
use crate::program::Op;
use crate::{Error, Kind};

const COMPARISONS: [(&str, Comparison); 6] = [
    (operators::EQUALS, Comparison::Equal),
    (operators::NOT_EQUALS, Comparison::NotEqual),
    (operators::LESS, Comparison::Less),
    (operators::LESS_EQUALS, Comparison::LessOrEqual),
    (operators::GREATER, Comparison::Greater),
    (operators::GREATER_EQUALS, Comparison::GreaterOrEqual),
];

/// An operator as it is written. The parser calls `+` `_+_`.
fn symbol(name: &str) -> &str {
    name.trim_matches(['_', '@'])
}

impl<'a> Compiler<'a> {
    pub(super) fn call(&mut self, call: &'a CallExpr) -> Typed {
        let (name, arguments) = (call.func_name.as_str(), call.args.as_slice());
        let comparison = COMPARISONS.iter().find(|(known, _)| *known == name);
        match (call.target.as_deref(), name, arguments) {
            (None, _, [left, right]) if let Some((_, comparison)) = comparison => {
                let operands = [left, right].map(|it| self.expression(it));
                self.comparison(symbol(name), *comparison, operands)
            }
            (None, operators::LOGICAL_AND, [left, right]) => Typed::bool(Op::And(
                [left, right].map(|it| self.condition("&&", it)).into(),
            )),
            (None, operators::LOGICAL_OR, [left, right]) => Typed::bool(Op::Or(
                [left, right].map(|it| self.condition("||", it)).into(),
            )),
            (None, operators::LOGICAL_NOT, [operand]) => {
                Typed::bool(Op::Not(self.condition("!", operand).into()))
            }
            (None, operators::CONDITIONAL, [condition, then, otherwise]) => {
                let condition = self.condition("?", condition);
                let (then, otherwise) = (self.expression(then), self.expression(otherwise));
                let op = Op::Conditional([condition, then.op, otherwise.op].into());
                Typed::new(op, then.known.or(otherwise.known, self.types))
            }
            (None, operators::INDEX, [of, index]) => {
                let (of, index) = (self.expression(of), self.expression(index));
                self.index(of, index)
            }
            (None, "has", [field]) => self.has(field),
            (None, "dyn", [value]) => Typed::new(self.expression(value).op, Known::Any),
            (None, "matches", [text, pattern]) | (Some(text), "matches", [pattern]) => {
                self.matches(text, pattern)
            }
            (Some(range), ..) if MACROS.contains(&name) => self.expand(name, range, arguments),
            (Some(target), ..) if let Some(namespace) = self.namespace(target) => {
                self.function(&format!("{namespace}.{name}"), None, arguments)
            }
            (receiver, ..) => self.function(name, receiver, arguments),
        }
    }

    /// The `math` of `math.abs(x)`: a name that is no variable, and belongs to a library.
    fn namespace(&self, target: &'a IdedExpr) -> Option<&'a str> {
        const LIBRARIES: [&str; 8] = [
            "base64", "cel", "ip", "lists", "math", "optional", "sets", "strings",
        ];
        let Expr::Ident(name) = &target.expr else {
            return None;
        };
        let is_variable = self.scope.iter().any(|(own, _)| own == name);
        (LIBRARIES.contains(&name.as_str()) && !is_variable).then_some(name)
    }

    /// An operand of `user` that must be a bool.
    pub(super) fn condition(&mut self, user: &str, node: &'a IdedExpr) -> Op {
        let condition = self.expression(node);
        if let Some(kind) = self.kind(&condition).filter(|kind| *kind != Kind::Bool) {
            self.note(format!("`{user}` needs a bool, not {kind}"));
        }
        condition.op
    }

    fn comparison(&mut self, symbol: &str, comparison: Comparison, operands: [Typed; 2]) -> Typed {
        let is_time = |it: &Typed| {
            it.known.to_timestamp(self.types).is_some() || self.kind(it) == Some(Kind::Timestamp)
        };
        // Two times are compared as instants, whatever their offsets or units.
        let [left, right] = match operands.iter().all(is_time) {
            true => operands.map(|it| it.timed(self.types)),
            false => operands,
        };
        if let (Some(a), Some(b)) = (self.kind(&left), self.kind(&right)) {
            let is_comparable = a.sample().order(&b.sample()).is_some()
                || comparison.is_equality() && (a == b || a == Kind::Null || b == Kind::Null);
            if !is_comparable {
                self.note(format!("`{symbol}` cannot compare {a} with {b}"));
            }
        }
        Typed::bool(Op::Compare(comparison, [left.op, right.op].into()))
    }

    fn matches(&mut self, text: &'a IdedExpr, pattern: &'a IdedExpr) -> Typed {
        let (text, pattern) = (self.expression(text), self.expression(pattern));
        if let Some(kind) = self.kind(&text).filter(|kind| *kind != Kind::String) {
            self.note(format!("`matches` does not take {kind}"));
        }
        match pattern.text().map(|pattern| self.patterns.compile(pattern)) {
            Some(Ok(regex)) => Typed::bool(Op::Matches(text.op.into(), regex)),
            Some(Err(cause)) => self.invalid(cause),
            None => self.unsupported("a pattern that is not a constant string"),
        }
    }

    fn function(
        &mut self,
        name: &str,
        receiver: Option<&'a IdedExpr>,
        rest: &'a [IdedExpr],
    ) -> Typed {
        let style = receiver.map_or(Style::Global, |_| Style::Method);
        let Some((function, counts)) = Function::named(name, style) else {
            return self.unsupported(&format!("the function `{name}`"));
        };
        let nodes = receiver.into_iter().chain(rest);
        let mut arguments: Vec<Typed> = nodes.map(|it| self.expression(it)).collect();
        if !counts.contains(&arguments.len()) {
            return self.invalid(format!("`{name}` does not take {} arguments", rest.len()));
        }
        if let (Function::Get(_), [_, zone]) = (function, arguments.as_slice())
            && zone.text().is_some_and(|zone| parse_zone(zone).is_none())
        {
            return self.unsupported("a time zone other than `UTC` or an offset such as `+02:00`");
        }
        let mut tried = self.try_on_samples(function, &arguments);
        let needs_time = matches!(
            function,
            Function::Convert(Kind::Timestamp) | Function::Get(_)
        );
        if tried.is_err() || needs_time {
            arguments = arguments
                .into_iter()
                .map(|it| it.timed(self.types))
                .collect();
            tried = self.try_on_samples(function, &arguments).or(tried);
        }
        let known = match (&tried, function.result()) {
            (_, Some(Kind::List)) => Known::List(Known::Of(Kind::String).into()),
            (_, Some(kind)) | (&Ok(Some(kind)), _) => Known::Of(kind),
            _ => Known::Any,
        };
        let is_constant = tried.is_ok() && arguments.iter().all(Typed::is_constant);
        if let Err(kinds) = tried {
            self.note(mismatch(symbol(name), &kinds));
        }
        let op = Op::Call(function, arguments.into_iter().map(|it| it.op).collect());
        Typed::new(if is_constant { self.fold(op) } else { op }, known)
    }

    /// The kind of the result, if that shows, or the arguments' kinds if it does not take them.
    fn try_on_samples(
        &self,
        function: Function,
        arguments: &[Typed],
    ) -> Result<Option<Kind>, Vec<Kind>> {
        let kinds: Option<Vec<Kind>> = arguments.iter().map(|it| self.kind(it)).collect();
        let Some(kinds) = kinds else {
            return Ok(None);
        };
        let samples: Vec<_> = kinds.iter().map(|kind| kind.sample()).collect();
        match function.call(&mut Evaluator::new(self.types, None), &samples) {
            Err(Error::WrongType) => Err(kinds),
            result => Ok(result.ok().map(|value| value.kind())),
        }
    }
}

fn mismatch(symbol: &str, kinds: &[Kind]) -> String {
    let names: Vec<String> = kinds.iter().map(Kind::to_string).collect();
    let advice = match kinds {
        [a, b] if a != b && a.is_number() && b.is_number() => {
            ": convert one side with `double()` or `int()`, or write a constant as `2.0`, `2` or `2u`"
        }
        _ => "",
    };
    format!("`{symbol}` does not take {}{advice}", names.join(" and "))
}
