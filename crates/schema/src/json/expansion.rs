//! Refuses references that never end or that blow up, before anything follows them by recursion.

use gts_gateway_document::Fault;

use super::graph::{Graph, Ix, Keyword};

/// How many subschemas may apply to one value, counting every way to reach each.
const MAX_WIDTH: u64 = 10_000;
/// How many of them may lead to one another in a row.
const MAX_DEPTH: u64 = 128;
/// How many subschemas a schema without recursion may have once its references are written out.
const MAX_SIZE: u64 = 1_000_000;

/// The size of a subschema with its references expanded.
#[derive(Clone, Copy)]
enum Extent {
    Unseen,
    /// It is being measured, or it leads to a cycle.
    Endless,
    Finite {
        size: u64,
        depth: u64,
    },
}

pub(super) fn verify(graph: &Graph) -> Result<(), Fault> {
    let (in_place, cycle) = measure(graph, Keyword::in_place);
    if let Some(ix) = cycle {
        return Err(graph.fault(ix, "this `$ref` cycle is endless: it comes back to the same value without descending into it"));
    }
    let exceeds = |extents: &[Extent], max_size, max_depth| {
        extents.iter().position(|extent| matches!(extent, Extent::Finite { size, depth } if *size > max_size || *depth > max_depth)).map(Ix)
    };
    if let Some(ix) = exceeds(&in_place, MAX_WIDTH, MAX_DEPTH) {
        let message = format!(
            "its references blow up: more than {MAX_WIDTH} subschemas, or {MAX_DEPTH} in a row, apply to one value"
        );
        return Err(graph.fault(ix, &message));
    }
    match exceeds(&measure(graph, Keyword::children).0, MAX_SIZE, u64::MAX) {
        Some(ix) => Err(graph.fault(
            ix,
            &format!(
                "its references blow up: written out, they come to more than {MAX_SIZE} subschemas"
            ),
        )),
        None => Ok(()),
    }
}

/// The extent of each subschema along `edges`, and the first one found to close a cycle.
fn measure(graph: &Graph, edges: fn(&Keyword) -> Vec<Ix>) -> (Vec<Extent>, Option<Ix>) {
    let children = |ix: Ix| graph.keywords(ix).iter().flat_map(edges);
    let mut extents = vec![Extent::Unseen; graph.subschemas.len()];
    let mut cycle = None;
    let mut pending: Vec<(Ix, bool)> = (0..extents.len())
        .rev()
        .map(|index| (Ix(index), false))
        .collect();
    while let Some((ix, is_leaving)) = pending.pop() {
        let extent = if is_leaving {
            let total = children(ix).try_fold((1_u64, 1_u64), |(size, depth), child| match extents
                .get(child.0)
            {
                Some(Extent::Finite {
                    size: more,
                    depth: below,
                }) => Some((size.saturating_add(*more), depth.max(below + 1))),
                _ => None,
            });
            cycle = cycle.or(total.is_none().then_some(ix));
            total.map_or(Extent::Endless, |(size, depth)| Extent::Finite {
                size,
                depth,
            })
        } else if matches!(extents.get(ix.0), Some(Extent::Unseen)) {
            pending.push((ix, true));
            pending.extend(children(ix).map(|child| (child, false)));
            Extent::Endless
        } else {
            continue;
        };
        if let Some(slot) = extents.get_mut(ix.0) {
            *slot = extent;
        }
    }
    (extents, cycle)
}
