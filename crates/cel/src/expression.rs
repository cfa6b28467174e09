//! [`Expression`]: CEL text that parses, and stays within the part that is supported.

use std::panic::catch_unwind;
use std::sync::Arc;

use cel::{Env, IdedExpr};

use crate::compile::compile;
use crate::pattern::Patterns;
use crate::source::deepest_brackets;
use crate::{Program, Types};

const MAX_BYTES: usize = 8192;
/// How many brackets may be open at once. The parser needs a lot of stack for each.
const MAX_BRACKETS: usize = 16;
/// How long a chain of operators, fields or calls may be. `&&` and `||` do not count.
const MAX_CHAIN: u16 = 40;

/// A parsed expression over one variable.
#[derive(Debug)]
pub struct Expression {
    pub(crate) tree: IdedExpr,
    pub(crate) variable: &'static str,
    /// Compiled once, for all the types that it is bound to.
    pub(crate) patterns: Patterns,
}

impl Expression {
    /// Parses `text`, in which the event is called `variable`. Refuses whatever could work for no
    /// type of event: bad syntax, an unsupported feature, an operator on the wrong constants.
    pub fn parse(text: &str, variable: &'static str) -> Result<Self, String> {
        let expression = Self::parse_syntax(text, variable)?;
        let (program, patterns) = compile(&expression, Arc::default());
        match program.problems().first() {
            Some(problem) => Err(problem.to_string()),
            None => Ok(Self {
                patterns,
                ..expression
            }),
        }
    }

    pub(crate) fn parse_syntax(text: &str, variable: &'static str) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("the expression is over {MAX_BYTES} bytes long"));
        }
        if text.trim().is_empty() {
            return Err("the expression is empty".to_owned());
        }
        if deepest_brackets(text) > MAX_BRACKETS {
            return Err(format!("brackets are nested over {MAX_BRACKETS} deep"));
        }
        // This environment has no macros, so they stay the calls that they are written as.
        let parse = || {
            let parser = Env::default().parser().enable_optional_syntax(false);
            let parser = parser.enable_ident_escape_syntax(true);
            let parser = parser.max_recursion_depth(MAX_CHAIN);
            parser
                .error_recovery_limit(1)
                .parse(text)
                .map_err(|errors| {
                    let placed = errors.errors.iter().find(|error| error.pos.0 > 0);
                    placed.map_or_else(|| "it is nested too deep".to_owned(), describe)
                })
        };
        // A panic in a third-party parser counts as an error in the expression.
        let tree = catch_unwind(parse).unwrap_or_else(|_| Err("it cannot be parsed".to_owned()))?;
        Ok(Self {
            tree,
            variable,
            patterns: Patterns::default(),
        })
    }

    /// Compiles it for the events that `types` describes.
    pub fn bind(&self, types: &Arc<Types>) -> Program {
        compile(self, types.clone()).0
    }
}

fn describe(error: &cel::ParseError) -> String {
    let message = error.msg.trim_start_matches("Syntax error: ");
    // The parser goes on to list every token of the grammar.
    let message = message.split(" expecting {").next().unwrap_or(message);
    match error.pos {
        (1, column) => format!("{message}, at character {column}"),
        (line, column) => format!("{message}, at character {column} of its line {line}"),
    }
}
