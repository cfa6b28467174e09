//! The bounds on the validator's memory and time.

use gts_gateway_event::BodyError;

use crate::cache::MAX_BYTES;
use crate::{CACHE, Xsd};

fn compile(content: &str) -> Result<Xsd, String> {
    let text =
        format!("<xs:schema xmlns:xs='http://www.w3.org/2001/XMLSchema'>{content}</xs:schema>");
    Xsd::compile(&text, None).map_err(|error| error.message)
}

#[test]
fn names_from_events_do_not_accumulate() {
    let schema = "<xs:schema xmlns:xs='http://www.w3.org/2001/XMLSchema'><xs:element name='note'/></xs:schema>";
    let note = Xsd::compile(schema, None).unwrap();
    for round in 0..40 {
        let names: String = (0..100)
            .map(|n| format!("<n{round}x{n}{}/>", "x".repeat(900)))
            .collect();
        let body = format!("<note>{names}</note>");
        assert_eq!(note.validate(body.as_bytes()), Ok(()));
        let held = CACHE.with_borrow(|cache| cache.bytes);
        assert!(held < 1 << 20, "{held}");
    }
}

/// Validates one event of each schema in turn, and counts the schemas that had to be compiled.
fn misses(schemas: &[Xsd]) -> usize {
    let is_miss = |schema: &&Xsd| {
        let is_cached = CACHE.with_borrow(|cache| cache.contains(&schema.0));
        assert_eq!(schema.validate(b"<a/>"), Ok(()));
        assert!(CACHE.with_borrow(|cache| cache.bytes) <= MAX_BYTES);
        !is_cached
    };
    schemas.iter().filter(is_miss).count()
}

#[test]
fn one_type_more_than_the_cache_holds_causes_few_misses() {
    let new_schema = || compile("<xs:element name='a'/>").unwrap();
    let mut schemas = vec![new_schema()];
    misses(&schemas);
    let capacity = MAX_BYTES / CACHE.with_borrow(|cache| cache.bytes);
    assert!(capacity > 200, "{capacity}");
    schemas.resize_with(capacity, new_schema);
    assert_eq!([misses(&schemas), misses(&schemas)], [capacity - 1, 0]);

    schemas.push(new_schema());
    let missed: usize = (0..10).map(|_| misses(&schemas)).sum();
    assert!((1..50).contains(&missed), "{missed}");
}

/// `valid`, `over budget`, or the error.
fn outcome(schema: &Xsd, body: &str) -> String {
    match schema.validate(body.as_bytes()) {
        Ok(()) => "valid".to_owned(),
        Err(BodyError::Violations(found))
            if found[0]
                .message
                .contains("assertions can take too many steps") =>
        {
            "over budget".to_owned()
        }
        Err(error) => format!("{error:?}"),
    }
}

/// The type `List`: any number of `i` with an `id`, a defaulted `d` and a `q`, then one `t`.
fn list_type(test: &str) -> String {
    format!(
        r#"<xs:complexType name='List'><xs:sequence>
    <xs:element name='i' maxOccurs='unbounded'><xs:complexType>
      <xs:sequence><xs:element name='q' type='xs:int'/></xs:sequence>
      <xs:attribute name='id' type='xs:int'/><xs:attribute name='d' default='x'/>
    </xs:complexType></xs:element><xs:element name='t' type='xs:int'/>
    </xs:sequence><xs:assert test="{test}"/></xs:complexType>"#
    )
}

fn list(items: usize) -> String {
    let body: String = (0..items)
        .map(|id| format!("<i id='{id}'><q>1</q></i>"))
        .collect();
    format!("<a>{body}<t>{items}</t></a>")
}

fn asserting(test: &str) -> Result<Xsd, String> {
    compile(&(list_type(test) + "<xs:element name='a' type='List'/>"))
}

const DISTINCT: &str = "count(distinct-values(i/@id)) eq count(i)";

#[test]
fn a_superlinear_assertion_passes_small_events_and_rejects_large_ones() {
    for test in [
        DISTINCT,
        "every $x in i, $y in i satisfies $x/q eq $y/q",
        "every $x in i satisfies count(i) gt 0",
        "every $x in i/@d, $y in i/@d satisfies $x eq $y",
        "not(i[@id = preceding-sibling::i/@id])",
        "not(i[count(../i) eq 0])",
        "exists(i/following::q)",
        "not(i/q > i/q)",
        "every $x in i satisfies exists(index-of(i/@id, $x/@id))",
        "string-length(string-join(i/q, string(.))) gt 0",
        "not(matches(string(.), '1*x'))",
    ] {
        let schema = asserting(test).unwrap();
        assert_eq!(outcome(&schema, &list(50)), "valid", "{test}");
        assert_eq!(outcome(&schema, &list(12_000)), "over budget", "{test}");
    }
    assert_eq!(outcome(&asserting(DISTINCT).unwrap(), &list(2000)), "valid");
}

#[test]
fn a_linear_assertion_passes_large_events() {
    for test in [
        "sum(i/q) = t",
        "every $x in i satisfies $x/q * 2 gt 0 and $x/@id ge 0",
        "not(i[q = @id + 5]) and\n count(.//q) eq t",
        "every $x in i satisfies matches(string($x/q), '^[0-9]+$')",
    ] {
        assert_eq!(
            outcome(&asserting(test).unwrap(), &list(12_000)),
            "valid",
            "{test}"
        );
    }
}

