//! Compiles the documents of policy files into [`Policies`], reporting every fault.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gts_gateway_document::{Fault, Faults, FileReader, Located, NoFiles, Node, Span, deserialize};
use gts_gateway_id::Query;
use sha2::{Digest, Sha256};

use crate::file::{OverRate, PrincipalEntry, RuleEntry};
use crate::predicate::{Predicate, Test};
use crate::principal::Claims;
use crate::set::{Configured, Role};
use crate::{Action, Combine, Effect, MaskRule, Policies, PolicyFile, Rule, condition, mask};

/// Returns an error for an invalid PEM public key.
pub(crate) type KeyVerifier<'a> = &'a dyn Fn(&str) -> Result<(), String>;

impl Policies {
    /// Compiles policy documents. If `faults` gains an error, the set is incomplete and must not be
    /// used.
    pub fn compile(
        documents: &[Node],
        combine: Combine,
        files: &'static dyn FileReader,
        verify_key: KeyVerifier<'_>,
        faults: &mut Faults,
    ) -> Self {
        static LOADS: AtomicU64 = AtomicU64::new(1);
        let mut policies = Self {
            combine,
            generation: LOADS.fetch_add(1, Ordering::Relaxed),
            ..Self::default()
        };
        let mut principals: BTreeMap<String, Located<PrincipalEntry>> = BTreeMap::new();
        for document in documents {
            for (name, entry) in deserialize::<PolicyFile>(document, files, faults)
                .unwrap_or_default()
                .principals
            {
                match principals.get(&name) {
                    Some(first) => {
                        faults.push(duplicate("principal", &name, &entry.span, &first.span))
                    }
                    None => drop(principals.insert(name, entry)),
                }
            }
            for (name, rules) in document.get("roles").map(Node::entries).unwrap_or_default() {
                policies.add_role(name, rules.items().unwrap_or_default(), faults);
            }
        }
        for (name, entry) in principals {
            policies.add_principal(&name, entry, verify_key, faults);
        }
        policies.verify_unique_ids(faults);
        let has_instance_rules = policies.rules().any(|rule| rule.pattern.ends_in_instance());
        Self {
            has_instance_rules,
            hash: policies.digest(),
            ..policies
        }
    }

    fn add_role(&mut self, key: &Node, rules: &[Node], faults: &mut Faults) {
        let name: Arc<str> = key.text().unwrap_or_default().into();
        let mut role = Role {
            span: key.span.clone(),
            ..Role::default()
        };
        let (masks, rules): (Vec<_>, Vec<_>) = rules.iter().partition(|it| MaskRule::is_one(it));
        for mask in (masks.into_iter()).filter_map(|node| MaskRule::compile(&name, node, faults)) {
            role.variables
                .extend(mask.pattern.variables().map(str::to_owned));
            role.masks.push(Arc::new(mask));
        }
        for rule in rules
            .into_iter()
            .filter_map(|node| compile_rule(&name, node, faults))
            .map(Arc::new)
        {
            role.variables
                .extend(rule.pattern.variables().map(str::to_owned));
            role.index.insert(&rule.pattern, rule.clone());
            role.rules.push(rule);
        }
        role.variables.sort();
        role.variables.dedup();
        match self.roles.get(&*name) {
            Some(first) => faults.push(duplicate("role", &name, &key.span, &first.span)),
            None => drop(self.roles.insert(name.to_string(), role)),
        }
    }

