//! `strict` against what validation does, on generated versions and events.

use super::generated::Generator;
use super::*;
use crate::{Mode, Rules, compare, is_cleanly_compatible};

#[test]
fn what_strict_calls_compatible_never_rejects_a_generated_event() {
    let mut random = Generator::new(11);
    let (mut tried, mut refused, mut shown) = (0, 0, 0);
    for round in 0..1000 {
        let old = random.schema(3);
        let mut new = old.clone();
        (0..=round % 2).for_each(|_| random.change(&mut new, 3));
        let (_, before, after) = minors(
            &random.with_references(&old, false),
            &random.with_references(&new, false),
        );
        let report = compare(&before, &after, Rules::Strict).unwrap();
        let quick = [Mode::Backward, Mode::Forward]
            .map(|mode| is_cleanly_compatible(&before, &after, Rules::Strict, mode));
        assert_eq!(quick, [report.backward, report.forward], "{old}\n{new}");
        let [old_oracle, new_oracle] =
            [&old, &new].map(|schema| jsonschema::validator_for(schema).unwrap());
        let directions = [
            (report.backward, &old, &old_oracle, &new_oracle),
            (report.forward, &new, &new_oracle, &old_oracle),
        ];
        for (is_compatible, schema, writer, reader) in directions {
            for event in (0..40)
                .map(|_| random.event(schema))
                .filter(|event| is_compatible && writer.is_valid(event))
            {
                assert!(
                    reader.is_valid(&event),
                    "{old}\n{new}\n{event}\n{report:#?}"
                );
                tried += 1;
            }
        }
        for change in &report.changes {
            assert!(
                change
                    .only_old_accepts
                    .iter()
                    .all(|event| old_oracle.is_valid(event) && !new_oracle.is_valid(event)),
                "{old}\n{new}\n{change:?}"
            );
            assert!(
                change
                    .only_new_accepts
                    .iter()
                    .all(|event| new_oracle.is_valid(event) && !old_oracle.is_valid(event)),
                "{old}\n{new}\n{change:?}"
            );
        }
        refused += usize::from(!report.full);
        shown += usize::from(report.counterexample.is_some());
    }
    println!("{tried} events tried; {refused} refusals, {shown} with a counterexample");
    assert!(
        tried > 10_000 && refused > 300 && shown * 5 > refused * 4,
        "{tried} {refused} {shown}"
    );
}

#[test]
fn a_cast_without_risks_works_and_keeps_what_both_declare() {
    let (mut random, mut cast) = (Generator::new(12), 0);
    for _ in 0..600 {
        let old = random.schema(3);
        let mut new = old.clone();
        random.change(&mut new, 3);
        let (catalog, before, after) = minors(&old, &new);
        let plan = catalog.cast_plan(&before, &after).unwrap();
        if !plan.risks().is_empty() {
            continue;
        }
        let [writer, reader] = [&old, &new].map(|it| jsonschema::validator_for(it).unwrap());
        for event in (0..20)
            .map(|_| random.event(&old))
            .filter(|it| writer.is_valid(it))
        {
            let text = event.to_string();
            let result = plan.apply_json(scan(text.as_bytes()).unwrap().root(), &[]);
            let body = result
                .unwrap_or_else(|why| panic!("{old}\n{new}\n{event}\n{why}"))
                .body;
            let read: Value = serde_json::from_slice(&body).unwrap();
            assert!(reader.is_valid(&read), "{old}\n{new}\n{event}");
            for (name, value) in event.as_object().into_iter().flatten() {
                let is_scalar = !value.is_object() && !value.is_array();
                // A property that no value fits is one that the target forbids.
                let fits = |it| jsonschema::is_valid(it, value);
                if is_scalar && new["properties"].get(name).is_some_and(fits) {
                    assert_eq!(read[name], *value, "{old}\n{new}\n{event}");
                }
            }
            cast += 1;
        }
    }
    assert!(cast > 2_000, "{cast}");
}

#[test]
fn a_default_that_would_break_the_event_is_left_out() {
    let schema = json!({
        "properties": { "address": {}, "pickup": { "default": "shop" } },
        "oneOf": [{ "required": ["address"] }, { "required": ["pickup"] }],
    });
    let (catalog, before, after) = minors(&schema, &schema);
    let event = br#"{"address":1}"#;
    let cast = catalog
        .cast_plan(&before, &after)
        .unwrap()
        .apply_json(scan(event).unwrap().root(), &[]);
    assert_eq!(cast.unwrap().body, event);
}
