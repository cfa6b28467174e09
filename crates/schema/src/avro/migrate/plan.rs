//! Finds where each field of an Avro migration's target comes from.

use std::sync::Arc;

use super::{Migration, Slot, Source, with_branch};
use crate::avro::model::{Field, Shape, TypeId};
use crate::avro::{Avro, Cast, defaults};
use crate::cast::{Fields, Flaw, Sets, Target};

impl Migration {
    pub(crate) fn plan(
        from: &Arc<Avro>,
        to: &Arc<Avro>,
        sets: &Sets,
        flaws: &mut Vec<Flaw>,
    ) -> Result<Self, String> {
        if [from, to]
            .iter()
            .any(|it| !matches!(it.types.get(it.root).shape, Shape::Record(_)))
        {
            return Err("both Avro schemas must be records".to_owned());
        }
        let mut planner = Planner {
            from,
            to,
            sets,
            defaults: defaults::Encoder::new(&to.types),
            flaws,
        };
        Ok(Self {
            slots: planner.record(Some(&(Vec::new(), from.root)), to.root, &sets.root)?,
            from: from.clone(),
            to: to.clone(),
        })
    }
}

/// A field of the source: the positions that lead to it, and its type.
type Place = (Vec<usize>, TypeId);

struct Planner<'a> {
    from: &'a Arc<Avro>,
    to: &'a Arc<Avro>,
    sets: &'a Sets,
    defaults: defaults::Encoder<'a>,
    flaws: &'a mut Vec<Flaw>,
}

impl Planner<'_> {
    fn child(&self, (path, of): &Place, name: &str) -> Option<Place> {
        let mut fields = self.from.types.fields(*of)?.iter().enumerate();
        let (at, field) = fields.find(|(_, field)| field.name == name)?;
        Some(([path.as_slice(), &[at]].concat(), field.of))
    }

    fn record(
        &mut self,
        source: Option<&Place>,
        of: TypeId,
        assigned: &Fields,
    ) -> Result<Vec<Slot>, String> {
        let to = self.to;
        let fields = to
            .types
            .fields(of)
            .ok_or("only a record's fields can be set, and not a union's")?;
        let slot = |field: &Field| {
            let mut names = [&field.name].into_iter().chain(&field.aliases);
            let kept = names.find_map(|name| self.child(source?, name));
            self.slot(field, kept, assigned.get(&field.name))
        };
        fields.iter().map(slot).collect()
    }

    fn slot(
        &mut self,
        field: &Field,
        kept: Option<Place>,
        assigned: Option<&Target>,
    ) -> Result<Slot, String> {
        let (of, branch) = self.to.types.without_null(field.of);
        let source = match (assigned, kept) {
            (None, None) => Source::Nothing,
            (None, Some(place)) => (self.copy(place, of, &field.name)).map_err(|cause| {
                format!(
                    "`{}` cannot be kept, so `set` must give it: {cause}",
                    field.name
                )
            })?,
            (Some(Target::Parent(inner)), kept) => {
                Source::Record(self.record(kept.as_ref(), of, inner)?)
            }
            (Some(&Target::Set(set)), _) => {
                let root = (Vec::new(), self.from.root);
                let named = self.sets.named(set);
                let place = named
                    .and_then(|path| path.iter().try_fold(root, |at, name| self.child(&at, name)));
                // Resolution only widens. A narrower type takes the value if that fits.
                let copied = place.and_then(|place| self.copy(place, of, &field.name).ok());
                copied.unwrap_or(Source::Computed { set, of })
            }
        };
        let fallback = match (self.to.types.null_branch(field.of), &field.default, &source) {
            (None, Some(default), _) | (_, Some(default), Source::Nothing) => {
                Some(self.defaults.encode(field.of, default)?)
            }
            (Some(null), ..) => Some(with_branch(Some(null), Vec::new())),
            (None, None, _) => None,
        };
        Ok(Slot {
            name: field.name.clone(),
            source,
            branch,
            fallback,
        })
    }

    fn copy(&mut self, (path, written): Place, read: TypeId, name: &str) -> Result<Source, String> {
        let written = self.from.types.without_null(written).0;
        let cast = Cast::of_value(self.from, self.to, (written, read))?;
        let risks = cast
            .risks()
            .iter()
            .map(|risk| format!("in `{name}`, {risk}"));
        self.flaws
            .extend(risks.map(|risk| Flaw::warning(None, risk)));
        Ok(Source::Field(path, cast))
    }
}
