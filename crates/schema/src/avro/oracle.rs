//! Generated schemas and bodies against `apache-avro`.

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Datum;
use apache_avro::writer::datum::GenericDatumWriter;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::formats::testing::assert_selections_agree;
use crate::formats::{CompiledSchema, Format, testing};

const PRIMITIVES: [&str; 7] = [
    "boolean", "int", "long", "float", "double", "string", "bytes",
];

/// A type, and a default for it. `name` keeps its named types apart from all others.
fn any_type(random: &mut Rng, name: &str, depth: usize) -> (Value, Value) {
    let inner = |random: &mut Rng| any_type(random, &format!("{name}x"), depth + 1).0;
    match random.u8(..if depth < 2 { 12 } else { 7 }) {
        6 => {
            let symbols = &["A", "B", "C"][..random.usize(1..4)];
            (
                json!({"type": "enum", "name": name, "symbols": symbols}),
                json!("A"),
            )
        }
        7 => (json!({"type": "array", "items": inner(random)}), json!([])),
        8 => (json!({"type": "map", "values": inner(random)}), json!({})),
        9 => match inner(random) {
            Value::Array(union) => (union.into(), Value::Null),
            other => (json!(["null", other]), Value::Null),
        },
        10 | 11 => {
            let fields = [0, 1].map(|n| field(random, &format!("{name}_{n}"), depth + 1));
            let default = fields.iter().map(|(field, default)| {
                (field["name"].as_str().unwrap().to_owned(), default.clone())
            });
            let default = Value::Object(default.collect());
            (record(name, fields.map(|it| it.0).into()), default)
        }
        _ => match random.choice(PRIMITIVES).unwrap() {
            "boolean" => (json!("boolean"), json!(true)),
            text @ ("string" | "bytes") => (json!(text), json!("d")),
            number => (json!(number), json!(7)),
        },
    }
}

fn field(random: &mut Rng, name: &str, depth: usize) -> (Value, Value) {
    let (of, default) = any_type(random, &name.to_uppercase(), depth);
    let mut field = json!({"name": name.to_lowercase(), "type": of});
    if random.bool() {
        field["default"] = default.clone();
    }
    (field, default)
}

fn record(name: &str, fields: Vec<Value>) -> Value {
    json!({"type": "record", "name": name, "fields": fields})
}

fn datum(random: &mut Rng, of: &Schema) -> Datum {
    let bits = random.i64(..) >> random.u32(..64);
    let count = random.usize(..3);
    match of {
        Schema::Null => Datum::Null,
        Schema::Boolean => Datum::Boolean(random.bool()),
        Schema::Int => Datum::Int(bits as i32),
        Schema::Long => Datum::Long(bits),
        Schema::Float => Datum::Float(bits as f32),
        Schema::Double => Datum::Double(bits as f64),
        Schema::String => Datum::String(format!("é{}", bits % 100)),
        Schema::Bytes => Datum::Bytes(vec![bits as u8]),
        Schema::Enum(of) => {
            let index = random.usize(..of.symbols.len());
            Datum::Enum(index as u32, of.symbols[index].clone())
        }
        Schema::Array(of) => Datum::Array((0..count).map(|_| datum(random, &of.items)).collect()),
        // The library writes a map in no fixed order, so one entry keeps the bytes seeded.
        Schema::Map(of) => Datum::Map([("k".to_owned(), datum(random, &of.types))].into()),
        Schema::Union(of) => {
            let index = random.usize(..of.variants().len());
            Datum::Union(index as u32, datum(random, &of.variants()[index]).into())
        }
        Schema::Record(of) => {
            let fields = of.fields.iter();
            Datum::Record(
                fields
                    .map(|it| (it.name.clone(), datum(random, &it.schema)))
                    .collect(),
            )
        }
        other => panic!("{other:?} is not generated"),
    }
}

fn compile(fields: &[Value]) -> (CompiledSchema, Schema) {
    let mut schema = record("R", fields.into());
    // A bare datum that starts with a zero can also read as a Confluent frame.
    schema["gts-framing"] = json!("binary");
    let ours = testing::compile(Format::Avro, &schema.to_string());
    (ours, Schema::parse(schema).unwrap())
}

fn write(schema: &Schema, datum: Datum) -> Vec<u8> {
    let writer = GenericDatumWriter::builder(schema).build().unwrap();
    writer.write_value_to_vec(datum).unwrap()
}

/// What the library reads, if it reads all of `body`.
fn read(schema: &Schema, mut body: &[u8]) -> Option<Datum> {
    let reader = GenericDatumReader::builder(schema).build().unwrap();
    reader
        .read_value(&mut body)
        .ok()
        .filter(|_| body.is_empty())
}

fn fields(random: &mut Rng) -> Vec<Value> {
    (0..4)
        .map(|n| field(random, &format!("f{n}"), 0).0)
        .collect()
}

#[test]
fn a_cast_without_risks_works_and_keeps_what_both_declare() {
    let (mut random, mut kept, mut promoted) = (Rng::with_seed(1), 0, 0);
    for round in 0..400 {
        let before = fields(&mut random);
        let mut after = before.clone();
        match round % 4 {
            0 => after.push(field(&mut random, "added", 0).0),
            1 => drop(after.remove(0)),
            _ => after[0] = field(&mut random, "f0", 0).0,
        }
        random.shuffle(&mut after);
        let ((old, writer), (new, reader)) = (compile(&before), compile(&after));
        let Some(cast) = old.cast_plan(&new).ok().filter(|it| it.risks().is_empty()) else {
            continue;
        };
        for _ in 0..5 {
            let sent = datum(&mut random, &writer);
            let result = cast.apply(&write(&writer, sent.clone()));
            let (body, _) = result.unwrap_or_else(|why| panic!("{before:?} {after:?}: {why}"));
            let got = read(&reader, &body).unwrap_or_else(|| panic!("{before:?} {after:?}"));
            // The library resolves less than the specification allows, but never otherwise.
            if let Ok(resolved) = sent.clone().resolve(&reader) {
                assert_eq!(got, resolved, "{before:?} {after:?}");
                promoted += usize::from(round % 4 > 1);
            }
            let (Datum::Record(sent), Datum::Record(got)) = (sent, got) else {
                panic!("the root is a record");
            };
            for (field, _) in sent.iter().zip(&before).filter(|it| after.contains(it.1)) {
                assert!(got.contains(field), "{field:?} in {before:?} {after:?}");
                kept += 1;
            }
        }
    }
    assert!(kept > 2_000 && promoted > 50, "{kept} {promoted}");
}

#[test]
fn no_body_is_valid_that_the_library_cannot_read() {
    let (mut random, mut verdicts) = (Rng::with_seed(2), [0; 2]);
    for _ in 0..100 {
        let fields = fields(&mut random);
        let (ours, theirs) = compile(&fields);
        let good = write(&theirs, datum(&mut random, &theirs));
        let whole = ours.decode(&good).unwrap().unwrap();
        assert_selections_agree(&whole, |it| ours.decode_selected(&good, it).unwrap());
        for _ in 0..50 {
            let mut body = good.clone();
            body[random.usize(..good.len())] = random.u8(..);
            let is_valid = ours.decode(&body).is_ok();
            assert!(
                !is_valid || read(&theirs, &body).is_some(),
                "{fields:?} {body:?}"
            );
            verdicts[usize::from(is_valid)] += 1;
        }
    }
    assert!(verdicts.iter().all(|count| *count > 500), "{verdicts:?}");
}
