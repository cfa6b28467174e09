//! Reads events and audit records into [`Traffic`]. The main type is [`TrafficReader`].

use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::{self as document, Fault, Faults, Syntax};
use gts_gateway_engine::{Reason, Verdict};
use gts_gateway_event::Event;
use gts_gateway_files as files;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_policy::{Action, Combine, Policies};
use gts_gateway_state::{DecideOptions, Decider, GatewayState, Sender};
use serde::Deserialize;

use super::traffic::Traffic;
use super::{Args, names};
use crate::cli::process::source_principal;
use crate::cli::{Failure, input};
use crate::config::Config;

/// Events are identified as if this principal sent them, so today's rules hide no type.
const ANYONE: &str = "anyone";
const ALLOW_ALL: &str = "
principals: { anyone: { roles: [all] } }
roles: { all: [{ allow: [emit], match: 'gts.*', tombstones: true }] }";

pub(super) struct TrafficReader<'a> {
    args: &'a Args,
    decider: Decider,
    /// The sender of events that name none.
    sender: Option<&'a str>,
    max_bytes: usize,
    traffic: Traffic,
}

/// The fields of an audit record that show a use.
#[derive(Deserialize)]
struct AuditRecord {
    #[serde(rename = "policy_hash")]
    _is_audit: String,
    principal: Option<String>,
    action: String,
    decision: String,
    id: Option<IdBuf>,
    name: Option<String>,
    detail: Option<String>,
    rule: Option<AuditRule>,
}

#[derive(Deserialize)]
struct AuditRule {
    id: String,
}

impl<'a> TrafficReader<'a> {
    /// It replaces the policies of `state`.
    pub(super) fn new(
        args: &'a Args,
        config: &'a Config,
        state: &Arc<GatewayState>,
    ) -> Result<Self, Failure> {
        let mut faults = Faults::default();
        let documents = document::parse(ALLOW_ALL, Syntax::Yaml, Path::new("-"))?;
        let policies = Policies::compile(
            &documents,
            Combine::default(),
            &files::Disk,
            &|_| Ok(()),
            &mut faults,
        );
        faults.into_result()?;
        state.replace_policies(policies);
        let fixed = source_principal(args.source.as_deref(), config)?;
        Ok(Self {
            args,
            decider: state.decider(args.source.as_deref().unwrap_or_default()),
            sender: args.principal.as_deref().or(fixed),
            max_bytes: config.events.max_bytes,
            traffic: Traffic::default(),
        })
    }

    pub(super) async fn read(&mut self, path: &Path) -> Result<(), Failure> {
        let unreadable = |error| input::unreadable(path, &error);
        let reader = input::progress(path).wrap_read(input::open(path)?);
        let lines = input::events(reader, self.args.raw, input::line_limit(self.max_bytes));
        for (line, number) in lines.map_err(unreadable)?.zip(1..) {
            let line = line.map_err(unreadable)?;
            if let Some(Ok(record)) = line.body.as_deref().map(serde_json::from_slice) {
                self.add_record(record);
                continue;
            }
            let event = input::recorded(&line).unwrap_or_else(|| self.args.headers.add_to(line));
            let named = event
                .header("gts-principal")
                .and_then(|header| header.text());
            match named.or(self.sender) {
                Some(sender) => self.add_event(sender, &event).await?,
                // An audit log on standard error has the gateway's own log between its records.
                None if self.traffic.has_audit => self.traffic.leave_out("not an audit record"),
                None if is_log_line(&event) => {}
                None => {
                    let fault = Fault::error(format!("event {number} does not say who sent it"));
                    return Err(fault
                        .in_file(path)
                        .help("name its sender with `--as`")
                        .into());
                }
            }
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Traffic {
        self.traffic
    }

    async fn add_event(&mut self, sender: &str, event: &Event) -> Result<(), Failure> {
        let options = DecideOptions {
            dry_run: true,
            redrive: true,
            ..DecideOptions::default()
        };
        let anyone = Sender::Named(ANYONE);
        let (type_id, reason) = match self
            .decider
            .decide_fetching(&anyone, event, options)
            .await?
        {
            Verdict::Routed(routed) => (Some(routed.type_id), routed.shadow),
            Verdict::Rejected(rejection) => (rejection.type_id, Some(rejection.reason)),
            _ => (None, Some(Reason::UnknownType)),
        };
        // No rule would let such an event through.
        match (type_id, reason.filter(|reason| *reason < Reason::NoRoute)) {
            (Some(id), None) => self
                .traffic
                .add(sender, Action::Emit, id, event.body.is_none()),
            (id, reason) => {
                let of = id.map(|id| format!(" of `{id}`")).unwrap_or_default();
                let reason = reason.unwrap_or(Reason::MissingId);
                self.traffic.leave_out(&format!("an event{of} is {reason}"));
            }
        }
        Ok(())
    }

    fn add_record(&mut self, record: AuditRecord) {
        let traffic = &mut self.traffic;
        traffic.has_audit = true;
        let Some(principal) = &record.principal else {
            return traffic.leave_out("a record has no principal");
        };
        let is_tombstone = record
            .detail
            .is_some_and(|it| it.contains("may not emit tombstones"));
        // Someone wrote that deny on purpose.
        if let Some(rule) = record
            .rule
            .filter(|_| record.decision == "deny" && !is_tombstone)
        {
            return traffic.leave_out(&format!("the rule `{}` denies `{principal}`", rule.id));
        }
        let action = match record.action.as_str() {
            "emit" => Action::Emit,
            "subscribe" => Action::Subscribe,
            "use" => {
                return match record.name.as_deref().and_then(names::pattern) {
                    Some(pattern) => traffic.add_name(principal, pattern),
                    None => traffic.leave_out("a group's name is not one that a pattern can hold"),
                };
            }
            other => {
                let action = excerpt(other, 20);
                return traffic.leave_out(&format!(
                    "`{principal}` used `{action}`; grant that yourself"
                ));
            }
        };
        match record
            .id
            .filter(|id| id.as_str() != gts_gateway_engine::UNKNOWN_TYPE)
        {
            Some(id) => traffic.add(principal, action, id.as_id().type_id(), is_tombstone),
            None => traffic.leave_out(&format!("an event of `{principal}` has no type")),
        }
    }
}

fn is_log_line(line: &Event) -> bool {
    #[derive(Deserialize)]
    struct LogLine {
        #[serde(rename = "level")]
        _level: String,
        #[serde(rename = "message")]
        _message: String,
    }
    let body = line.body.as_deref().unwrap_or_default();
    serde_json::from_slice::<LogLine>(body).is_ok()
}
