//! The memory and the time that the worst known shapes of a 1 MB event take.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};
use std::time::Instant;

use gts_gateway_engine::{Context, NotAdmitted, admit};
use gts_gateway_event::Event;
use gts_gateway_schema::Format;
use mimalloc::MiMalloc;

use crate::frames::snapshot;
use crate::orders::Orders;

const BYTES: usize = 1_000_000;
const TARGET: f64 = 10.0;

/// The gateway's allocator. While asked to, it counts the bytes in use.
pub(crate) struct Counting;

static IS_COUNTING: AtomicBool = AtomicBool::new(false);
static IN_USE: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

fn count(added: usize, freed: usize) {
    if IS_COUNTING.load(Relaxed) {
        PEAK.fetch_max(
            IN_USE.fetch_add(added as isize, Relaxed) + added as isize,
            Relaxed,
        );
        IN_USE.fetch_sub(freed as isize, Relaxed);
    }
}

// SAFETY: every call goes unchanged to `MiMalloc`.
#[expect(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        unsafe { MiMalloc.realloc(old, layout, size) }
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        count(0, layout.size());
        unsafe { MiMalloc.dealloc(old, layout) }
    }
}

/// As many pieces as fit into an event.
fn fill<T: AsRef<[u8]>>(piece: impl Fn(usize) -> T) -> Vec<u8> {
    let (mut body, mut pieces) = (Vec::new(), (0..).map(piece));
    while body.len() < BYTES {
        body.extend_from_slice(pieces.next().unwrap().as_ref());
    }
    body
}

/// A short name that no other number has.
fn name(mut number: usize) -> String {
    let mut name = String::new();
    while name.is_empty() || number > 0 {
        name.push(char::from(
            [b'a', b'A'][number % 2] + (number / 2 % 23) as u8,
        ));
        number /= 46;
    }
    name
}

type Shape = (&'static str, String, Vec<u8>);

fn protobuf() -> Vec<Shape> {
    let schema = "message M { repeated M a = 1; optional M one = 2; map<int32, M> m = 3; optional int32 n = 5;
        oneof o { int32 x = 7; int32 y = 8; } optional R r = 9; } message R { required int32 q = 1; }";
    // A message that is whole only once it is merged needs the slow walk.
    let slowly = |body: Vec<u8>| [&b"\x4a\x00\x4a\x02\x08\x01"[..], &body].concat();
    let entry = |key: usize| {
        [
            26,
            6,
            8,
            key as u8 | 128,
            (key >> 7) as u8 | 128,
            (key >> 14) as u8,
            18,
            0,
        ]
    };
    let shapes = [
        ("empty messages", fill(|_| [10, 0])),
        (
            "empty messages, on the slow walk",
            slowly(fill(|_| [10, 0])),
        ),
        ("one message in many parts", fill(|_| [18, 2, 40, 1])),
        ("a oneof that keeps changing", fill(|_| [56, 1, 64, 1])),
        (
            "a map of distinct keys, on the slow walk",
            slowly(fill(entry)),
        ),
        (
            "a map of two keys, on the slow walk",
            slowly(fill(|_| [26, 0, 26, 2, 8, 1])),
        ),
    ];
    shapes
        .map(|(what, body)| (what, schema.to_owned(), body))
        .into()
}

