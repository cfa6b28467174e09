//! Builds the response to a write: what a `GET` would return for the written entities.

use axum::response::Response;
use gts_gateway_registry::RegistryState;
use http::{Method, StatusCode, header};

use super::super::entity::{Rendered, Renderer};
use super::super::headers;
use super::super::path::{DETAILS, Target};
use super::super::problem::Problem;
use super::super::response::json;
use super::super::tree::Tree;
use super::super::visibility::VisibleTree;
use super::Writer;
use super::plan::Plan;

impl Writer<'_> {
    pub(super) fn respond(
        &self,
        after: &RegistryState,
        plans: &[Plan],
    ) -> Result<Response, Problem> {
        let request = self.request;
        let visible = VisibleTree::of_writer(Tree::new(after), self.caller);
        let renderer = Renderer {
            visible,
            flags: &request.flags,
            base: &request.base,
        };
        let groups = || {
            self.change
                .groups
                .iter()
                .map(|group| group.id.clone())
                .collect::<Vec<_>>()
        };
        let schemas = || {
            plans
                .iter()
                .map(|plan| plan.at.schema.clone())
                .collect::<Vec<_>>()
        };
        let planned_versions = || {
            plans
                .iter()
                .flat_map(|plan| plan.versions.iter().map(move |planned| (plan, planned)))
        };
        let versions = || {
            planned_versions()
                .map(|(_, planned)| planned.id.clone())
                .collect::<Vec<_>>()
        };
        let wrapped = |name: &str, ids: Vec<String>| {
            let members = renderer.written(&request.target, &ids, &format!("/{name}"))?;
            json(&Rendered::with_collection(name, members))
        };
        let is_post = request.method == Method::POST;
        let new_version = planned_versions().find(|(plan, planned)| plan.is_new(&planned.id));
        let (target, is_created) = match &request.target {
            Target::Root if is_post => return wrapped("schemagroups", groups()),
            Target::Group(_) if is_post => return wrapped("schemas", schemas()),
            Target::Groups => return json(&renderer.written(&request.target, &groups(), "")?),
            Target::Schemas(_) => {
                return json(&renderer.written(&request.target, &schemas(), "")?);
            }
            Target::Versions(_) => {
                return json(&renderer.written(&request.target, &versions(), "")?);
            }
            Target::Schema(at) if is_post => (
                Target::Version(at.clone(), versions().concat()),
                new_version.is_some(),
            ),
            Target::Schema(_) => (
                request.target.clone(),
                plans.iter().any(|plan| plan.before.is_none()),
            ),
            Target::Group(id) => (request.target.clone(), self.before.group(id).is_none()),
            other => (other.clone(), new_version.is_some() && other.has_document()),
        };
        let mut response = renderer.respond(request, &target)?;
        let suffix = if request.details { DETAILS } else { "" };
        let url = |xid: String| format!("{}{xid}{suffix}", request.base);
        // A `schemaurl` redirects a `GET` only.
        response.headers_mut().remove(header::LOCATION);
        *response.status_mut() = if is_created {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        };
        let location = match &target {
            Target::Group(id) => Some(format!("{}/schemagroups/{id}", request.base)),
            Target::Schema(at) => Some(url(at.xid())),
            Target::Version(at, id) => Some(url(at.version_xid(id))),
            _ => None,
        };
        if let Some(location) = location.filter(|_| is_created) {
            headers::set(response.headers_mut(), header::LOCATION, &location);
        }
        if let Some((plan, planned)) = new_version.filter(|_| target.has_document()) {
            response.headers_mut().remove(header::CONTENT_LOCATION);
            headers::set(
                response.headers_mut(),
                header::CONTENT_LOCATION,
                &url(plan.at.version_xid(&planned.id)),
            );
        }
        Ok(response)
    }
}