#[test]
fn each_element_is_charged_for_its_own_size() {
    let lists = "<xs:element name='all'><xs:complexType><xs:sequence><xs:element name='a' type='List' maxOccurs='unbounded'/></xs:sequence></xs:complexType></xs:element>";
    let schema = compile(&(list_type(DISTINCT) + lists)).unwrap();
    let all = |items, times| format!("<all>{}</all>", list(items).repeat(times));
    assert_eq!(outcome(&schema, &all(10, 1200)), "valid");
    assert_eq!(outcome(&schema, &all(2000, 20)), "over budget");
}

#[test]
fn xpath_is_charged_wherever_a_schema_can_hold_it() {
    let types = list_type(DISTINCT) + "<xs:simpleType name='Ints'><xs:list itemType='xs:int'/></xs:simpleType>
    <xs:simpleType name='Set'><xs:restriction base='Ints'><xs:assertion test='exists(distinct-values($value))'/></xs:restriction></xs:simpleType>
    <xs:complexType name='Text'><xs:simpleContent><xs:extension base='Ints'/></xs:simpleContent></xs:complexType>";
    let numbers = |count| (0..count).map(|n| format!("{n} ")).collect::<String>();
    let text = |count| format!("<a>{}</a>", numbers(count));
    let attribute = |count| format!("<a v='{}'/>", numbers(count));
    let cases: [(&str, &dyn Fn(usize) -> String); 8] = [
        (
            "<xs:complexType><xs:complexContent><xs:extension base='List'/></xs:complexContent></xs:complexType>",
            &list,
        ),
        ("<xs:alternative test='true()' type='List'/>", &list),
        (
            "<xs:simpleType><xs:restriction base='Set'/></xs:simpleType>",
            &text,
        ),
        (
            "<xs:simpleType><xs:union memberTypes='xs:date Set'/></xs:simpleType>",
            &text,
        ),
        (
            "<xs:complexType><xs:simpleContent><xs:extension base='Set'/></xs:simpleContent></xs:complexType>",
            &text,
        ),
        (
            "<xs:complexType><xs:simpleContent><xs:restriction base='Text'><xs:assertion test='exists(distinct-values($value))'/></xs:restriction></xs:simpleContent></xs:complexType>",
            &text,
        ),
        (
            "<xs:complexType><xs:attribute name='v' type='Set'/></xs:complexType>",
            &attribute,
        ),
        (
            "<xs:alternative test='exists(distinct-values(tokenize(@v, \" \")))' type='xs:anyType'/>",
            &attribute,
        ),
    ];
    for (content, body) in cases {
        let schema = compile(&format!(
            "{types}<xs:element name='a'>{content}</xs:element>"
        ))
        .unwrap();
        assert_eq!(outcome(&schema, &body(20)), "valid", "{content}");
        assert_eq!(outcome(&schema, &body(12_000)), "over budget", "{content}");
    }
}

#[test]
fn a_regular_expression_without_a_bound_is_refused_at_load() {
    for (test, cause) in [
        ("matches(t, t)".to_owned(), "compute a regular expression"),
        (
            "matches(t, 'a', t)".to_owned(),
            "compute a regular expression",
        ),
        ("matches(t, '(1|1) +x', 'x')".to_owned(), "can backtrack"),
        (
            format!("matches(t, '{}x')", "(1|1)".repeat(40)),
            "can backtrack",
        ),
    ] {
        assert!(asserting(&test).unwrap_err().contains(cause), "{test}");
    }
}

#[test]
fn what_the_validator_keeps_of_an_event_is_bounded() {
    let root = |item: &str, assertion: &str, constraint: &str| {
        let content = format!("<xs:sequence>{item}</xs:sequence>{assertion}");
        format!(
            "<xs:element name='r'><xs:complexType>{content}</xs:complexType>{constraint}</xs:element>"
        )
    };
    let item = |attribute: &str| {
        format!(
            "<xs:element name='a' maxOccurs='unbounded'><xs:complexType><xs:attribute name='k' {attribute}/></xs:complexType></xs:element>"
        )
    };
    let unique = |n| {
        format!("<xs:unique name='u{n}'><xs:selector xpath='a'/><xs:field xpath='@k'/></xs:unique>")
    };
    let simple = |content: &str| {
        format!("<xs:element name='r'><xs:simpleType>{content}</xs:simpleType></xs:element>")
    };
    let any = "<xs:any processContents='skip' maxOccurs='unbounded'/>";
    let pattern = "<xs:restriction base='xs:string'><xs:pattern value='(1| )*'/></xs:restriction>";
    let (text, long) = (
        item("type='xs:string'"),
        item(&format!("default='{}'", "x".repeat(20_000))),
    );
    let cases = [
        (root(any, "", ""), "<n#/>", 100_000, "memory"),
        (
            simple("<xs:list itemType='xs:int'/>"),
            "1 ",
            100_000,
            "memory",
        ),
        (simple(pattern), "1 ", 100_000, "memory"),
        (
            root(&item("type='xs:ID'"), "", ""),
            "<a k='n#'/>",
            40_000,
            "memory",
        ),
        (
            root(&text, "", &(0..20).map(unique).collect::<String>()),
            "<a k='#'/>",
            2_000,
            "memory",
        ),
        (
            root(&text, "<xs:assert test='exists(a)'/>", ""),
            "<a/>",
            60_000,
            "memory",
        ),
        (root(&long, "", ""), "<a/>", 2_000, "steps"),
    ];
    for (schema, piece, count, cause) in cases {
        let xsd = compile(&schema).unwrap();
        let validate = |count: usize| {
            let pieces = (0..count).map(|n| piece.replace('#', &n.to_string()));
            xsd.validate(format!("<r>{}</r>", pieces.collect::<String>()).as_bytes())
        };
        assert_eq!(validate(count / 20), Ok(()), "{schema:.300}");
        let error = format!("{:?}", validate(count));
        assert!(error.contains(cause), "{schema:.300}: {error}");
    }
}
