//! Turns the parser's tree into a [`Program`] for one type of event, and notes each [`Problem`].

mod calls;
mod fields;
mod known;
mod macros;

use std::sync::Arc;

use cel::IdedExpr;
use cel::common::ast::{EntryExpr, Expr, LiteralValue, MapExpr};

use self::known::{Known, Typed};
use crate::evaluate::Evaluator;
use crate::pattern::Patterns;
use crate::program::{Op, Path};
use crate::value::Value;
use crate::{Expression, Kind, Problem, Program, TypeId, Types};

/// The program, and the patterns that it uses.
pub(crate) fn compile(expression: &Expression, types: Arc<Types>) -> (Program, Patterns) {
    let mut compiler = Compiler {
        types: &types,
        variable: expression.variable,
        patterns: expression.patterns.clone(),
        scope: Vec::new(),
        problems: Vec::new(),
        reads: Vec::new(),
        tested: Vec::new(),
    };
    let Typed { op, known } = compiler.expression(&expression.tree);
    let Compiler {
        patterns,
        mut problems,
        reads,
        tested,
        ..
    } = compiler;
    for problem in &mut problems {
        if let Problem::NoField {
            path, is_tested, ..
        } = problem
        {
            *is_tested = tested.contains(path);
        }
    }
    problems.dedup();
    let program = Program {
        root: op,
        result: known.kind(&types),
        types,
        problems,
        reads,
    };
    (program, patterns)
}

struct Compiler<'a> {
    types: &'a Types,
    /// The name of the event.
    variable: &'a str,
    patterns: Patterns,
    /// The variables of the enclosing macros, outermost first.
    scope: Vec<(&'a str, Known)>,
    problems: Vec<Problem>,
    reads: Vec<Vec<String>>,
    /// The fields that `has()` tests for.
    tested: Vec<String>,
}

impl<'a> Compiler<'a> {
    /// Recurses as deep as the tree, which the parser has bounded.
    fn expression(&mut self, node: &'a IdedExpr) -> Typed {
        match &node.expr {
            Expr::Literal(literal) => Typed::constant(constant(literal)),
            Expr::Ident(name) => self.name(name),
            Expr::Select(select) => match Kind::named(&fields::spelling(node)) {
                Some(kind) => Typed::constant(Value::Type(kind)),
                None => self.select(select),
            },
            Expr::Call(call) => self.call(call),
            Expr::List(list) => self.list(&list.elements),
            Expr::Map(map) => self.map(map),
            Expr::Struct(message) => self.unsupported(&format!(
                "building a message, as in `{}{{…}}`,",
                message.type_name
            )),
            Expr::Comprehension(_) | Expr::Unspecified => self.unsupported("this syntax"),
        }
    }

    fn note(&mut self, message: String) {
        self.problems.push(Problem::Other(message));
    }

    fn invalid(&mut self, message: String) -> Typed {
        self.note(message);
        Typed::new(Op::Invalid, Known::Any)
    }

    fn unsupported(&mut self, what: &str) -> Typed {
        self.invalid(format!("{what} is not supported"))
    }

    fn kind(&self, typed: &Typed) -> Option<Kind> {
        typed.known.kind(self.types)
    }

    fn name(&mut self, name: &str) -> Typed {
        let mut scope = self.scope.iter().enumerate().rev();
        if let Some((index, (_, known))) = scope.find(|(_, (own, _))| *own == name) {
            return Typed::new(Op::Variable(index), known.clone());
        }
        if name.trim_start_matches('.') == self.variable {
            let path = Path {
                steps: Vec::new(),
                of: TypeId::ROOT,
                read: self.reads.len(),
            };
            self.reads.push(Vec::new());
            return Typed::new(Op::Path(path), Known::Declared(TypeId::ROOT));
        }
        match Kind::named(name) {
            Some(kind) => Typed::constant(Value::Type(kind)),
            None => self.invalid(format!(
                "`{name}` is not defined: a field is written as `{}.{name}`, and text in quotes",
                self.variable
            )),
        }
    }

    fn list(&mut self, elements: &'a [IdedExpr]) -> Typed {
        let items: Vec<Typed> = elements.iter().map(|it| self.expression(it)).collect();
        let known = items.iter().map(|item| item.known.clone());
        let known = known.reduce(|all, item| all.or(item, self.types));
        let is_constant = items.iter().all(Typed::is_constant);
        let op = Op::List(items.into_iter().map(|item| item.op).collect());
        Typed::new(
            if is_constant { self.fold(op) } else { op },
            Known::List(Box::new(known.unwrap_or(Known::Any))),
        )
    }

    fn map(&mut self, map: &'a MapExpr) -> Typed {
        let mut entries = Vec::new();
        for entry in &map.entries {
            let EntryExpr::MapEntry(entry) = &entry.expr else {
                return self.unsupported("this syntax");
            };
            entries.push([&entry.key, &entry.value].map(|it| self.expression(it).op));
        }
        Typed::new(Op::Map(entries), Known::Of(Kind::Map))
    }

    /// Evaluates an operation on constants now, so that no event pays for it.
    fn fold(&mut self, op: Op) -> Op {
        let value = Evaluator::new(self.types, None).value(&op);
        match value.map(|value| value.to_constant()) {
            Ok(constant) => constant.map_or(op, Op::Constant),
            Err(error) => {
                self.note(format!("a constant cannot be evaluated: {error}"));
                op
            }
        }
    }
}

fn constant(literal: &LiteralValue) -> Value<'static> {
    match literal {
        LiteralValue::Null => Value::Null,
        LiteralValue::Boolean(it) => Value::Bool(*it.inner()),
        LiteralValue::Int(it) => Value::Int(*it.inner()),
        LiteralValue::UInt(it) => Value::Uint(*it.inner()),
        LiteralValue::Double(it) => Value::Double(*it.inner()),
        LiteralValue::String(it) => it.inner().to_owned().into(),
        LiteralValue::Bytes(it) => it.inner().to_vec().into(),
    }
}