    fn add_principal(
        &mut self,
        name: &str,
        entry: Located<PrincipalEntry>,
        verify_key: KeyVerifier<'_>,
        faults: &mut Faults,
    ) {
        let PrincipalEntry {
            roles,
            attributes,
            accepts,
            groups,
            tokens,
            public_keys,
        } = entry.value;
        if name.is_empty() || name.trim() != name || name.contains(char::is_control) {
            faults.push(
                Fault::error(format!("{name:?} cannot be a principal's name")).at(&entry.span),
            );
        }
        for role in roles
            .iter()
            .filter(|role| !self.roles.contains_key(&role.value))
        {
            let known = self.roles.keys().map(String::as_str);
            faults.push(
                Fault::error(format!("unknown role `{role}`"))
                    .at(&role.span)
                    .suggest(role, known),
            );
        }
        if !accepts.is_empty() {
            let accepts = accepts
                .iter()
                .filter_map(|id| faults.take(mask::accepted(id)));
            self.accepts.insert(name.to_owned(), accepts.collect());
        }
        let effective = Claims {
            roles: roles.into_iter().map(|role| role.value).collect(),
            attributes,
        };
        let principal = self.new_principal(name, effective, None);
        self.secret_files.extend(
            tokens
                .iter()
                .chain(&public_keys)
                .filter_map(|secret| Some(secret.file()?.to_owned())),
        );
        for token in tokens {
            let mut digest = [0; 32];
            let hex = token.expose().strip_prefix("sha256:").unwrap_or_default();
            if hex::decode_to_slice(hex, &mut digest).is_err() {
                let fault = Fault::error(
                    "a token is written as `sha256:` and 64 hexadecimal digits, never in the clear",
                );
                faults.push(
                    fault
                        .at(&token.span)
                        .help("printf %s \"$TOKEN\" | sha256sum"),
                );
            } else if let Some(other) = self
                .tokens
                .insert(digest, principal.clone())
                .filter(|other| other.name() != name)
            {
                faults.push(
                    Fault::error(format!(
                        "`{name}` and `{}` have the same token",
                        other.name()
                    ))
                    .at(&token.span),
                );
            }
        }
        for key in &public_keys {
            faults.take(verify_key(key.expose()).map_err(|why| Fault::error(why).at(&key.span)));
        }
        let public_keys = public_keys
            .iter()
            .map(|key| key.expose().to_owned())
            .collect();
        self.principals.insert(
            principal.shared_name().clone(),
            Configured {
                principal,
                public_keys,
                groups,
            },
        );
    }

    /// One rule may appear in several roles, but two different rules may not share an id.
    fn verify_unique_ids(&self, faults: &mut Faults) {
        let mut seen: HashMap<&str, &Rule> = HashMap::new();
        for rule in self.rules() {
            let first = *seen.entry(&rule.id).or_insert(rule);
            if !std::ptr::eq(first, &**rule) && first.content() != rule.content() {
                faults.push(duplicate("rule", &rule.id, &rule.span, &first.span));
            }
        }
        let mut masks: HashMap<&str, &MaskRule> = HashMap::new();
        for mask in self.masks() {
            let first = *masks.entry(&mask.id).or_insert(mask);
            let other = (first.content() != mask.content()).then_some(&first.span);
            if let Some(other) = other.or(seen.get(&*mask.id).map(|rule| &rule.span)) {
                faults.push(duplicate("rule", &mask.id, &mask.span, other));
            }
        }
    }

    fn digest(&self) -> String {
        let rules = self
            .rules()
            .map(|rule| format!("{:?} {:?} {}", rule.role, rule.id, rule.content()));
        let principals = self.principals.iter().map(|(name, configured)| {
            serde_json::json!([
                name,
                configured.principal.effective(),
                configured.public_keys
            ])
            .to_string()
        });
        let tokens = self
            .tokens
            .iter()
            .map(|(digest, holder)| format!("{} {:?}", hex::encode(digest), holder.name()));
        let mut lines: Vec<String> = rules.chain(principals).chain(tokens).collect();
        let masks = self.masks();
        lines.extend(masks.map(|mask| format!("{:?} {:?} {}", mask.role, mask.id, mask.content())));
        for (name, accepts) in &self.accepts {
            lines.extend(accepts.iter().map(|id| format!("{name:?} accepts {id}")));
        }
        for (name, configured) in &self.principals {
            lines.extend((configured.groups.iter()).map(|it| format!("{name:?} uses {it:?}")));
        }
        lines.push(serde_json::json!(self.combine).to_string());
        lines.sort_unstable();
        let digest = lines.iter().fold(Sha256::new(), |digest, line| {
            digest.chain_update(line).chain_update("\n")
        });
        format!("sha256:{}", hex::encode(digest.finalize()))
    }
}

