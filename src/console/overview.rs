//! The data that the console polls every second. Main type: [`Overview`].

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use gts_gateway_policy::Principal;
use gts_gateway_relay::health::Health;
use gts_gateway_telemetry::{TapRecord, Totals};
use serde::Serialize;

use crate::admin::Admin;
use crate::admin::reader::Reader;

/// The overview page's data. The health and the totals are already public through the probes.
#[derive(Serialize)]
pub(super) struct Overview {
    caller: Principal,
    /// In seconds. The page computes rates from it, so network delay does not distort them.
    uptime: f64,
    health: Health,
    totals: Totals,
    rejections: Vec<RecentRejection>,
}

#[derive(Serialize)]
struct RecentRejection {
    sequence: u64,
    #[serde(flatten)]
    record: Arc<TapRecord>,
}

pub(super) async fn show(State(admin): State<Admin>, reader: Reader) -> Json<Overview> {
    let snapshot = admin.api.state.snapshot();
    let telemetry = admin.api.state.telemetry();
    let recent = telemetry.recent_rejections().into_iter();
    let visible = recent.filter(|(_, record)| {
        reader.sees_verdict(record.principal.as_deref(), record.type_id.as_ref())
    });
    Json(Overview {
        rejections: visible
            .map(|(sequence, record)| RecentRejection {
                sequence,
                record: reader.masked(snapshot.policies(), record),
            })
            .collect(),
        uptime: telemetry.uptime().as_secs_f64(),
        totals: telemetry.totals(),
        health: admin.pipeline.health(),
        caller: reader.caller.principal,
    })
}
