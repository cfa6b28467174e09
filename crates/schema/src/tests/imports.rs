//! Schemas that import registered types, or carry documents along.

use gts_gateway_id::IdBuf;

use super::*;
use crate::{Format, Import, Include, Rules, compare};

fn name(short: &str) -> IdBuf {
    IdBuf::parse(&format!("gts.t.p.n.{short}~")).unwrap()
}

fn define(short: &str, format: Format, text: &str, imports: &[(&str, &str)]) -> Definition {
    let mut definition = Definition::from_text(name(short), format, text).unwrap();
    let import = |(path, short): &(&str, &str)| Import {
        name: (*path).to_owned(),
        id: name(short),
    };
    definition.imports = imports.iter().map(import).collect();
    definition
}

fn proto(short: &str, text: &str, imports: &[(&str, &str)]) -> Definition {
    let text = format!("syntax = 'proto3';\n{text}");
    define(short, Format::Protobuf, &text, imports)
}

fn avro(short: &str, schema: Value, imports: &[(&str, &str)]) -> Definition {
    define(short, Format::Avro, &schema.to_string(), imports)
}

fn json_schema(short: &str, schema: Value, imports: &[(&str, &str)]) -> Definition {
    define(short, Format::JsonSchema, &schema.to_string(), imports)
}

fn record(name: &str, fields: &[(&str, Value)]) -> Value {
    let field = |(name, of): &(&str, Value)| json!({"name": name, "type": of});
    json!({"type": "record", "name": name, "fields": fields.iter().map(field).collect::<Vec<_>>()})
}

fn compile(definitions: impl IntoIterator<Item = Definition>) -> (Catalog, String) {
    let mut faults = Faults::default();
    let catalog = Catalog::default().extend(definitions, &mut faults);
    (catalog, faults.to_string())
}

fn valid(definitions: impl IntoIterator<Item = Definition>) -> Catalog {
    let (catalog, faults) = compile(definitions);
    assert!(catalog.types().all(|it| !it.is_faulty()), "{faults}");
    catalog
}

fn get(catalog: &Catalog, short: &str) -> Arc<Type> {
    type_of(catalog, name(short).as_str())
}

fn decoded(catalog: &Catalog, short: &str, body: &[u8]) -> String {
    get(catalog, short).decode(body).unwrap().unwrap()
}

fn shop() -> [Definition; 3] {
    [
        proto(
            "order.v1.0",
            "import 'shop/money.proto'; message Order { Money total = 1; }",
            &[("shop/money.proto", "money.v1.0")],
        ),
        proto(
            "money.v1.0",
            "import 'unit.proto'; message Money { int32 cents = 1; Unit unit = 2; }",
            &[("unit.proto", "unit.v1.0")],
        ),
        proto("unit.v1.0", "enum Unit { XTS = 0; EUR = 1; }", &[]),
    ]
}

#[test]
fn a_type_is_compiled_again_when_an_import_of_its_import_arrives() {
    let [order, money, unit] = shop();
    let (catalog, faults) = compile([order, money]);
    assert!(
        faults.contains(
            "line 2: `shop/money.proto` cannot be imported: gts.t.p.n.unit.v1.0~ is not registered"
        ),
        "{faults}"
    );
    assert_eq!(get(&catalog, "order.v1.0").missing(), [name("unit.v1.0")]);

    let catalog = catalog.extend([unit], &mut Faults::default());
    assert_eq!(
        decoded(&catalog, "order.v1.0", &[10, 4, 8, 7, 16, 1]),
        r#"{"total":{"cents":7,"unit":"EUR"}}"#
    );
    let unit = get(&catalog, "unit.v1.0");
    assert!(!unit.is_faulty());
    assert!(format!("{:?}", unit.decode(&[])).contains("can only be imported"));
}

