//! A framed record's admission, beside the libraries that only decode it.

use std::hint::black_box;

use apache_avro::types::Value as Datum;
use gts_gateway_document::{Faults, NoFiles, Syntax, parse};
use gts_gateway_engine::route::Routes;
use gts_gateway_engine::{Context, EventLimits, Reader, Snapshot, admit, present};
use gts_gateway_event::EventRef;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Combine, Policies};
use gts_gateway_schema::{Catalog, Definition, Format, Formats, SubjectVersion};
use prost::Message;
use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, Value as Field};
use protox::file::{File, FileResolver};
use serde_json::{Value, json};

use crate::orders::Orders;
use crate::race::{Goal, race, report};

const PROTO: &str = "syntax = 'proto3';
message Order {
  string id = 1; int64 placed_at = 2; string currency = 3; Customer customer = 4;
  repeated Line lines = 5; string note = 6; int64 total = 7;
}
message Customer { string id = 1; string name = 2; string email = 3; string street = 4; string city = 5; bool is_member = 6; }
message Line { string sku = 1; string title = 2; int32 count = 3; int64 price = 4; double weight = 5; }";

/// The deny reads the last field, which is the most work.
const CONDITIONS: [(&str, &str); 2] = [
    ("", ""),
    (
        ", with a predicate",
        ", { deny: [emit, subscribe], match: 'gts.*', where: { total: { gt: 1000000 } } }",
    ),
];

fn order() -> Value {
    let line = |n: u32| json!({ "sku": format!("SKU-{:06}", 4711 * n), "title": "Stoneware mug, glazed, 350 ml", "count": n, "price": 1299 * n, "weight": 0.42 });
    json!({
        "id": "7a1d2f34-5678-49ab-9012-abcdef123456", "placed_at": 1_790_000_000_000_i64, "currency": "EUR",
        "customer": { "id": "c-20931", "name": "A Customer", "email": "customer@example.com", "street": "Example Street 12", "city": "Zürich", "is_member": true },
        "lines": (1..=15).map(line).collect::<Value>(), "note": "Leave it at the door, please.", "total": 155_880,
    })
}

fn descriptor() -> MessageDescriptor {
    struct Text;
    impl FileResolver for Text {
        fn open_file(&self, name: &str) -> Result<File, protox::Error> {
            File::from_source(name, PROTO)
        }
    }
    let mut compiler = protox::Compiler::with_file_resolver(Text);
    let pool = compiler.open_file("order.proto").unwrap().descriptor_pool();
    pool.get_message_by_name("Order").unwrap()
}

/// A value of the order in both formats.
fn encoded(kind: &Kind, value: &Value) -> (Field, Datum) {
    let (integer, text) = (
        || value.as_i64().unwrap(),
        || value.as_str().unwrap().to_owned(),
    );
    match (kind, value) {
        (_, Value::Array(items)) => {
            let (fields, datums) = items.iter().map(|item| encoded(kind, item)).unzip();
            (Field::List(fields), Datum::Array(datums))
        }
        (Kind::Message(of), _) => {
            let (mut message, mut record) = (DynamicMessage::new(of.clone()), Vec::new());
            for field in of.fields() {
                let (set, datum) = encoded(&field.kind(), &value[field.name()]);
                message.set_field(&field, set);
                record.push((field.name().to_owned(), datum));
            }
            (Field::Message(message), Datum::Record(record))
        }
        (Kind::Int32, _) => (Field::I32(integer() as i32), Datum::Int(integer() as i32)),
        (Kind::Int64, _) => (Field::I64(integer()), Datum::Long(integer())),
        (Kind::String, _) => (Field::String(text()), Datum::String(text())),
        (_, Value::Bool(flag)) => (Field::Bool(*flag), Datum::Boolean(*flag)),
        _ => (
            Field::F64(value.as_f64().unwrap()),
            Datum::Double(value.as_f64().unwrap()),
        ),
    }
}

