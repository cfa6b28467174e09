use crate::{KEPT, Xsd};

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
        let held: usize = KEPT.with_borrow(|all| {
            all.iter()
                .map(|kept| kept.compiled.borrow_owner().name_table.heap_bytes())
                .sum()
        });
        assert!(held < 1 << 20, "{held}");
    }
}
