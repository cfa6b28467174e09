//! Random types, events and masks against a plain model that walks a tree.

use fastrand::Rng;

use super::random::{Records, Shape, TAGS, Tag, zigzag};
use super::*;

/// Weakest first.
const MASKS: [&str; 4] = ["{ keep_last: 3 }", "hash", "redact", "drop"];
const KEEP_LAST: usize = 0;
const HASH: usize = 1;
const REDACT: usize = 2;
const DROP: usize = 3;

struct Model<'a> {
    records: &'a Records,
    tags: Vec<(&'static str, usize)>,
    paths: Vec<(Vec<String>, usize)>,
    masked: Vec<Value>,
    kept: Vec<Value>,
}

/// A mask's path that the type has.
fn random_path(random: &mut Rng, records: &Records) -> Vec<String> {
    let (mut path, mut shape) = (Vec::new(), &Shape::Record(0));
    while path.is_empty() || random.u8(..4) > 0 {
        let (step, next) = match shape {
            Shape::Record(index) => {
                let n = random.usize(..records.0[*index].fields.len());
                (Some(format!("f{n}")), &records.0[*index].fields[n].shape)
            }
            Shape::List(of) => (
                random
                    .choice([None, Some("*"), Some("1")])
                    .unwrap()
                    .map(String::from),
                &**of,
            ),
            Shape::Map(of) => (random.choice(["*", "k1"]).map(String::from), &**of),
            _ => break,
        };
        path.extend(step);
        shape = next;
    }
    path
}

fn leads_to(path: &[String], place: &[String]) -> bool {
    let is_index = |step: &str| step.parse::<usize>().is_ok();
    match (path, place) {
        ([wanted, more @ ..], [step, rest @ ..]) if wanted == "*" || wanted == step => {
            leads_to(more, rest)
        }
        ([wanted, ..], [step, rest @ ..]) if is_index(step) && !is_index(wanted) => {
            leads_to(path, rest)
        }
        _ => path.is_empty() && place.is_empty(),
    }
}

/// Whether a value is absent, null or empty, in all its parts.
fn is_blank(value: &Value) -> bool {
    match value {
        Value::Object(members) => members
            .iter()
            .all(|(name, it)| !name.starts_with('k') && is_blank(it)),
        _ => [json!(null), json!(""), json!(0), json!(false), json!([])].contains(value),
    }
}

fn scalars(value: &Value) -> Vec<Value> {
    match value {
        Value::Array(items) => items.iter().flat_map(scalars).collect(),
        Value::Object(members) => members.values().flat_map(scalars).collect(),
        Value::Bool(_) => Vec::new(),
        _ => vec![value.clone()],
    }
}

impl Model<'_> {
    fn mask(&self, shape: &Shape, tag: Tag, place: &[String]) -> Option<usize> {
        let own = match shape {
            Shape::Record(index) => self.records.0[*index].tag,
            _ => None,
        };
        let has = |wanted: &str| [tag, own].into_iter().flatten().any(|it| it.0 == wanted);
        let by_tag = self.tags.iter().filter(|it| has(it.0)).map(|it| it.1);
        let by_path = self.paths.iter().filter(|it| leads_to(&it.0, place));
        by_tag.chain(by_path.map(|it| it.1)).max()
    }

    fn verify(
        &mut self,
        shape: &Shape,
        mask: Option<usize>,
        place: &[String],
        sent: &Value,
        view: &Value,
    ) {
        let at = |step: &dyn ToString| [place, &[step.to_string()]].concat();
        match (shape, mask) {
            (Shape::Record(index), None) => {
                for (n, field) in self.records.0[*index].fields.iter().enumerate() {
                    let name = format!("f{n}");
                    let mask = self.mask(&field.shape, field.tag, &at(&name));
                    match sent.get(&name) {
                        Some(sent) => {
                            self.verify(&field.shape, mask, &at(&name), sent, &view[&name])
                        }
                        None => assert!(is_blank(&view[&name]), "{place:?}.{name} appeared"),
                    }
                }
            }
            (Shape::Map(of), None) => {
                for (key, sent) in sent.as_object().unwrap() {
                    let mask = self.mask(of, None, &at(key));
                    assert_eq!(
                        view.get(key).is_none(),
                        mask == Some(DROP),
                        "{place:?}.{key}"
                    );
                    self.verify(of, mask, &at(key), sent, &view[key]);
                }
            }
            (Shape::List(of), None | Some(KEEP_LAST | HASH)) => {
                let mut items = view.as_array().unwrap().iter();
                for (index, sent) in sent.as_array().unwrap().iter().enumerate() {
                    let mask = mask.max(self.mask(of, None, &at(&index)));
                    let view = if mask == Some(DROP) {
                        &Value::Null
                    } else {
                        items.next().unwrap()
                    };
                    self.verify(of, mask, &at(&index), sent, view);
                }
                assert_eq!(items.next(), None, "{place:?}");
            }
            (_, None) => {
                assert_eq!(view, sent, "{place:?}");
                self.kept.extend(scalars(sent));
            }
            (_, Some(mask)) => {
                let (text, last) = (
                    sent.as_str().unwrap_or_default(),
                    sent.as_i64().unwrap_or(0) % 1000,
                );
                let is_right = match (shape, mask) {
                    (Shape::Text, KEEP_LAST) => *view == "*".repeat(11) + text.get(12..).unwrap(),
                    (Shape::Text, HASH) => view.as_str().is_some_and(|it| it.len() == 64),
                    (Shape::Text, REDACT) => view == "REDACTED",
                    (Shape::Integer, KEEP_LAST) => view == last,
                    (Shape::Integer, HASH) => view.as_u64().is_some_and(|it| it > 0),
                    _ => is_blank(view),
                };
                assert!(is_right, "{place:?} under {}: {view}", MASKS[mask]);
                self.masked.extend(scalars(sent));
            }
        }
    }

    fn masks(&self) -> String {
        let tags = self
            .tags
            .iter()
            .map(|(tag, with)| format!("{{ tag: {tag}, with: {} }}", MASKS[*with]));
        let paths = (self.paths.iter()).map(|(path, with)| {
            format!("{{ path: '{}', with: {} }}", path.join("."), MASKS[*with])
        });
        tags.chain(paths).collect::<Vec<_>>().join(", ")
    }
}

