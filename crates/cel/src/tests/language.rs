//! What expressions mean on an event, and which are refused.

use std::sync::Arc;

use super::{evaluate, refusal};
use crate::{Error, Expression, from_confluent};

const EVENT: &str = r#"{
    "n": 3, "x": 2.5, "big": 9007199254740993, "huge": 18446744073709551615, "none": null,
    "name": "Zo\u00eb", "mail": "zoe@example.com", "at": "2026-03-01T00:30:00+02:00",
    "items": [{"sku": "a", "n": 1}, {"sku": "b", "n": 2}], "tags": {"k\u0031": "v", "a-b": "w"}
}"#;

#[test]
fn these_are_true() {
    for text in [
        "event.n + 1 == 4 && event.n / 2 == 1 && event.n % 2 == 1 && -event.n == -3",
        "event.x * 2.0 == 5.0 && event.x > 2 && event.n < 3.5 && event.n == 3u",
        "event.big - 1 == 9007199254740992 && event.big > 9007199254740992.0",
        "event.huge == 18446744073709551615u && event.huge > event.big",
        "event.none == null && has(event.none) && !has(event.absent) && event.n != null",
        "event.absent > 1 || event.n == 3",
        "!(event.absent > 1 && event.n == 4)",
        "(event.n > 2 ? 'many' : 'few') == 'many'",
        "event.name == 'Zoë' && size(event.name) == 3 && event.name.charAt(2) == 'ë'",
        "event.name.upperAscii().startsWith('ZO') && event.name.substring(1) == 'oë'",
        "event.mail.split('@')[1].endsWith('.com') && event.mail.indexOf('@') == 3",
        "event.mail.replace('e', 'E', 2).lastIndexOf('E') == 4 && ' a '.trim() == 'a'",
        r"event.mail.matches('^\\w+@') && !event.name.matches('^\\w+$') && !'٣'.matches(r'\d')",
        "event.mail.isEmail() && !event.name.isEmail() && '10.0.0.1'.isIpv4() && !'x'.isUuid()",
        "event.n in [1, 2, 3] && 'k1' in event.tags && !('k2' in event.tags)",
        "event.tags.k1 == 'v' && event.tags['a-b'] == 'w' && event.tags.`a-b` == 'w'",
        "event.tags == {'a-b': 'w', 'k1': 'v'} && event.items[1] == {'sku': 'b', 'n': 2.0}",
        "event.items.all(i, i.n > 0) && event.items.exists_one(i, i.sku == 'b')",
        "event.items.exists(i, i.n == 2 || i.absent)",
        "event.items.map(i, i.sku).join('+') == 'a+b' && event.tags.all(k, size(k) > 1)",
        "event.items.filter(i, i.n > 1).size() == 1 && event.items.map(i, i.n > 1, i.n) == [2]",
        "event.items.all(i, event.items.exists_one(j, j.sku == i.sku))",
        "[1].all(event, event == 1) && size(event.items + [0]) == 3",
        "int(math.round(19.99 * 100.0)) == 1999 && string(event.x) == '2.5' && int('7') == 7",
        "type(event.n) == int && type(event.x) == double && type(event.tags) == map",
        "timestamp(event.at) == timestamp('2026-02-28T22:30:00Z')",
        "timestamp(event.at) + duration('1h30m') - timestamp(0) > duration('0.5s')",
        "timestamp(event.at).getDate() == 28 && timestamp(event.at).getDate('+02:00') == 1",
        "string(duration('-1.5s')) == '-1.5s' && string(duration('10s')) == '10s'",
    ] {
        assert_eq!(evaluate(text, EVENT).as_deref(), Ok("true"), "{text}");
    }
}

#[test]
fn these_cannot_be_evaluated() {
    for (text, error) in [
        ("event.absent > 1", Error::Absent("absent".into())),
        ("event.absent > 1 || false", Error::Absent("absent".into())),
        (
            "event.items.all(i, i.price > 0)",
            Error::Absent("price".into()),
        ),
        ("event.tags[event.name]", Error::NoKey),
        ("event.none.x", Error::WrongType),
        ("event.none > 1", Error::WrongType),
        ("event.n + event.x", Error::WrongType),
        ("event.big * event.big", Error::OutOfRange),
        ("event.items[event.n]", Error::OutOfRange),
        ("1 / (event.n - 3)", Error::DivisionByZero),
        ("int(event.mail)", Error::Invalid("int")),
        ("!((event.x - 2.5) / 0.0 > 1.0)", Error::Invalid("number")),
    ] {
        assert_eq!(evaluate(text, EVENT), Err(error), "{text}");
    }
}

#[test]
fn these_are_refused_when_they_load() {
    for (text, cause) in [
        ("", "is empty"),
        ("event.a >", "at character 10"),
        ("event.a = 1", "at character 9"),
        ("amount > 1", "written as `event.amount`"),
        ("event.at < now", "`now` is not defined"),
        ("event.a.shout()", "the function `shout` is not supported"),
        ("math.sqrt(event.a) > 1.0", "`math.sqrt` is not supported"),
        ("event.?a.orValue(1) > 0", "unsupported syntax"),
        ("Order{id: 1} == event", "building a message"),
        ("event.m.all(k, v, v > 0)", "`all` with 3 arguments"),
        ("event.a.matches(event.b)", "not a constant string"),
        ("event.a.matches('(?=x)')", "no valid pattern: look-around"),
        (
            "event.a.getHours('Europe/Paris') > 1",
            "a time zone other than",
        ),
        ("event.a.contains()", "does not take 0 arguments"),
        ("event.a > 1 + 1.0", "`+` does not take int and double"),
        (
            "size(event.a) == 'x'",
            "`==` cannot compare int with string",
        ),
        ("event.a > duration('2 days')", "no valid duration"),
        ("event.a && 1", "`&&` needs a bool, not int"),
        ("has(event)", "takes a field"),
    ] {
        assert!(refusal(text).contains(cause), "{text}: {}", refusal(text));
    }
}

#[test]
fn a_program_lists_every_field_that_its_value_depends_on() {
    for (text, expected) in [
        ("event.a.b + event['c'].d", vec!["a.b", "c.d"]),
        (
            "has(event.a.b) ? 1 : event.c[event.d].e",
            vec!["a.b", "c", "d"],
        ),
        ("event.a.map(x, x.b + event.c)", vec!["a", "c"]),
        ("(event.a ? event.b : event.c).d", vec!["a", "b", "c"]),
        ("[event][0].a", vec![""]),
    ] {
        let program = Expression::parse(text, "event")
            .unwrap()
            .bind(&Arc::default());
        let reads: Vec<String> = program.reads().iter().map(|it| it.join(".")).collect();
        assert_eq!(reads, expected, "{text}");
    }
}

#[test]
fn a_confluent_condition_is_rewritten_for_the_event() {
    for (condition, expected) in [
        ("size(message.message) == 4", "size(event.message) == 4"),
        (
            "message . event == 'message; é' // message",
            "event . event == 'message; é'",
        ),
        (
            "has(message.a) ; message.a > 1",
            "!(has(event.a)) || (event.a > 1)",
        ),
        ("; message.messages", "event.messages"),
    ] {
        assert_eq!(from_confluent(condition, "event").as_deref(), Ok(expected));
    }
    assert!(from_confluent("message.a.all(event, event > message.b)", "event").is_err());
}
