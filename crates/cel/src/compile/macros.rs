//! Compiles `all`, `exists`, `exists_one`, `filter` and `map`.

use cel::IdedExpr;
use cel::common::ast::Expr;

use super::{Compiler, Known, Typed};
use crate::Kind;
use crate::program::{Loop, LoopResult, Op};
use crate::value::Value;

pub(super) const MACROS: [&str; 6] = ["all", "exists", "exists_one", "existsOne", "filter", "map"];

impl<'a> Compiler<'a> {
    /// `range.name(variable, …)`, where `name` is one of [`MACROS`].
    pub(super) fn expand(
        &mut self,
        name: &str,
        range: &'a IdedExpr,
        arguments: &'a [IdedExpr],
    ) -> Typed {
        let (variable, condition, item) = match (name, arguments) {
            ("map", [variable, item]) => (variable, None, Some(item)),
            ("map", [variable, condition, item]) => (variable, Some(condition), Some(item)),
            ("filter", [variable, condition]) => (variable, Some(condition), Some(variable)),
            (_, [variable, condition]) => (variable, Some(condition), None),
            _ => return self.unsupported(&format!("`{name}` with {} arguments", arguments.len())),
        };
        let Expr::Ident(variable) = &variable.expr else {
            return self.unsupported(&format!(
                "`{name}` without a variable as its first argument"
            ));
        };
        let range = self.expression(range);
        if let Some(kind) = self
            .kind(&range)
            .filter(|it| !matches!(it, Kind::List | Kind::Map))
        {
            self.note(format!("`{name}` takes a list or a map, not {kind}"));
        }
        self.scope.push((variable, range.known.element(self.types)));
        let condition = match condition {
            Some(condition) => self.condition(name, condition),
            None => Op::Constant(Value::Bool(true)),
        };
        let item = item.map(|item| self.expression(item));
        self.scope.pop();
        let bool = Known::Of(Kind::Bool);
        let (result, known) = match (item, name) {
            (Some(item), _) => (LoopResult::Collect(item.op), Known::List(item.known.into())),
            (None, "all") => (LoopResult::All, bool),
            (None, "exists") => (LoopResult::Exists, bool),
            (None, _) => (LoopResult::ExistsOne, bool),
        };
        let each = Loop {
            range: range.op,
            condition,
            result,
        };
        Typed::new(Op::Loop(Box::new(each)), known)
    }
}
