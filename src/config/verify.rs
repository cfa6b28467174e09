//! Verifies a [`Config`], including the constraints that span several keys.

use gts_gateway_document::{Fault, Faults, Located};
use gts_gateway_listener::verify_listener;
use gts_gateway_policy::Policies;
use gts_gateway_schema::Catalog;

use super::{Config, DeadLetterTarget, SourceKind};

/// The most that `events.max_bytes` and `events.max_batch_bytes` can be.
const LARGEST_BODY: usize = 1 << 30;

impl Config {
    pub(super) fn verify(&self, faults: &mut Faults) {
        verify_listener(
            &self.admin.listen,
            self.admin.tls.as_ref(),
            &self.admin.jwt,
            faults,
        );
        if let Some(listen) = &self.admin.metrics_listen {
            verify_listener(listen, None, &[], faults);
        }
        self.registry.verify(&self.span("/registry"), faults);
        self.telemetry.verify(faults);
        for (name, source) in &self.sources {
            source.verify(name, &source.span, faults);
        }
        for sink in self.sinks.values() {
            sink.verify(&sink.span, faults);
        }
        self.verify_proxies(faults);
        self.verify_names(faults);
        self.verify_ports(faults);
        self.verify_dead_letter(faults);
        for (key, bytes) in [
            ("max_bytes", self.events.max_bytes),
            ("max_batch_bytes", self.events.max_batch_bytes),
        ] {
            if !(1..=LARGEST_BODY).contains(&bytes) {
                let fault = Fault::error(format!("`{key}` is from 1 to {LARGEST_BODY}"));
                faults.push(fault.at(&self.span(&format!("/events/{key}"))));
            }
        }
        if self
            .audit
            .as_ref()
            .is_some_and(|audit| !(0.0..=1.0).contains(&audit.sample))
        {
            faults.push(
                Fault::error("`sample` is a share from 0 to 1").at(&self.span("/audit/sample")),
            );
        }
    }

    /// Verifies that source and sink names can be used in headers and labels.
    fn verify_names(&self, faults: &mut Faults) {
        let sources = self
            .sources
            .iter()
            .map(|(name, source)| (name, &source.span))
            .chain(self.proxies.iter().map(|(name, proxy)| (name, &proxy.span)));
        for (name, span) in sources.chain(self.sinks.iter().map(|(name, sink)| (name, &sink.span)))
        {
            if name.is_empty() || name.trim() != name || name.contains(char::is_control) {
                faults.push(
                    Fault::error(format!("{name:?} cannot be the name of a source or a sink"))
                        .at(span),
                );
            }
        }
    }

    fn verify_ports(&self, faults: &mut Faults) {
        let mut taken = vec![("admin", self.admin.listen.as_str())];
        taken.extend(
            self.admin
                .metrics_listen
                .iter()
                .map(|it| ("metrics", it.as_str())),
        );
        let sources = self
            .sources
            .iter()
            .filter_map(|(name, source)| match &source.kind {
                SourceKind::Http(http) => Some((name, &http.listen)),
                _ => None,
            });
        let proxies = self
            .proxies
            .iter()
            .map(|(name, it)| (name, &it.settings.listen));
        for (name, listen) in sources.chain(proxies) {
            if let Some((other, _)) = taken
                .iter()
                .find(|(_, address)| *address == **listen && !address.ends_with(":0"))
            {
                faults.push(
                    Fault::error(format!("`{name}` and `{other}` listen on the same address"))
                        .at(&listen.span),
                );
            }
            taken.push((name, listen));
        }
    }

