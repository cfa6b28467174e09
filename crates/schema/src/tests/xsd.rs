//! XSD schemas and events.

use crate::formats::testing::{self, assert_has, compile_error, source, verdict};
use crate::formats::{CompiledSchema, Format, Source, excerpt};
use crate::language::Place;

fn schema(content: &str) -> String {
    format!("<xs:schema xmlns:xs='http://www.w3.org/2001/XMLSchema'>\n{content}</xs:schema>")
}

fn compile(content: &str) -> CompiledSchema {
    testing::compile(Format::Xsd, &schema(content))
}

fn matching(pattern: &str) -> String {
    format!(
        "<xs:element name='a'><xs:simpleType><xs:restriction base='xs:token'><xs:pattern value='{pattern}'/></xs:restriction></xs:simpleType></xs:element>"
    )
}

fn asserting(test: &str) -> String {
    format!(
        "<xs:element name='a'><xs:complexType><xs:attribute name='low' type='xs:int'/><xs:attribute name='to' type='xs:int'/><xs:assert test=\"{test}\"/></xs:complexType></xs:element>"
    )
}

const ORDER: &str = "<xs:element name='order'><xs:complexType><xs:sequence>
    <xs:element name='count' type='xs:int'/><xs:element name='note' minOccurs='0'/>
    </xs:sequence></xs:complexType></xs:element><xs:element name='ping' type='xs:string'/>";

#[test]
fn a_body_is_valid_or_refused_with_its_cause() {
    let utf16: Vec<u8> = "\u{feff}<ping>é</ping>"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let deep = format!("<order><count>1</count><note>{}", "<a>".repeat(100_000));
    let typed = b"<x xmlns:i='http://www.w3.org/2001/XMLSchema-instance' xmlns:s='http://www.w3.org/2001/XMLSchema' i:type='s:string'/>";
    let cases: [(&[u8], &str); 15] = [
        (
            b"<?xml version='1.0'?><order><count>1</count></order>\n",
            "valid",
        ),
        (&utf16, "valid"),
        (
            b"<?xml version='1.0' encoding='ISO-8859-1'?><ping>\xe9</ping>",
            "valid",
        ),
        (
            b"<ping>\xe9</ping>",
            "malformed: the XML is not valid UTF-8",
        ),
        (
            b"<order><count>x</count></order>",
            "violation /order/count: ",
        ),
        (b"<order/>", "violation /order: "),
        (b"<other/>", "violation : the root element is {}other"),
        (typed, "violation : the root element is {}x"),
        (b"", "malformed"),
        (b"<order><count>1</cou", "malformed"),
        (b"<ping/><ping/>", "malformed"),
        (b"<ping>&undeclared;</ping>", "malformed"),
        (
            b"<!DOCTYPE ping [<!ENTITY a 'aa'><!ENTITY b '&a;&a;'>]><ping>&b;</ping>",
            "malformed: the XML has a DOCTYPE",
        ),
        (
            b"<!DOCTYPE ping [<!ENTITY a SYSTEM 'Cargo.toml'>]><ping>&a;</ping>",
            "malformed: the XML has a DOCTYPE",
        ),
        (deep.as_bytes(), "malformed: not acceptable XML"),
    ];
    let order = compile(ORDER);
    for (body, expected) in cases {
        let verdict = verdict(&order, body);
        assert!(verdict.starts_with(expected), "{expected}: {verdict}");
    }
}

#[test]
fn assertions_are_enforced_in_1_1_and_refused_in_1_0() {
    let content = asserting("@low le @to");
    assert_eq!(verdict(&compile(&content), b"<a low='1' to='2'/>"), "valid");
    assert_has(
        &verdict(&compile(&content), b"<a low='3' to='2'/>"),
        "cvc-assertion",
    );
    assert_has(
        &compile_error(Source {
            name: Some("xsd/1.0"),
            ..source(Format::Xsd, &schema(&content))
        })
        .message,
        "assert",
    );
}

