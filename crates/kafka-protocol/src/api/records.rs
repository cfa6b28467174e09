//! The requests that write and read records.

use super::{Api, Guard};
use crate::message::layout::{
    ERROR, Layout, MESSAGE, REST, THROTTLE, array, bytes, int16, int32, int64, string,
};

pub(super) const ALL: &[Api] = &[PRODUCE, FETCH, LIST_OFFSETS, OFFSET_FOR_LEADER_EPOCH];

/// The first tagged field of a Produce response.
pub(crate) const NODE_ENDPOINTS: Layout = &[
    array(
        "brokers",
        &[
            int32("node_id"),
            string("host"),
            int32("port"),
            string("rack"),
        ],
    ),
    REST,
];

const PRODUCED: Layout = &[
    int32("partition"),
    ERROR,
    int64("base_offset").or(-1),
    int64("log_append_time_ms").since(2).or(-1),
    int64("log_start_offset").since(5).or(-1),
    array("record_errors", &[int32("batch_index"), MESSAGE]).since(8),
    MESSAGE.since(8),
];

const FETCHED: Layout = &[
    int32("partition"),
    ERROR,
    int64("high_watermark"),
    int64("last_stable_offset"),
    int64("log_start_offset").since(5),
    array(
        "aborted_transactions",
        &[int64("producer_id"), int64("first_offset")],
    ),
    int32("preferred_read_replica").since(11),
    bytes("records"),
];

/// Later versions name a topic only by its id, which a replica of the proxy may never have seen.
/// Versions before 3 are offered and then refused: an old librdkafka compresses only if it sees them.
pub(crate) const PRODUCE: Api = Api {
    key: 0,
    name: "Produce",
    versions: 0..=12,
    flexible_since: 9,
    guard: Guard::Names,
    request: &[
        string("transactional_id").since(3).or_null(),
        int16("acks"),
        int32("timeout_ms"),
        array(
            "topics",
            &[
                string("name"),
                array("partitions", &[int32("partition"), bytes("records")]),
            ],
        ),
    ],
    response: &[
        array("topics", &[string("name"), array("partitions", PRODUCED)]),
        THROTTLE.since(1),
    ],
};

/// Later versions name a topic only by its id.
pub(crate) const FETCH: Api = Api {
    key: 1,
    name: "Fetch",
    versions: 4..=12,
    flexible_since: 12,
    guard: Guard::Open,
    request: &[
        int32("replica_id"),
        int32("max_wait_ms"),
        int32("min_bytes"),
        int32("max_bytes"),
        REST,
    ],
    response: &[
        THROTTLE,
        ERROR.since(7),
        int32("session_id").since(7),
        array("topics", &[string("name"), array("partitions", FETCHED)]),
    ],
};

const LIST_OFFSETS: Api = Api {
    key: 2,
    name: "ListOffsets",
    versions: 1..=11,
    flexible_since: 6,
    guard: Guard::Open,
    request: &[REST],
    response: &[REST],
};

const OFFSET_FOR_LEADER_EPOCH: Api = Api {
    key: 23,
    name: "OffsetForLeaderEpoch",
    versions: 0..=4,
    flexible_since: 4,
    guard: Guard::Open,
    request: &[REST],
    response: &[REST],
};
