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
