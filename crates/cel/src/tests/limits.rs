//! No expression and no event can take unbounded time, memory or stack.

use serde_json::json;

use super::{evaluate, refusal, with_main_stack};
use crate::Error;

#[test]
fn work_in_proportion_to_the_event_is_allowed() {
    let event = json!({ "a": vec![1; 200_000], "text": "x".repeat(400_000) }).to_string();
    let text = "event.a.all(x, x > 0 && x < 9) && event.text.matches('^x+$')";
    assert_eq!(evaluate(text, &event).as_deref(), Ok("true"));
}

#[test]
fn more_work_runs_out_of_steps_and_nothing_hides_that() {
    let keys = (0..3000).map(|n| (format!("\n{n}"), json!(1)));
    let event = json!({
        "a": vec![1; 2000], "text": "x".repeat(20_000), "m": keys.collect::<serde_json::Map<_, _>>(),
    });
    let doubled = |how: &str| format!("[event.text]{}", format!(".map(x, {how})").repeat(30));
    for text in [
        "event.a.all(x, event.a.all(y, x == y))",
        "event.a.all(x, event.a.all(y, x == y)) || true",
        "[1, 2].exists(i, i == 2 || event.a.all(x, event.a.all(y, x == y)))",
        "event.a.all(x, !(2 in event.a))",
        "event.a.all(x, event.a == event.a)",
        "event.a.all(x, event.text.matches('x$'))",
        "event.a.map(x, event.a + event.a).size()",
        "event.text.replace('x', event.text).size()",
        "event.text.split('').join(event.text).size()",
        "event.m.all(k, event.m[k] == 1)",
        &doubled("x + x"),
        &doubled("[x, x]"),
    ] {
        assert_eq!(
            evaluate(text, &event.to_string()),
            Err(Error::OutOfSteps),
            "{text}"
        );
    }
}

#[test]
fn size_and_nesting_are_bounded_before_they_cost_stack() {
    with_main_stack(parse_the_largest_expressions);
}

fn parse_the_largest_expressions() {
    refusal(&format!(
        "{}event{}{}",
        "[".repeat(16),
        ".a".repeat(99),
        "]".repeat(16)
    ));
    refusal(&format!(
        "{}{}x{}",
        "(".repeat(16),
        "true?1:".repeat(99),
        ")".repeat(16)
    ));
    let nested =
        |open: &str, close: &str, depth| format!("{}1{}", open.repeat(depth), close.repeat(depth));
    for (open, close) in [
        ("(", ")"),
        ("[", "]"),
        ("{1:", "}"),
        ("dyn(", ")"),
        ("[1].map(x,", ")"),
    ] {
        assert!(evaluate(&nested(open, close, 15), "{}").is_ok(), "{open}");
        assert!(
            refusal(&nested(open, close, 17)).contains("nested over 16"),
            "{open}"
        );
    }
    assert!(refusal(&"1 + ".repeat(3000)).contains("over 8192 bytes"));
    for chain in [
        "+1", ".a", "[0]", "?1:true", "<1", "?", ".", "-", "!", ",", "'",
    ] {
        refusal(&format!("event{}", chain.repeat(1001)));
    }
    let brackets_in_text = format!("size(r'\\' + '{0}\\'' + '''{0}''') // {0}", "(".repeat(20));
    assert_eq!(evaluate(&brackets_in_text, "{}").as_deref(), Ok("42"));
    let clauses = vec!["event.a"; 700].join("&&");
    assert_eq!(evaluate(&clauses, r#"{"a":true}"#).as_deref(), Ok("true"));
}
