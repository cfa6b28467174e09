//! Compiles `a.b`, `a[b]` and `has(a.b)`, and holds their names against the schema.

use cel::IdedExpr;
use cel::common::ast::{Expr, SelectExpr};

use super::{Compiler, Known, Typed};
use crate::program::{Op, Step};
use crate::{Kind, Problem, Type};

/// A name or a chain of fields as it is written, with `…` for anything else.
pub(super) fn spelling(node: &IdedExpr) -> String {
    match &node.expr {
        Expr::Ident(name) => name.clone(),
        Expr::Select(select) => path_of(select),
        _ => "…".to_owned(),
    }
}

fn path_of(select: &SelectExpr) -> String {
    format!("{}.{}", spelling(&select.operand), select.field)
}

impl<'a> Compiler<'a> {
    pub(super) fn select(&mut self, select: &'a SelectExpr) -> Typed {
        let of = self.expression(&select.operand);
        let known = self.known_field(&of, select);
        Typed::new(self.field(of.op, &select.field), known)
    }

    pub(super) fn has(&mut self, argument: &'a IdedExpr) -> Typed {
        let Expr::Select(select) = &argument.expr else {
            return self.invalid("`has()` takes a field, as in `has(a.b)`".to_owned());
        };
        let of = self.expression(&select.operand);
        self.known_field(&of, select);
        self.tested.push(path_of(select));
        if let Op::Path(path) = &of.op
            && let Some(read) = self.reads.get_mut(path.read)
        {
            read.push(select.field.clone());
        }
        Typed::bool(Op::Has(Box::new(of.op), select.field.as_str().into()))
    }

    pub(super) fn index(&mut self, of: Typed, index: Typed) -> Typed {
        let known = match (self.kind(&of), &of.known) {
            (Some(Kind::List), known) => known.element(self.types),
            (Some(Kind::Map), Known::Declared(id)) => match (self.types.get(*id), index.text()) {
                (Type::Record(_), None) => Known::Any,
                (_, name) => Known::Declared(self.types.member(*id, name.unwrap_or_default()).0),
            },
            (Some(Kind::Map) | None, _) => Known::Any,
            (Some(kind), _) => return self.invalid(format!("`[…]` does not take {kind}")),
        };
        match (index.text(), self.kind(&of)) {
            (Some(_), Some(Kind::List)) => self.invalid("a list's index is an int".to_owned()),
            (Some(name), _) => Typed::new(self.field(of.op, name), known),
            (None, _) => Typed::new(Op::Index(Box::new([of.op, index.op])), known),
        }
    }

    /// Fields of the event become one path, which reads no value on its way.
    fn field(&mut self, of: Op, name: &str) -> Op {
        match of {
            Op::Path(mut path)
                if matches!(self.types.kind(path.of), Some(Kind::Map) | None)
                    && self.types.key(path.of) == Kind::String =>
            {
                let (of, unset) = self.types.member(path.of, name);
                path.of = of;
                path.steps.push(Step {
                    name: name.into(),
                    unset: unset.cloned(),
                });
                if let Some(read) = self.reads.get_mut(path.read) {
                    read.push(name.to_owned());
                }
                Op::Path(path)
            }
            other => Op::Field(Box::new(other), name.into()),
        }
    }

    fn known_field(&mut self, of: &Typed, select: &SelectExpr) -> Known {
        let name = &select.field;
        let declared = match (self.kind(of), &of.known) {
            (Some(Kind::Map), Known::Declared(id)) => match self.types.get(*id) {
                Type::Record(record) if record.type_of(name).is_none() => record.fields(),
                _ => return Known::Declared(self.types.member(*id, name).0),
            },
            (Some(Kind::Map) | None, _) => return Known::Any,
            (Some(kind), _) => {
                let operand = spelling(&select.operand);
                self.note(format!(
                    "`{operand}` is of type {kind}, which has no field `{name}`"
                ));
                return Known::Any;
            }
        };
        self.problems.push(Problem::NoField {
            path: path_of(select),
            name: name.clone(),
            declared: declared.iter().map(|field| field.name.clone()).collect(),
            is_tested: false,
        });
        Known::Any
    }
}