fn text(scalar: &Value) -> String {
    scalar
        .as_str()
        .map_or_else(|| scalar.to_string(), String::from)
}

/// Runs one seed, and returns how many values were masked and how many were kept.
fn run(format: Format, seed: u64) -> [usize; 2] {
    let random = &mut Rng::with_seed(seed);
    let (records, root) = (Records::new(random), Shape::Record(0));
    let mut model = Model {
        records: &records,
        tags: TAGS[random.usize(..2)..]
            .iter()
            .map(|tag| (*tag, random.usize(..4)))
            .collect(),
        paths: (0..random.u8(..3))
            .map(|_| (random_path(random, &records), random.usize(..4)))
            .collect(),
        masked: Vec::new(),
        kept: Vec::new(),
    };
    let (minor, accepted) = (random.u8(..2), [USER, USER_1_1][random.usize(..2)]);
    let schemas = [0, 1].map(|minor| records.definition(format, minor)).into();
    let snapshot = valid(load(schemas, &hide(&model.masks()), accepted, ROUTE));
    assert!(
        !crate::review(&snapshot)
            .iter()
            .any(|fault| fault.message.contains("the path"))
    );
    let delivered = snapshot
        .catalog()
        .get(IdBuf::parse(accepted).unwrap().as_id())
        .unwrap();
    for _ in 0..4 {
        let sent = records.value(random, &root, 0);
        let mut event = event(
            [USER, USER_1_1][usize::from(minor)],
            records.body(format, minor, &sent, random),
        );
        let mut any = || random.choice(scalars(&sent)).unwrap_or(json!("none"));
        let (key, linked) = (any(), any());
        event.key = Some(text(&key).into());
        event
            .headers
            .push(Header::new("link", format!("/to/{}", text(&linked))));

        let view = view(&snapshot, &event);
        let body = view.body.as_ref().unwrap();
        let fields = match delivered.is_json() {
            true => String::from_utf8(body.to_vec()).unwrap(),
            false => delivered.decode(body).unwrap().unwrap(),
        };
        let fields = serde_json::from_str(&fields).unwrap();
        assert!(
            !delivered.is_json() || delivered.validate_value(&fields).is_ok(),
            "{fields}"
        );
        model.verify(&root, None, &[], &sent, &fields);

        let headers = view.headers.iter().flat_map(|header| &header.value);
        let all: Vec<u8> = [body]
            .into_iter()
            .chain(&view.key)
            .chain(headers)
            .flatten()
            .copied()
            .collect();
        for secret in &model.masked {
            for bytes in [text(secret).into_bytes()]
                .into_iter()
                .chain(secret.as_i64().map(zigzag))
            {
                assert!(
                    !all.windows(bytes.len()).any(|it| it == bytes),
                    "{secret} is in the view"
                );
            }
        }
        assert!(!model.kept.contains(&key) || view.key == event.key);
        assert!(!model.kept.contains(&linked) || view.headers[..] == event.headers[1..]);
    }
    [model.masked.len(), model.kept.len()]
}

#[test]
fn a_masked_value_is_nowhere_in_the_view_and_every_other_value_is_unchanged() {
    let seeds = std::env::var("GTS_MASK_SEEDS").map_or(120, |count| count.parse().unwrap());
    for format in [
        Format::JsonSchema,
        Format::JsonStructure,
        Format::Avro,
        Format::Protobuf,
    ] {
        let (mut masked, mut kept) = (0, 0);
        for seed in 0..seeds {
            let counts = std::panic::catch_unwind(|| run(format, seed));
            let counts = counts.unwrap_or_else(|_| panic!("{format}, seed {seed}"));
            (masked, kept) = (masked + counts[0], kept + counts[1]);
        }
        assert!(
            masked > 1000 && kept > 1000,
            "{format}: {masked} masked, {kept} kept"
        );
    }
}
