//! Builds the response to a `GET` with a [`Renderer`]. A write uses it to return what it wrote.

use std::rc::Rc;

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, header};
use serde::Serialize;
use serde_json::{Map, Value};

use super::entity::{Entity, Match, Rendered, Renderer};
use super::filter::{self, Filter};
use super::path::{DETAILS, SchemaPath, Target};
use super::problem::Problem;
use super::request::Request;
use super::{capabilities, deep_link, headers, model};

pub(super) fn json(body: &impl Serialize) -> Result<Response, Problem> {
    let text = serde_json::to_string_pretty(body)
        .map_err(|error| Problem::server_error(error.to_string()))?;
    Ok((
        [(header::CONTENT_TYPE, "application/json; charset=utf-8")],
        text,
    )
        .into_response())
}

impl<'a> Renderer<'a> {
    /// Responds as to a `GET` of `target` with the flags of `request`.
    pub(super) fn respond(&self, request: &Request, target: &Target) -> Result<Response, Problem> {
        match target {
            Target::Capabilities if self.flags.offered => json(&capabilities::offered()),
            Target::Capabilities => json(&capabilities::enabled()),
            Target::Model => json(&model::full()),
            Target::ModelSource => json(&model::source()),
            Target::Groups | Target::Schemas(_) | Target::Versions(_) => {
                self.page(request, &self.find(target)?)
            }
            Target::Meta(at) => {
                let schema = self
                    .visible
                    .schema(at)
                    .ok_or_else(|| self.visible.not_visible(at))?;
                json(&self.meta(&schema, self.flags.doc.then_some(""), None))
            }
            Target::Schema(_) | Target::Version(..) if !request.details => self.document(target),
            _ => {
                let mut rendered =
                    self.render(&self.select(self.find(target)?)?, &self.flags.inline, "");
                if self.flags.collections {
                    rendered.attributes.clear();
                }
                json(&rendered)
            }
        }
    }

    /// Renders the members of the collection `target` that a request wrote, at the JSON pointer
    /// `pointer`.
    pub(super) fn written(
        &self,
        target: &Target,
        ids: &[String],
        pointer: &str,
    ) -> Result<Rendered, Problem> {
        let filters: Vec<&Filter> = self.flags.filters.iter().collect();
        let mut members = self.matching_children(&self.find(target)?, &filters);
        let ids: std::collections::HashSet<&str> = ids.iter().map(String::as_str).collect();
        members.retain(|(member, _)| ids.contains(member.id()));
        let inline = match pointer.strip_prefix('/') {
            Some(collection) => self
                .flags
                .inline
                .get(collection)
                .cloned()
                .unwrap_or_default(),
            None => self.flags.inline.clone(),
        };
        Ok(self.render_all(&members, &inline, pointer))
    }