    fn verify_dead_letter(&self, faults: &mut Faults) {
        match &self.dead_letter {
            Some(DeadLetterTarget::Topic { sink, .. })
                if !self.sink_names().any(|name| name == sink) =>
            {
                faults.push(
                    Fault::error(format!(
                        "`dead_letter` names the sink `{sink}`, which is not defined"
                    ))
                    .at(&self.span("/dead_letter/sink"))
                    .suggest(sink, self.sink_names()),
                )
            }
            Some(DeadLetterTarget::Topic { sink, topic }) => {
                let Some(destination) = self.sinks.get(sink).map(|sink| self.destination(sink))
                else {
                    return;
                };
                let looping = destination.reserved.source_reading(topic);
                let looping = looping
                    .map(|source| format!("it makes a loop, as it feeds the source `{source}`"));
                let is_template = topic.contains(['{', '}']);
                let template = is_template.then(|| "it is a name, and takes no `{…}`".to_owned());
                if let Some(why) = template
                    .or((destination.verify_topic)(topic).err())
                    .or(looping)
                {
                    let fault =
                        Fault::error(format!("`{topic}` cannot be the dead-letter topic: {why}"));
                    faults.push(fault.at(&self.span("/dead_letter/topic")));
                }
            }
            None if self
                .written("dead_letter")
                .is_none_or(|written| written.is_null()) =>
            {
                for (name, source) in self
                    .sources
                    .iter()
                    .filter(|(_, source)| source.is_broker() && !self.observes(source))
                {
                    faults.push(
                        Fault::error(format!("the source `{name}` needs a place for the events that are rejected"))
                            .at(&source.span)
                            .help("add `dead_letter: { sink: NAME, topic: dead }`, or `dead_letter: discard` to lose them"),
                    );
                }
            }
            _ => {}
        }
    }

    /// Warns of a `default_type` that is not registered. A remote registry may still have it.
    pub(crate) fn verify_default_types(&self, catalog: &Catalog, faults: &mut Faults) {
        if self.registry.has_remote() {
            return;
        }
        let sources = self
            .sources
            .iter()
            .map(|(name, it)| ("source", name, &it.default_type, &it.span));
        let topics = self.proxies.iter().flat_map(|(name, proxy)| {
            let topics = proxy.settings.topics.iter();
            topics.map(move |it| ("proxy", name, &it.default_type, &it.span))
        });
        for (kind, name, default_type, span) in sources.chain(topics) {
            if let Some(id) = default_type
                .as_ref()
                .filter(|id| catalog.resolve(id.as_id()).is_none())
            {
                let fault = Fault::warning(format!(
                    "the `default_type` of the {kind} `{name}`, `{id}`, is not registered"
                ));
                let known = catalog.types().map(|known| known.id().as_str());
                faults.push(fault.at(span).suggest(id.as_str(), known));
            }
        }
    }

    /// The roles that a JSON Web Token can give.
    pub(crate) fn roles_of_tokens(&self) -> impl Iterator<Item = &Located<String>> {
        let of_sources = self
            .sources
            .values()
            .filter_map(|source| match &source.kind {
                SourceKind::Http(http) => Some(&http.jwt),
                _ => None,
            });
        let issuers = of_sources.chain(self.proxies.values().map(|it| &it.settings.jwt));
        let issuers = issuers.flatten().chain(&self.admin.jwt);
        issuers.flat_map(|issuer| issuer.roles.values().flatten().chain(&issuer.default_roles))
    }

    /// Warns about principals and roles that no policy file defines. An error would block the
    /// reload, and deleting one must always revoke it.
    pub(crate) fn verify_principals(&self, policies: &Policies, faults: &mut Faults) {
        let fixed = self
            .sources
            .values()
            .filter_map(|source| source.principal.as_ref());
        let subscribers = self
            .routes
            .iter()
            .filter_map(|route| route.subscriber.as_ref());
        for name in fixed
            .chain(
                self.proxies
                    .values()
                    .filter_map(|it| it.settings.principal.as_ref()),
            )
            .chain(subscribers)
            .chain(&self.admin.principal)
            .filter(|name| !policies.is_configured(name))
        {
            let fault = Fault::warning(format!(
                "no policy file has the principal `{name}`, so it may do nothing"
            ));
            faults.push(fault.at(&name.span).suggest(name, policies.names()));
        }
        for role in self
            .roles_of_tokens()
            .filter(|role| !policies.role_names().any(|name| name == role.as_str()))
        {
            let fault = Fault::warning(format!(
                "no policy file has the role `{role}`, so it gives nothing"
            ));
            faults.push(fault.at(&role.span).suggest(role, policies.role_names()));
        }
    }
}
