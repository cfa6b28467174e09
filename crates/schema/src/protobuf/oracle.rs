//! Generated schemas and bodies against `prost-reflect`.

use fastrand::Rng;
use prost::Message;
use prost_reflect::{DynamicMessage, Kind, MessageDescriptor, Value};

use super::{Cast, Protobuf, decode};
use crate::formats::testing::assert_selections_agree;
use crate::language::attributes::Attributes;

const KINDS: [&str; 13] = [
    "int32", "int64", "uint32", "uint64", "sint32", "sint64", "fixed32", "sfixed64", "bool",
    "string", "bytes", "E", "M",
];

/// The declaration of field `number`, or nothing.
fn field(random: &mut Rng, number: usize) -> String {
    let kind = random.choice(KINDS).unwrap();
    match random.u8(..6) {
        0 => String::new(),
        1 => format!("repeated {kind} f{number} = {number};"),
        2 => format!("map<string, {kind}> f{number} = {number};"),
        _ => format!("optional {kind} f{number} = {number};"),
    }
}

fn compile(syntax: u8, fields: &[String]) -> Protobuf {
    let text = format!(
        "syntax = 'proto{syntax}'; message M {{ {} }} enum E {{ A = 0; B = 1; }}",
        fields.join(" ")
    );
    Protobuf::compile(&text, None, &[]).unwrap()
}

fn value(random: &mut Rng, kind: &Kind, depth: usize) -> Value {
    let bits = random.i64(..) >> random.u32(..64);
    match kind {
        Kind::Int32 | Kind::Sint32 => Value::I32(bits as i32),
        Kind::Uint32 | Kind::Fixed32 => Value::U32(bits as u32),
        Kind::Uint64 => Value::U64(bits as u64),
        Kind::Bool => Value::Bool(random.bool()),
        Kind::String => Value::String(format!("é{}", bits % 100)),
        Kind::Bytes => Value::Bytes(vec![bits as u8].into()),
        Kind::Enum(_) => Value::EnumNumber(random.i32(0..2)),
        Kind::Message(of) => Value::Message(message(random, of, depth + 1)),
        _ => Value::I64(bits),
    }
}

fn message(random: &mut Rng, of: &MessageDescriptor, depth: usize) -> DynamicMessage {
    let mut message = DynamicMessage::new(of.clone());
    for field in of.fields().filter(|_| depth < 3) {
        let set = match field.kind() {
            _ if random.u8(..4) == 0 => continue,
            Kind::Message(entry) if field.is_map() => {
                let item = value(random, &entry.map_entry_value_field().kind(), depth);
                Value::Map([(prost_reflect::MapKey::String("k".into()), item)].into())
            }
            kind if field.is_list() => {
                Value::List((0..2).map(|_| value(random, &kind, depth)).collect())
            }
            kind => value(random, &kind, depth),
        };
        message.set_field(&field, set);
    }
    message
}

#[test]
fn a_cast_without_risks_works_and_keeps_what_both_declare() {
    let (mut random, mut kept) = (Rng::with_seed(1), 0);
    for round in 0..300 {
        let before: Vec<_> = (1..6).map(|number| field(&mut random, number)).collect();
        let mut after = before.clone();
        after[round % 5] = field(&mut random, round % 5 + 1);
        let syntax = random.u8(2..4);
        let (old, new) = (compile(syntax, &before), compile(syntax, &after));
        let cast = Cast::plan(&old, &new).unwrap();
        for _ in (0..10).filter(|_| cast.risks().is_empty()) {
            let sent = message(&mut random, &old.message, 0);
            let result = cast.apply(&sent.encode_to_vec());
            let (body, _) = result.unwrap_or_else(|why| panic!("{before:?} {after:?}: {why:?}"));
            let read = DynamicMessage::decode(new.message.clone(), &*body).unwrap();
            for (field, value) in sent.fields() {
                let declaration = &before[field.number() as usize - 1];
                if after.contains(declaration) && !declaration.contains('M') {
                    assert_eq!(
                        read.get_field_by_number(field.number()).as_deref(),
                        Some(value)
                    );
                    kept += 1;
                }
            }
        }
    }
    assert!(kept > 1_000, "{kept}");
}

#[test]
fn no_body_is_valid_that_the_library_cannot_read() {
    let (mut random, mut verdicts) = (Rng::with_seed(2), [0; 2]);
    for _ in 0..100 {
        let fields: Vec<_> = (1..6).map(|number| field(&mut random, number)).collect();
        let schema = compile(random.u8(2..4), &fields);
        let good = message(&mut random, &schema.message, 0).encode_to_vec();
        // Two messages in a row are one, merged.
        let twice = [
            good.clone(),
            message(&mut random, &schema.message, 0).encode_to_vec(),
        ]
        .concat();
        let whole = schema.decode(&twice, twice.len()).unwrap().unwrap();
        assert_selections_agree(&whole, |it| {
            schema.decode_selected(&twice, &schema.narrow(it)).unwrap()
        });
        for _ in (0..50).filter(|_| !good.is_empty()) {
            let mut body = good.clone();
            body[random.usize(..good.len())] = random.u8(..);
            let is_valid = schema.decode(&body, body.len()).is_ok();
            let slowly = decode::by_descriptors(&schema, &body, &mut Attributes::disabled());
            assert_eq!(is_valid, slowly.is_ok(), "{fields:?} {body:?}: {slowly:?}");
            let read = DynamicMessage::decode(schema.message.clone(), &*body);
            assert!(!is_valid || read.is_ok(), "{fields:?} {body:?}: {read:?}");
            verdicts[usize::from(is_valid)] += 1;
        }
    }
    assert!(verdicts.iter().all(|count| *count > 500), "{verdicts:?}");
}