fn duplicate(kind: &str, name: &str, span: &Span, first: &Span) -> Fault {
    Fault::error(format!(
        "the {kind} `{name}` is defined twice; the other is at {first}"
    ))
    .at(span)
}

fn compile_rule(role: &Arc<str>, node: &Node, faults: &mut Faults) -> Option<Rule> {
    let mut predicates = node
        .get("where")
        .map(|conditions| condition::read(conditions, faults))
        .unwrap_or_default();
    let entry: RuleEntry = deserialize(node, &NoFiles, faults)?;
    let fault = |message: &str| Fault::error(message).at(&node.span);
    let query = faults.take(Query::parse_rule(&entry.pattern).map_err(|error| {
        Fault::error(format!("bad pattern `{}`: {error}", entry.pattern)).at(&entry.pattern.span)
    }));
    let rate = (entry.rate.as_ref()).and_then(|rate| {
        faults.take(
            rate.parse()
                .map_err(|why: String| Fault::error(why).at(&rate.span)),
        )
    });
    let (effect, mut actions) = faults.take(match (entry.allow, entry.deny) {
        (Some(actions), None) => Ok((Effect::Allow, actions)),
        (None, Some(actions)) => Ok((Effect::Deny, actions)),
        _ => Err(fault(
            "a rule has either `allow` or `deny`, with a list of actions, or else `mask`",
        )),
    })?;
    if node
        .get(&effect.to_string())
        .and_then(Node::items)
        .is_some_and(<[Node]>::is_empty)
    {
        faults.push(fault("the rule lists no action"));
    }
    if (rate.is_some() || entry.tombstones)
        && !(effect == Effect::Allow && actions.contains(&Action::Emit))
    {
        faults.push(fault(
            "`rate` and `tombstones` belong on a rule that allows `emit`",
        ));
    }
    let rejects_excess = entry.over_rate == OverRate::DeadLetter;
    if rejects_excess && entry.rate.is_none() {
        faults.push(fault("`over_rate` needs a `rate`"));
    }
    actions.sort();
    actions.dedup();
    let Query { pattern, brackets } = query?;
    let exact_segments = entry
        .exact
        .then(|| pattern.to_string().matches('~').count());
    if entry.exact && !pattern.to_string().ends_with('~') {
        faults.push(fault("`exact` needs a pattern that ends in `~`"));
    }
    predicates.extend(brackets.into_iter().map(|bracket| Predicate {
        path: bracket.path.clone(),
        test: Test::Bracket(bracket),
    }));
    predicates.sort_by_cached_key(Predicate::to_string);
    // Editors and chats swap these in for the plain ones.
    let is_lookalike = |c: char| {
        matches!(c, '\u{2018}'..='\u{201f}' | '\u{200b}' | '\u{feff}')
            || (c.is_whitespace() && !c.is_ascii())
    };
    let texts = predicates.iter().map(Predicate::to_string);
    for (text, found) in
        texts.filter_map(|text| Some((text.clone(), text.chars().find(|c| is_lookalike(*c))?)))
    {
        let message = format!(
            "the predicate `{text}` holds U+{:04X}, which is compared as part of the value",
            u32::from(found)
        );
        let help = "use straight quotes and plain spaces, unless events really have this character";
        faults.push(Fault::warning(message).at(&node.span).help(help));
    }
    let (tombstones, mode, span) = (entry.tombstones, entry.mode, node.span.clone());
    let rule = Rule {
        id: role.clone(),
        role: role.clone(),
        effect,
        actions,
        pattern,
        exact_segments,
        predicates,
        rate,
        rejects_excess,
        tombstones,
        cross_vendor: entry.cross_vendor,
        mode,
        span,
    };
    let id = (entry.id).unwrap_or_else(|| derived_id(role, &rule.content()));
    Some(Rule {
        id: id.into(),
        ..rule
    })
}

/// A rule without an id is named by a hash of its content, so moving it does not rename it.
pub(super) fn derived_id(role: &str, content: &str) -> String {
    let digest = Sha256::digest(content);
    format!(
        "{role}-{}",
        hex::encode(digest.get(..4).unwrap_or_default())
    )
}
