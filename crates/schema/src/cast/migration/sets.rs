//! [`Sets`]: a migration's assignments, compiled for its two types.

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_cel::{Program, Type, TypeId, Types};
use gts_gateway_event::json::Node;

use super::{Assignment, Flaw};
use crate::cast::Set;
use crate::language::MAX_DEPTH;

#[derive(Debug)]
pub(crate) struct Sets {
    /// The fields of the target's root that are set, or have fields that are.
    pub(crate) root: Fields,
    pub(super) target: Arc<Types>,
    /// In the order of the assignments.
    pub(super) bound: Vec<Bound>,
}

pub(crate) type Fields = BTreeMap<String, Target>;

#[derive(Debug)]
pub(crate) enum Target {
    /// The assignment at this place gives it.
    Set(usize),
    Parent(Fields),
}

#[derive(Debug)]
pub(super) struct Bound {
    pub(super) path: Vec<String>,
    pub(super) program: Program,
    /// The type of the target's field.
    pub(super) of: TypeId,
    /// Whether the expression only names a field, which both types write in the same way.
    is_verbatim: bool,
}

/// Whether the JSON of a value of `source` means the same in `target`, if it fits there at all.
pub(super) fn is_written_alike(source: &Type, target: &Type) -> bool {
    use Type::{Any, Bytes, Duration, Quoted, String, Timestamp, Wrapper};
    let has_own_form =
        |ty: &Type| matches!(ty, Quoted(_) | Wrapper(_) | Timestamp | Duration | Bytes);
    match (source, target) {
        (Quoted(_), String) | (String, Quoted(_)) | (Any, _) | (_, Any) => true,
        _ if has_own_form(source) || has_own_form(target) => {
            std::mem::discriminant(source) == std::mem::discriminant(target)
        }
        _ => true,
    }
}

impl Sets {
    pub(super) fn bind(
        source: &Arc<Types>,
        target: &Arc<Types>,
        assignments: &[Assignment],
        flaws: &mut Vec<Flaw>,
    ) -> Self {
        let (mut root, mut bound) = (Fields::new(), Vec::new());
        for (at, Assignment { path, expression }) in assignments.iter().enumerate() {
            if path.len() > MAX_DEPTH || !insert(&mut root, path, at) {
                let message = "it is inside another field that is set, or nested too deep";
                flaws.push(Flaw::error(Some(at), message.to_owned()));
            }
            let program = expression.bind(source);
            flaws.extend(program.problems().iter().map(|problem| Flaw {
                assignment: Some(at),
                problem: problem.clone(),
                is_error: true,
            }));
            let of = path
                .iter()
                .fold(TypeId::ROOT, |of, name| target.member(of, name).0);
            let is_alike = |(_, named)| is_written_alike(source.get(named), target.get(of));
            bound.push(Bound {
                path: path.clone(),
                is_verbatim: program.named_field().is_some_and(is_alike),
                program,
                of,
            });
        }
        Self {
            root,
            target: target.clone(),
            bound,
        }
    }

    /// The field that an assignment only names.
    pub(crate) fn named(&self, set: usize) -> Option<&[String]> {
        Some(self.bound.get(set)?.program.named_field()?.0)
    }

    /// An assignment's value for an event, as the target's JSON. A named field that is absent has none.
    pub(crate) fn value(&self, set: usize, event: Node<'_>) -> Result<Option<Vec<u8>>, String> {
        let Some(bound) = self.bound.get(set) else {
            return Ok(None);
        };
        if let Some(path) = self.named(set) {
            match path.iter().try_fold(event, |node, name| node.get(name)) {
                None => return Ok(None),
                Some(node) if bound.is_verbatim => return Ok(Some(node.raw().into())),
                Some(_) => {}
            }
        }
        let mut out = Vec::new();
        match bound
            .program
            .write(event, (&self.target, bound.of), &mut out)
        {
            Ok(()) => Ok(Some(out)),
            Err(error) => Err(format!("`{}` cannot be set: {error}", bound.path.join("."))),
        }
    }

    pub(super) fn lineage(&self) -> Vec<Set> {
        let set = |bound: &Bound| Set {
            to: bound.path.clone(),
            from: bound.program.reads().to_vec(),
            is_copy: bound.is_verbatim,
        };
        self.bound.iter().map(set).collect()
    }
}

/// False if `path` is inside a field that is set, or holds one.
fn insert(fields: &mut Fields, path: &[String], set: usize) -> bool {
    match path {
        [] => false,
        [name] => fields.insert(name.clone(), Target::Set(set)).is_none(),
        [name, rest @ ..] => {
            let parent = fields.entry(name.clone());
            match parent.or_insert_with(|| Target::Parent(Fields::new())) {
                Target::Parent(inner) => insert(inner, rest, set),
                Target::Set(_) => false,
            }
        }
    }
}