#[test]
fn bad_imports_are_refused_with_their_cause() {
    let importing = |short, target| {
        proto(
            short,
            "import 'x.proto'; message M {}",
            &[("x.proto", target)],
        )
    };
    let chain = (0..40).map(|n| {
        let next = format!("a.v{}", n + 1);
        proto(&format!("a.v{n}"), "message M {}", &[("x.proto", &next)])
    });
    for (definitions, cause) in [
        (
            vec![importing("a.v1", "b.v1"), importing("b.v1", "a.v1")],
            "cycle: gts.t.p.n.a.v1~ -> gts.t.p.n.b.v1~ -> gts.t.p.n.a.v1~",
        ),
        (
            vec![importing("a.v1", "b.v1"), avro("b.v1", json!("int"), &[])],
            "gts.t.p.n.b.v1~ is in Avro",
        ),
        (
            vec![importing("a.v1", "b.v1"), proto("b.v1", "\nmessage {", &[])],
            "in the import `x.proto`, line 3",
        ),
        (chain.collect(), "nested over 32 deep"),
        (
            vec![avro("a.v1", record("A", &[("b", json!("B"))]), &[])],
            "unknown type `B`",
        ),
        (
            vec![json_schema(
                "a.v1",
                json!({"$ref": "b.json"}),
                &[("b.json", "b.v1")],
            )],
            "it stands for gts.t.p.n.b.v1~, and no such type is registered",
        ),
    ] {
        let (catalog, faults) = compile(definitions);
        assert!(faults.contains(cause), "{cause}: {faults}");
        assert!(get(&catalog, "a.v1").is_faulty());
    }
}

#[test]
fn a_proto_file_is_found_by_its_identifier_and_under_two_paths() {
    let mut order = proto(
        "order.v1",
        "import 'shop/gts.t.p.n.unit.v1~.proto'; import 'line.proto';
         message Order { Unit unit = 1; Line line = 2; }",
        &[("unit.proto", "unit.v1.0")],
    );
    let line = "syntax = 'proto3'; import 'unit.proto'; message Line { Unit unit = 1; }";
    order.includes.push(Include::new("line.proto", line));
    let targets: Vec<_> = order.references().into_iter().map(|it| it.1).collect();
    assert_eq!(targets.len(), 2);
    assert!(targets.contains(&name("unit.v1")) && targets.contains(&name("unit.v1.0")));
    let catalog = valid(shop().into_iter().chain([order]));
    assert_eq!(
        decoded(&catalog, "order.v1", &[8, 1, 18, 2, 8, 1]),
        r#"{"unit":"EUR","line":{"unit":"EUR"}}"#
    );
}

#[test]
fn an_extension_of_an_imported_message_is_a_field() {
    let mut order = define(
        "order.v1",
        Format::Protobuf,
        "import 'base.proto'; message Order { optional Base base = 1; }
         extend Base { optional int32 extra = 5; }",
        &[],
    );
    let base = "message Base { extensions 5 to 9; }";
    order.includes.push(Include::new("base.proto", base));
    assert_eq!(
        decoded(&valid([order]), "order.v1", &[10, 2, 40, 3]),
        r#"{"base":{"extra":3}}"#
    );
}

#[test]
fn avro_names_resolve_through_imports_in_their_own_namespaces() {
    let unit = json!({"type": "enum", "name": "Unit", "symbols": ["XTS", "EUR"]});
    let hash = json!({"type": "fixed", "name": "Hash", "size": 1});
    let money = record("pay.Money", &[("unit", json!("Unit")), ("hash", hash)]);
    let order = record(
        "shop.Order",
        &[
            ("hash", json!("pay.Hash")),
            ("net", json!("pay.Money")),
            ("tax", json!(["null", "pay.Money"])),
        ],
    );
    let catalog = valid([
        avro("order.v1", order, &[("pay.Money", "money.v1")]),
        avro("money.v1", money, &[("Unit", "unit.v1")]),
        avro("unit.v1", unit, &[]),
    ]);
    let event: Value =
        serde_json::from_str(&decoded(&catalog, "order.v1", b"a\x02b\x02\x00c")).unwrap();
    assert_eq!(event["net"]["unit"], "EUR");
    assert_eq!(event["tax"]["unit"], "XTS");
}