    /// The entity at `target`, or the owner of the collection at `target`.
    fn find(&self, target: &Target) -> Result<Entity<'a>, Problem> {
        let schema = |at: &SchemaPath| {
            self.visible
                .schema(at)
                .map(Rc::new)
                .ok_or_else(|| self.visible.not_visible(at))
        };
        match target {
            Target::Group(id) | Target::Schemas(id) => self
                .visible
                .group(id)
                .map(Entity::Group)
                .ok_or_else(Problem::not_found),
            Target::Schema(at) | Target::Meta(at) | Target::Versions(at) => {
                schema(at).map(Entity::Schema)
            }
            Target::Version(at, id) => {
                let schema = schema(at)?;
                let position = schema
                    .versions
                    .iter()
                    .position(|version| version.record.id == *id);
                Ok(Entity::Version(
                    schema,
                    position.ok_or_else(Problem::not_found)?,
                ))
            }
            _ => Ok(Entity::Root),
        }
    }

    /// Applies the filters to the requested entity. It is not found if no filter matches.
    fn select(&self, entity: Entity<'a>) -> Result<Match<'a, 'a>, Problem> {
        if self.flags.filters.is_empty() {
            return Ok((entity, Vec::new()));
        }
        let attributes = self.searchable(&entity);
        let passed: Vec<_> = self
            .flags
            .filters
            .iter()
            .filter(|filter| filter.holds(entity.level(), &attributes))
            .collect();
        if passed.is_empty() {
            Err(Problem::not_found())
        } else {
            Ok((entity, passed))
        }
    }

    fn page(&self, request: &Request, owner: &Entity<'a>) -> Result<Response, Problem> {
        let flags = self.flags;
        let members = self.matching_children(owner, &flags.filters.iter().collect::<Vec<_>>());
        let keyed = members.into_iter().map(|member| {
            let key = flags
                .sort
                .as_ref()
                .and_then(|sort| sort.attribute.select(&self.searchable(&member.0)).cloned());
            (key, member.0.id().to_ascii_lowercase(), member)
        });
        let mut keyed: Vec<_> = keyed.collect();
        keyed.sort_by(|left, right| {
            filter::order(left.0.as_ref(), right.0.as_ref()).then_with(|| left.1.cmp(&right.1))
        });
        if flags.sort.as_ref().is_some_and(|sort| sort.descending) {
            keyed.reverse();
        }
        let (count, limit) = (keyed.len(), flags.limit.unwrap_or(usize::MAX));
        let page: Vec<_> = keyed
            .into_iter()
            .skip(flags.offset)
            .take(limit)
            .map(|(_, _, member)| member)
            .collect();
        let mut response = json(&self.render_all(&page, &flags.inline, ""))?;
        let next = flags.offset.checked_add(limit).filter(|next| *next < count);
        let previous = (flags.offset > 0).then(|| flags.offset.saturating_sub(limit));
        for (relation, offset) in [("next", next), ("prev", previous)] {
            if let Some(offset) = offset {
                let link = format!("<{}>;rel={relation};count={count}", request.url_at(offset));
                headers::set(response.headers_mut(), header::LINK, &link);
            }
        }
        Ok(response)
    }

    /// Responds with the document in the body and the attributes in headers.
    fn document(&self, target: &Target) -> Result<Response, Problem> {
        let (entity, part) = match (self.find(target), deep_link::split(target)) {
            (Err(_), Some((whole, part))) => (self.find(&whole)?, Some(part)),
            (found, _) => (found?, None),
        };
        let found = self.select(entity)?;
        let (schema, version) = found.0.version().ok_or_else(Problem::not_found)?;
        let mut attributes = self.render(&found, &Default::default(), "").attributes;
        strip_details(&mut attributes);
        let mut fields: HeaderMap = headers::write(&attributes);
        let own_url = format!("{}{}", self.base, schema.at.version_xid(&version.record.id));
        headers::set(&mut fields, header::CONTENT_LOCATION, &own_url);
        headers::set(&mut fields, header::CONTENT_DISPOSITION, &schema.at.schema);
        // A vendor chooses the content type, and the console shares this origin.
        headers::set(
            &mut fields,
            header::CONTENT_SECURITY_POLICY,
            "sandbox; default-src 'none'",
        );
        headers::set(&mut fields, header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        let document = self.visible.tree.document(&schema.at, version);
        let (status, body) = match (part, version.record.text("schemaurl")) {
            (Some(part), _) => (
                StatusCode::OK,
                deep_link::excerpt(version, document, part)?.into(),
            ),
            (None, Some(url)) => {
                headers::set(&mut fields, header::LOCATION, url);
                (StatusCode::SEE_OTHER, bytes::Bytes::new())
            }
            (None, None) => (
                StatusCode::OK,
                document
                    .map(|document| document.into_bytes())
                    .unwrap_or_default(),
            ),
        };
        Ok((status, fields, axum::body::Body::from(body)).into_response())
    }
}

fn strip_details(attributes: &mut Map<String, Value>) {
    if let Some(Value::String(url)) = attributes.get_mut("self") {
        url.truncate(url.len().saturating_sub(DETAILS.len()));
    }
}