#[test]
fn a_faulty_schema_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let other = folder.path().join("other.xsd");
    std::fs::write(&other, schema(ORDER)).unwrap();
    let group = |n: usize| {
        format!(
            "<xs:group name='g{}'><xs:sequence><xs:group ref='g{n}'/><xs:group ref='g{n}'/></xs:sequence></xs:group>",
            n + 1
        )
    };
    let doubling =
        (0..50).map(group).collect::<String>() + "<xs:group name='g0'><xs:sequence/></xs:group>";
    for (text, cause) in [
        (schema("<xs:element name='a' type='Missing'/>"), "Missing"),
        (
            schema(&format!(
                "<xs:include schemaLocation='{}'/>",
                other.display()
            )),
            "is not loaded",
        ),
        (
            schema("<xs:import namespace='urn:x' schemaLocation='x.xsd'/>"),
            "is not loaded",
        ),
        (
            format!("<!DOCTYPE s [<!ENTITY a 'a'>]>{}", schema(ORDER)),
            "DOCTYPE",
        ),
        (
            schema(&"<xs:element name='a'><xs:complexType><xs:sequence>".repeat(10_000)),
            "128",
        ),
        (schema(&doubling), "written out"),
        (schema(&matching("(a*)*b")), "can stall"),
        (schema(&asserting("count(1 to 9999999999) gt 0")), "a range"),
        (
            schema(&asserting("doc-available('x')")),
            "call doc-available()",
        ),
        (
            schema(&asserting("matches(@low, '(1+)+2')")),
            "can backtrack",
        ),
        (
            schema(&format!("<!-- gts-element: nope -->{ORDER}")),
            "no global element `nope`",
        ),
    ] {
        assert_has(&compile_error(source(Format::Xsd, &text)).message, cause);
    }
    let place = compile_error(source(
        Format::Xsd,
        &schema("<xs:element name='a' type='Missing'/>"),
    ))
    .place;
    assert!(matches!(place, Place::Line(2, _)), "{place:?}");
}

#[test]
fn a_pattern_cannot_stall_the_validator() {
    let run = "a".repeat(60);
    for (pattern, value, expected) in [
        ("(a+)+b", "aaab".to_owned(), "valid"),
        ("(a+)+b", run.clone(), "too many steps"),
        ("(a|a)+b", format!(" {run}"), "too many steps"),
        ("(a+)+b", "aaaaaaaa<!---->".repeat(8), "too many steps"),
        (".*a.*a.*b", "a".repeat(20_000), "too many steps"),
        (r"(\w+\.)+\i\c*", "shop.example.com".to_owned(), "valid"),
        (
            r"([a-z-[aeiou]]+-)+\p{IsGreek}[^\s$]^",
            "xyz-λ!^".to_owned(),
            "valid",
        ),
        ("(ab|c)*", "abc".repeat(30_000), "valid"),
        ("[A-Z]{3}", "eur".to_owned(), "cvc-pattern-valid"),
    ] {
        assert_has(
            &verdict(
                &compile(&matching(pattern)),
                format!("<a>{value}</a>").as_bytes(),
            ),
            expected,
        );
    }
}

#[test]
fn a_deep_link_names_the_root_element() {
    for part in ["ping", "/xs:schema/xs:element[@name='ping']"] {
        let ping = testing::compile(
            Format::Xsd,
            &excerpt(source(Format::Xsd, &schema(ORDER)), part).unwrap(),
        );
        assert_eq!(verdict(&ping, b"<ping/>"), "valid");
        assert_has(
            &verdict(&ping, b"<order><count>1</count></order>"),
            "the schema allows {}ping",
        );
    }
}

#[test]
fn nested_counts_are_refused_only_where_they_multiply() {
    let nested = |levels: usize, most: &str, beside: &str| {
        let open = format!("<xs:sequence maxOccurs='{most}'>{beside}").repeat(levels);
        let close = "</xs:sequence>".repeat(levels);
        format!(
            "<xs:element name='a'><xs:complexType>{open}<xs:element name='b' maxOccurs='{most}'/>{close}</xs:complexType></xs:element>"
        )
    };
    let head = "<xs:element name='h'/>";
    assert_eq!(
        verdict(&compile(&nested(1, "999", head)), b"<a><h/><b/><b/></a>"),
        "valid"
    );
    assert_eq!(
        verdict(&compile(&nested(3, "unbounded", "")), b"<a><b/><b/></a>"),
        "valid"
    );
    for (content, cause) in [
        (nested(1, "999", ""), "can stall"),
        (nested(30, "8", head), "written out"),
    ] {
        assert_has(
            &compile_error(source(Format::Xsd, &schema(&content))).message,
            cause,
        );
    }
}

#[test]
fn a_missing_type_is_refused_in_1_0_too() {
    let declaring = |of: &str| schema(&format!("<xs:element name='a' type='{of}'/>"));
    for (of, compiles) in [("xs:int", true), ("xs:nothing", false), ("Missing", false)] {
        let text = declaring(of);
        let source = Source {
            name: Some("XSD/1.0"),
            ..source(Format::Xsd, &text)
        };
        assert_eq!(
            CompiledSchema::compile(source, &mut Vec::new()).is_some(),
            compiles,
            "{of}"
        );
    }
}