fn avro() -> Vec<Shape> {
    let null = |n| format!(r#",{{"name":"n{n}","type":"null"}}"#);
    let nulls: String = (0..14).map(null).collect();
    let items = format!(
        r#"{{"type":"record","name":"R","fields":[{{"name":"b","type":"boolean"}}{nulls}]}}"#
    );
    let entry = |key| [&[2, 2 * name(key).len() as u8], name(key).as_bytes()].concat();
    let ended = |body: Vec<u8>| [body, vec![0]].concat();
    vec![
        (
            "records of nulls",
            format!(r#"{{"type":"array","items":{items}}}"#),
            ended(fill(|_| [&[126][..], &[0; 63]].concat())),
        ),
        (
            "a map of distinct keys",
            r#"{"type":"map","values":"null"}"#.to_owned(),
            ended(fill(entry)),
        ),
    ]
}

fn xml() -> Vec<Shape> {
    let schema = |root: &str| {
        format!(
            r#"<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="r">{root}</element></schema>"#
        )
    };
    let root = |item: &str, assertion: &str, constraint: &str| {
        schema(&format!(
            "<complexType><sequence>{item}</sequence>{assertion}</complexType>{constraint}"
        ))
    };
    let item = |key: &str| {
        format!(
            r#"<element name="a" maxOccurs="unbounded"><complexType><attribute name="k" type="{key}"/></complexType></element>"#
        )
    };
    let list = |of: &str| {
        schema(&format!(
            r#"<simpleType><list itemType="{of}"/></simpleType>"#
        ))
    };
    let asserting = |test: &str| root(&item("int"), &format!(r#"<assert test="{test}"/>"#), "");
    let unique = r#"<unique name="u"><selector xpath="a"/><field xpath="@k"/></unique>"#;
    let any = r#"<any processContents="lax" maxOccurs="unbounded"/>"#;
    let pattern = r#"<simpleType><restriction base="string"><pattern value="(a|b| |ac)*"/></restriction></simpleType>"#;
    let (empty, keyed) = (
        || fill(|_| "<a/>"),
        || fill(|n| format!(r#"<a k="{}"/>"#, name(n))),
    );
    let shapes = [
        ("empty elements", root(&item("string"), "", ""), empty()),
        (
            "distinct names",
            root(any, "", ""),
            fill(|n| format!("<{}/>", name(n))),
        ),
        ("a list of numbers", list("int"), fill(|_| "1 ")),
        ("a list of references", list("IDREF"), fill(|_| "a ")),
        (
            "words under a pattern",
            schema(pattern),
            fill(|n| ["a ", "b "][n % 2]),
        ),
        ("distinct ids", root(&item("ID"), "", ""), keyed()),
        (
            "distinct keys under `unique`",
            root(&item("string"), "", unique),
            keyed(),
        ),
        (
            "empty elements under an assertion",
            asserting("count(a) gt 0"),
            empty(),
        ),
        (
            "a quadratic assertion",
            asserting("every $x in a, $y in a satisfies $x = $y"),
            empty(),
        ),
    ];
    let within =
        |(what, schema, body): Shape| (what, schema, [b"<r>", &body[..], b"</r>"].concat());
    shapes.map(within).into()
}

pub(crate) fn shapes(_: &Orders) {
    let predicates =
        ", { deny: [emit], match: 'gts.*', where: { n: 9, one.n: 9, m.1.n: 9, a.1.n: 9 } }";
    for (format, shapes, rules) in [
        (Format::Protobuf, protobuf(), predicates),
        (Format::Avro, avro(), predicates),
        (Format::Xsd, xml(), ""),
    ] {
        for (what, schema, body) in shapes {
            let snapshot = snapshot(format, &schema, rules);
            let (app, size) = (snapshot.policies().principal("app"), body.len() as f64);
            let outcome = |body: Vec<u8>| {
                let event = Event::new(body).with_type("gts.abc.shop._.order.v1.1~");
                match admit(&snapshot, &app, event.borrowed(), &Context::default()) {
                    Err(NotAdmitted::Rejected(why)) => why.reason.as_str(),
                    _ => "admitted",
                }
            };
            // What a type compiles for its first event is not the event's.
            outcome(Vec::new());
            IN_USE.store(0, Relaxed);
            PEAK.store(0, Relaxed);
            IS_COUNTING.store(true, Relaxed);
            let started = Instant::now();
            let outcome = outcome(body);
            let took = started.elapsed().as_millis();
            IS_COUNTING.store(false, Relaxed);
            let times = 1.0 + PEAK.load(Relaxed) as f64 / size;
            let met = if times <= TARGET { "met" } else { "MISSED" };
            println!(
                "| 1 MB of {format}, {what}: {outcome} | {took} ms | | | {times:.1} × its size | at most {TARGET} | {met} |"
            );
        }
    }
}