#[test]
fn compatibility_and_casts_see_through_imports() {
    let order = record("Order", &[("total", json!("Money"))]);
    let mut wider = record("Money", &[("cents", json!("int")), ("tax", json!("int"))]);
    wider["fields"][1]["default"] = json!(2);
    let catalog = valid([
        avro(
            "money.v1.0",
            record("Money", &[("cents", json!("int"))]),
            &[],
        ),
        avro("money.v1.1", wider, &[]),
        avro(
            "money.v1.2",
            record("Money", &[("cents", json!("string"))]),
            &[],
        ),
        avro("order.v1.0", order.clone(), &[("Money", "money.v1.0")]),
        avro("order.v1.1", order.clone(), &[("Money", "money.v1.1")]),
        avro("order.v1.2", order, &[("Money", "money.v1.2")]),
        json_schema("code.v1.0", json!({"type": "string"}), &[]),
        json_schema("code.v1.1", json!({"type": "integer"}), &[]),
        json_schema(
            "a.v1.0",
            json!({"$ref": "c.json"}),
            &[("c.json", "code.v1.0")],
        ),
        json_schema(
            "a.v1.1",
            json!({"$ref": "c.json"}),
            &[("c.json", "code.v1.1")],
        ),
    ]);
    let backward = |old, new| {
        let report = compare(&get(&catalog, old), &get(&catalog, new), Rules::Spec);
        report.unwrap().backward
    };
    assert!(backward("order.v1.0", "order.v1.1"));
    assert!(!backward("order.v1.0", "order.v1.2"));
    assert!(!backward("a.v1.0", "a.v1.1"));

    let (old, new) = (get(&catalog, "order.v1.0"), get(&catalog, "order.v1.1"));
    let cast = old
        .own_schema()
        .unwrap()
        .cast_plan(new.own_schema().unwrap());
    assert_eq!(cast.unwrap().apply(&[6]).unwrap().0, [6, 4]);
}

#[test]
fn a_json_reference_is_found_by_its_name_or_its_url() {
    for (own_id, written, import) in [
        (None, "code.json", "code.json"),
        (None, "./code.json#", "code.json"),
        (None, "Code Name", "Code Name"),
        (None, "https://a.test/code", "https://a.test/code#"),
        (
            Some("https://a.test/x/order"),
            "../code",
            "https://a.test/code",
        ),
        (Some("https://a.test/order"), "https://a.test/code", "code"),
    ] {
        let mut order = json!({"properties": {"code": {"$ref": written}}});
        if let Some(id) = own_id {
            order["$id"] = json!(id);
        }
        let catalog = valid([
            json_schema("order.v1", order, &[(import, "code.v1")]),
            json_schema("code.v1", json!({"type": "string"}), &[]),
        ]);
        let order = get(&catalog, "order.v1");
        assert!(accepts(&order, r#"{"code": "a"}"#), "{written}");
        assert!(!accepts(&order, r#"{"code": 1}"#), "{written}");
    }
}

#[test]
fn a_reference_in_an_include_is_relative_to_that_include() {
    let both =
        json!({"properties": {"a": {"$ref": "lib/a.json#/$defs/a"}, "b": {"$ref": "b.json"}}});
    let mut order = json_schema("order.v1", both, &[]);
    order.includes = vec![
        Include::new("lib/a.json", r#"{"$defs": {"a": {"$ref": "b.json"}}}"#),
        Include::new("lib/b.json", r#"{"type": "string"}"#),
        Include::new("b.json", r#"{"type": "integer"}"#),
    ];
    let mut changed = order.clone();
    changed.includes[2] = Include::new("b.json", r#"{"type": 7}"#);
    assert!(order.same_text(&changed) && !order.same_content(&changed));
    let (_, faults) = compile([changed]);
    assert!(faults.contains("in `b.json` at /type"), "{faults}");

    let order = get(&valid([order]), "order.v1");
    assert!(accepts(&order, r#"{"a": "x", "b": 1}"#));
    assert_eq!(violations(&order, r#"{"a": 1, "b": "x"}"#).len(), 2);
}