fn avro_schema(kind: &Kind) -> Value {
    let Kind::Message(of) = kind else {
        return json!(match kind {
            Kind::Int32 => "int",
            Kind::Int64 => "long",
            Kind::Bool => "boolean",
            Kind::Double => "double",
            _ => "string",
        });
    };
    let fields = of.fields().map(|field| match avro_schema(&field.kind()) {
        items if field.is_list() => {
            json!({ "name": field.name(), "type": { "type": "array", "items": items } })
        }
        schema => json!({ "name": field.name(), "type": schema }),
    });
    json!({ "type": "record", "name": of.name(), "fields": fields.collect::<Value>() })
}

/// One schema with the id 1, which `app` may write and read. `more` holds further rules.
pub(crate) fn snapshot(format: Format, schema: &str, more: &str) -> Snapshot {
    let policies = format!(
        "principals: {{ app: {{ roles: [all] }} }}\nroles: {{ all: [{{ allow: [emit, subscribe], match: 'gts.*' }}{more}] }}"
    );
    let (files, faults) = (
        parse(&policies, Syntax::Yaml, "-".as_ref()).unwrap(),
        &mut Faults::default(),
    );
    let policies = Policies::compile(&files, Combine::default(), &NoFiles, &|_| Ok(()), faults);
    let id = IdBuf::parse("gts.abc.shop._.order.v1.1~").unwrap();
    let mut definition = Definition::from_text(id, format, schema).unwrap();
    definition.subject = Some(SubjectVersion {
        subject: "orders-value".into(),
        version: 1,
        schema_id: 1,
        guid: None,
    });
    let catalog = Catalog::new(Formats::Assert).extend([definition], faults);
    assert!(!faults.has_errors(), "{faults}");
    Snapshot::new(
        policies,
        Routes::default(),
        catalog,
        EventLimits::default(),
        false,
    )
}

fn compare(format: Format, schema: &str, record: &[u8], peer: &str, decode: &mut dyn FnMut()) {
    let event = EventRef {
        body: Some(record),
        ..EventRef::default()
    };
    let context = Context {
        topic: Some("orders"),
        ..Context::default()
    };
    for (label, rules) in CONDITIONS {
        let snapshot = snapshot(format, schema, rules);
        let app = snapshot.policies().principal("app");
        let [admitted, presented, decoded] = race([
            &mut || assert!(admit(&snapshot, &app, black_box(event), &context).is_ok()),
            &mut || {
                assert!(present(&snapshot, Reader::new(&app), black_box(event), &context).is_ok())
            },
            decode,
        ]);
        for (what, ours) in [("admitting", admitted), ("presenting", presented)] {
            let what = format!("{what} {} bytes of framed {format}{label}", record.len());
            report(&what, ours, peer, decoded, Goal::Faster(2.0));
        }
    }
}

pub(crate) fn admission(_: &Orders) {
    let (descriptor, frame) = (descriptor(), [0, 0, 0, 0, 1]);
    let kind = Kind::Message(descriptor.clone());
    let (message, datum) = encoded(&kind, &order());

    let text = avro_schema(&kind).to_string();
    let schema = apache_avro::Schema::parse_str(&text).unwrap();
    let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema).build();
    let body = writer.unwrap().write_value_to_vec(datum).unwrap();
    let reader = apache_avro::reader::datum::GenericDatumReader::builder(&schema)
        .build()
        .unwrap();
    let decode = &mut || drop(black_box(reader.read_value(&mut &*body).unwrap()));
    compare(
        Format::Avro,
        &text,
        &[&frame[..], &body].concat(),
        "`apache-avro` decoding",
        decode,
    );

    let body = message.as_message().unwrap().encode_to_vec();
    let decode = &mut || {
        drop(black_box(
            DynamicMessage::decode(descriptor.clone(), &*body).unwrap(),
        ))
    };
    let record = [&frame[..], &[0], &body].concat();
    compare(
        Format::Protobuf,
        PROTO,
        &record,
        "`prost-reflect` decoding",
        decode,
    );
}
