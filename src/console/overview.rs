//! What the console asks for every second. Main type: [`Overview`].

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use gts_gateway_policy::Principal;
use gts_gateway_relay::health::Health;
use gts_gateway_telemetry::{TapRecord, Totals};
use serde::Serialize;

use super::Reader;
use crate::admin::Admin;

/// The health and the totals are those that the probes give to anyone.
#[derive(Serialize)]
pub(super) struct Overview {
    caller: Principal,
    /// In seconds. The page divides by its differences, which no network delay distorts.
    uptime: f64,
    health: Health,
    totals: Totals,
    rejections: Vec<Numbered>,
}

#[derive(Serialize)]
struct Numbered {
    sequence: u64,
    #[serde(flatten)]
    sighting: Arc<TapRecord>,
}

pub(super) async fn show(State(admin): State<Admin>, reader: Reader) -> Json<Overview> {
    let telemetry = admin.api.state.telemetry();
    let recent = telemetry.recent_rejections().into_iter();
    let visible = recent.filter(|(_, sighting)| reader.sees(sighting.type_id.as_ref()));
    Json(Overview {
        rejections: visible
            .map(|(sequence, sighting)| Numbered { sequence, sighting })
            .collect(),
        uptime: telemetry.uptime().as_secs_f64(),
        totals: telemetry.totals(),
        health: admin.pipeline.health(),
        caller: reader.0.principal,
    })
}
