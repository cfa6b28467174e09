//! Masks dead letters for whoever lists them. The main type is [`LetterMasks`].

use std::sync::Arc;

use gts_gateway_document::{Fault, Faults};
use gts_gateway_engine::{Context, Withheld};
use gts_gateway_event::Event;
use gts_gateway_id::Id;
use gts_gateway_policy::Principal;
use gts_gateway_relay::dead_letter::DeadLetter;
use gts_gateway_schema::REDACTED;
use gts_gateway_state::{GatewayState, MAX_FETCHES};

use crate::cli::Failure;
use crate::cli::global::command_state;
use crate::config::Config;
use crate::runtime::read_policies;

/// Who lists the letters.
#[derive(clap::Args)]
pub(super) struct Caller {
    /// Apply this principal's masks [default: those of `admin.principal`, or else of every role]
    #[arg(long = "as", value_name = "PRINCIPAL")]
    caller: Option<String>,
    /// Apply no mask
    #[arg(long, conflicts_with = "caller")]
    unmasked: bool,
}

/// A caller's masks.
pub(super) struct LetterMasks<'a> {
    config: &'a Config,
    state: Arc<GatewayState>,
    principal: Principal,
}

impl<'a> LetterMasks<'a> {
    /// `None` if no mask applies. The schemas are then not loaded.
    pub(super) fn open(
        Caller { caller, unmasked }: &Caller,
        config: &'a Config,
    ) -> Result<Option<Self>, Failure> {
        if *unmasked {
            return Ok(None);
        }
        let mut faults = Faults::default();
        let policies = read_policies(&config.policies, config.combine, &mut faults);
        faults.into_result()?;
        if let Some(name) = caller.as_ref().filter(|name| !policies.is_configured(name)) {
            let fault = Fault::error(format!("no policy file has the principal `{name}`"));
            return Err(fault.suggest(name, policies.names()).into());
        }
        if policies.masks().next().is_none() {
            return Ok(None);
        }
        let state = command_state(config)?;
        let snapshot = state.snapshot();
        let policies = snapshot.policies();
        let principal =
            match caller
                .as_deref()
                .or(config.admin.principal.as_ref().map(|it| it.as_str()))
            {
                Some(name) => policies.principal(name),
                None => policies.claimed("-", policies.role_names().map(str::to_owned), []),
            };
        Ok(Some(Self {
            config,
            state,
            principal,
        }))
    }

    /// Masks the letter's detail.
    pub(super) fn mask_detail(&self, letter: &mut DeadLetter) {
        let id = letter.type_id.as_deref().and_then(|id| Id::parse(id).ok());
        if self
            .state
            .snapshot()
            .policies()
            .masks_by_path(&self.principal, id)
        {
            REDACTED.clone_into(&mut letter.detail);
        }
    }

    /// The letter's event with the masks applied, or why it cannot be shown.
    pub(super) async fn event(&self, letter: &DeadLetter) -> Result<Event, String> {
        let source = self.config.sources.get(&letter.source);
        let default_type = source.and_then(|it| it.default_type.as_ref());
        let mut absent = Vec::new();
        for _ in 0..MAX_FETCHES {
            let context = Context {
                default_type,
                topic: letter.topic.as_deref(),
                absent: &absent,
                ..Context::default()
            };
            match self
                .state
                .snapshot()
                .mask_for(&self.principal, letter.event.borrowed(), &context)
            {
                Ok(view) => return Ok(view.apply_to(&letter.event)),
                Err(Withheld::Pending(id)) => {
                    absent.extend(self.state.decider("").fetch(id).await?)
                }
                Err(withheld) => return Err(format!("it cannot be masked: {withheld}")),
            }
        }
        Err("its schemas could not be fetched".to_owned())
    }
}
