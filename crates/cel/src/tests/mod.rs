//! The language's tests. Those that need a schema are the engine's.

mod conformance;
mod language;
mod limits;
mod textproto;

use std::sync::Arc;

use gts_gateway_event::json::scan;

use crate::{Error, Expression, TypeId, Types};

/// The value of `text` as JSON, for an event without a schema.
fn evaluate(text: &str, event: &str) -> Result<String, Error> {
    let expression = Expression::parse(text, "event").unwrap_or_else(|why| panic!("{text}: {why}"));
    let (event, mut out) = (scan(event.as_bytes()).unwrap(), Vec::new());
    let program = expression.bind(&Arc::default());
    program.write(event.root(), (&Types::default(), TypeId::ANY), &mut out)?;
    Ok(String::from_utf8(out).unwrap())
}

/// Runs a test on the stack of the threads that load a configuration. In a debug build, the parser
/// needs more than a test's own for the deepest expressions.
fn with_main_stack(test: fn()) {
    let thread = std::thread::Builder::new().stack_size(8 << 20);
    thread.spawn(test).unwrap().join().unwrap();
}

fn refusal(text: &str) -> String {
    Expression::parse(text, "event").expect_err(text)
}
