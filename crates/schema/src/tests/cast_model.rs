//! The splicing cast against a plain one that rebuilds a tree.

use fastrand::Rng;
use gts_gateway_event::json::compact;

use super::*;

/// Each name with a way to write it.
const NAMES: [(&str, &str); 4] = [
    ("a", r#""a""#),
    ("b", r#""\u0062""#),
    ("c\"", r#""c\"""#),
    ("d", r#""d""#),
];
const LEAVES: [&str; 7] = [
    "9007199254740993",
    "1.50",
    "-0",
    "1E+400",
    r#""\u00e9 ,}""#,
    "null",
    "true",
];

#[derive(Clone)]
enum Shape {
    Any,
    List(Box<Shape>),
    Record { fields: Vec<Field>, is_closed: bool },
}

#[derive(Clone)]
struct Field {
    name: &'static str,
    shape: Shape,
    has_default: bool,
    is_required: bool,
}

/// A JSON value that keeps the text of its leaves and keys.
#[derive(Clone)]
enum Tree {
    Leaf(String),
    List(Vec<Tree>),
    Record(Vec<(&'static str, String, Tree)>),
}

/// A shape with the outline of `like`, as another minor would have.
fn shape(random: &mut Rng, like: Option<&Shape>, depth: usize) -> Shape {
    let kind = match like {
        Some(Shape::Any) => 0,
        Some(Shape::List(_)) => 1,
        Some(Shape::Record { .. }) => 2,
        None if depth == 0 => 0,
        None => random.u8(if depth == 3 { 2..3 } else { 0..3 }),
    };
    match (kind, like) {
        (0, _) => Shape::Any,
        (1, Some(Shape::List(item))) => Shape::List(Box::new(shape(random, Some(item), depth - 1))),
        (1, _) => Shape::List(Box::new(shape(random, None, depth - 1))),
        _ => {
            let mut fields = Vec::new();
            for (name, _) in NAMES {
                if random.u8(..3) > 0 {
                    let shape = shape(
                        random,
                        like.and_then(|like| field(like, name))
                            .map(|field| &field.shape),
                        depth - 1,
                    );
                    fields.push(Field {
                        name,
                        has_default: matches!(shape, Shape::Any) && random.bool(),
                        shape,
                        is_required: random.u8(..8) == 0,
                    });
                }
            }
            Shape::Record {
                fields,
                is_closed: random.bool(),
            }
        }
    }
}

fn field<'a>(shape: &'a Shape, name: &str) -> Option<&'a Field> {
    let Shape::Record { fields, .. } = shape else {
        return None;
    };
    fields.iter().find(|field| field.name == name)
}

fn schema(shape: &Shape) -> Value {
    match shape {
        Shape::Any => json!({}),
        Shape::List(item) => json!({"type": "array", "items": schema(item)}),
        Shape::Record { fields, is_closed } => {
            let property = |field: &Field| {
                (
                    field.name,
                    if field.has_default {
                        json!({"default": [7]})
                    } else {
                        json!({"allOf": [schema(&field.shape)]})
                    },
                )
            };
            let required: Vec<&str> = fields
                .iter()
                .filter(|field| field.is_required)
                .map(|field| field.name)
                .collect();
            let properties: Value = fields.iter().map(property).collect();
            json!({"type": "object", "properties": properties, "required": required, "additionalProperties": !is_closed})
        }
    }
}

fn tree(random: &mut Rng, shape: &Shape) -> Tree {
    match shape {
        Shape::Any => Tree::Leaf(LEAVES[random.usize(..LEAVES.len())].to_owned()),
        Shape::List(item) => Tree::List((0..random.u8(..3)).map(|_| tree(random, item)).collect()),
        Shape::Record { is_closed, .. } => {
            let mut members = Vec::new();
            for (name, key) in NAMES {
                let declared = field(shape, name);
                if declared.map_or(!is_closed && random.u8(..4) == 0, |field| {
                    field.is_required || random.u8(..4) > 0
                }) {
                    members.push((
                        name,
                        key.to_owned(),
                        tree(random, declared.map_or(&Shape::Any, |field| &field.shape)),
                    ));
                }
            }
            random.shuffle(&mut members);
            Tree::Record(members)
        }
    }
}

fn text(tree: &Tree, gap: &mut dyn FnMut() -> &'static str) -> String {
    let (open, parts, close): (_, Vec<String>, _) = match tree {
        Tree::Leaf(leaf) => return leaf.clone(),
        Tree::List(items) => (
            '[',
            items
                .iter()
                .map(|item| format!("{}{}{}", gap(), text(item, gap), gap()))
                .collect(),
            ']',
        ),
        Tree::Record(members) => (
            '{',
            members
                .iter()
                .map(|(_, key, value)| {
                    format!(
                        "{}{key}{}:{}{}{}",
                        gap(),
                        gap(),
                        gap(),
                        text(value, gap),
                        gap()
                    )
                })
                .collect(),
            '}',
        ),
    };
    format!("{open}{}{}{close}", parts.join(","), gap())
}

fn plain_cast(tree: &Tree, from: &Shape, to: &Shape, filled: &mut bool) -> Tree {
    match (tree, from, to) {
        (Tree::List(items), Shape::List(from), Shape::List(to)) => Tree::List(
            items
                .iter()
                .map(|item| plain_cast(item, from, to, filled))
                .collect(),
        ),
        (Tree::Record(members), _, Shape::Record { fields, is_closed }) => {
            let mut cast = Vec::new();
            for (name, key, value) in members {
                match (field(from, name), field(to, name)) {
                    (Some(from), Some(to)) => cast.push((
                        *name,
                        key.clone(),
                        plain_cast(value, &from.shape, &to.shape, filled),
                    )),
                    (None, to) if to.is_some() || !is_closed => {
                        cast.push((*name, key.clone(), value.clone()))
                    }
                    _ => {}
                }
            }
            for field in fields.iter().filter(|field| {
                field.has_default && members.iter().all(|(name, ..)| *name != field.name)
            }) {
                cast.push((
                    field.name,
                    json!(field.name).to_string(),
                    Tree::Leaf("[7]".to_owned()),
                ));
                *filled = true;
            }
            Tree::Record(cast)
        }
        _ => tree.clone(),
    }
}

#[test]
fn splicing_gives_what_a_tree_based_cast_gives() {
    let mut random = Rng::with_seed(3);
    let (mut changed, mut failed) = (0, 0);
    for _ in 0..300 {
        let from = shape(&mut random, None, 3);
        let to = shape(&mut random, Some(&from), 3);
        let (catalog, source, target) = minors(&schema(&from), &schema(&to));
        let plan = catalog.cast_plan(&source, &target).unwrap();
        for _ in 0..20 {
            let tree = tree(&mut random, &from);
            let event = text(&tree, &mut || ["", "", " ", "\n\t"][random.usize(..4)]);
            assert!(accepts(&source, &event), "{event}");
            let mut filled = false;
            let expected = text(&plain_cast(&tree, &from, &to, &mut filled), &mut || "");
            let cast = plan
                .apply_json(scan(event.as_bytes()).unwrap().root(), &[])
                .ok();
            let found = cast.map(|cast| {
                (
                    compact(std::str::from_utf8(&cast.body).unwrap()),
                    cast.filled,
                )
            });
            changed += usize::from(found.is_some() && expected != compact(&event));
            failed += usize::from(found.is_none());
            assert_eq!(
                found,
                accepts(&target, &expected).then_some((expected, filled)),
                "{event}\n{}\n{}",
                schema(&from),
                schema(&to)
            );
        }
    }
    assert!(
        changed > 1000 && failed > 300,
        "{changed} changed, {failed} failed"
    );
}
