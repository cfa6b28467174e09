//! Follows a tag through a cast or a migration, for tools that ask who sees it.

use gts_gateway_id::{Id, Pattern};
use gts_gateway_policy::MaskRule;
use gts_gateway_schema::Format;

use super::Masks;
use crate::Snapshot;

impl Snapshot {
    /// The fields that hold a value tagged `tag` once an event of `sent` has become `delivered`.
    pub fn tagged_as_delivered(
        &self,
        sent: Id<'_>,
        delivered: Id<'_>,
        tag: &str,
    ) -> Result<Vec<String>, String> {
        let type_plan = self.type_plan(sent);
        let Some(from) = (type_plan.schema.as_ref()).filter(|it| it.format() != Format::Xsd) else {
            return Ok(Vec::new());
        };
        let cast = self.cast_to(&type_plan, from, &delivered.to_buf())?;
        let pattern = Pattern::parse(sent.as_str()).map_err(|error| error.to_string())?;
        let rules = vec![MaskRule::on_tag(pattern, tag).into()];
        let Some(masks) = Masks::new(self, &type_plan, rules, cast.as_deref()) else {
            return Ok(Vec::new());
        };
        if let Some(why) = &masks.failure {
            return Err(format!("cannot find the tags of `{sent}`: {why}"));
        }
        let fields = masks.delivered.iter().flat_map(|plan| plan.fields());
        Ok(fields.map(|field| field.path.clone()).collect())
    }
}
