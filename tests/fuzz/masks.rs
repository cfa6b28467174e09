//! Masks on any schema and body.

use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_event::json::scan;
use gts_gateway_event::{FieldMask, Mask, MaskTarget};
use gts_gateway_id::{AttrPath, IdBuf};
use gts_gateway_schema::{Catalog, Definition, Format, Formats, MaskKey, MaskPlanner, Repeats};

/// The input is a path and a schema on a line each, and then a body. Under every mask, the view of
/// a valid body must still be JSON, or fit its binary type.
pub(crate) fn run(input: &[u8]) {
    let mut parts = input.splitn(3, |byte| *byte == b'\n');
    let mut line = || std::str::from_utf8(parts.next()?).ok();
    let (Some(Ok(path)), Some(text), Some(body)) =
        (line().map(AttrPath::parse), line(), parts.next())
    else {
        return;
    };
    let id = IdBuf::parse("gts.a.b.c.d.v1.0~").unwrap();
    for format in [
        Format::JsonSchema,
        Format::JsonStructure,
        Format::Avro,
        Format::Protobuf,
    ] {
        let definition = Definition::from_text(id.clone(), format, text).ok();
        let catalog = Catalog::new(Formats::Assert).extend(definition, &mut Faults::default());
        for with in [Mask::Drop, Mask::Redact, Mask::Hash, Mask::keep_last(2)] {
            let targets = [
                MaskTarget::Path(path.clone()),
                MaskTarget::Tag("pii".into()),
            ];
            mask(
                &catalog,
                &targets.map(|target| FieldMask { target, with }),
                body,
            );
        }
    }
}

fn mask(catalog: &Catalog, masks: &[FieldMask], body: &[u8]) -> Option<()> {
    let (of, rule) = (catalog.types().next()?, Arc::from("rule"));
    let planner = MaskPlanner::new(catalog, of, masks.iter().map(|it| (&rule, it)).collect());
    let plan = planner.plan(MaskKey::new(&[7; 32]).as_ref()).ok()??;
    if of.is_json() {
        let scanned = scan(body).ok()?;
        of.validate(scanned.root()).ok()?;
        let mut repeats = Repeats::default();
        plan.find_values(scanned.root(), &mut repeats);
        repeats.mask(body);
        scan(&plan.apply_json(scanned.root()).ok()??).unwrap();
    } else {
        of.decode(body).ok()?;
        // A masked datum may come to look like a frame, which only `gts-framing` can rule out.
        let view = of.decode(&plan.apply_bytes(body).ok()??);
        assert!(
            view.is_ok() || format!("{view:?}").contains("gts-framing"),
            "{view:?}"
        );
    }
    Some(())
}
