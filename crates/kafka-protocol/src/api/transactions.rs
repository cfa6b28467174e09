//! The requests of idempotent and transactional producers.

use super::{Api, Guard, Named};
use crate::message::layout::{
    ERROR, MESSAGE, REST, THROTTLE, array, empty, int8, int16, int32, int32s, int64, string,
    strings,
};

pub(super) const ALL: &[Api] = &[
    INIT_PRODUCER_ID,
    ADD_PARTITIONS_TO_TXN,
    ADD_OFFSETS_TO_TXN,
    END_TXN,
    WRITE_TXN_MARKERS,
    TXN_OFFSET_COMMIT,
    DESCRIBE_PRODUCERS,
    DESCRIBE_TRANSACTIONS,
    LIST_TRANSACTIONS,
];

const INIT_PRODUCER_ID: Api = Api {
    key: 22,
    name: "InitProducerId",
    versions: 0..=5,
    flexible_since: 2,
    guard: Guard::Names,
    request: &[string("transactional_id"), REST],
    response: &[
        THROTTLE,
        ERROR,
        int64("producer_id").or(-1),
        int16("producer_epoch").or(-1),
    ],
};

/// Only brokers send later versions.
const ADD_PARTITIONS_TO_TXN: Api = Api {
    key: 24,
    name: "AddPartitionsToTxn",
    versions: 0..=3,
    flexible_since: 3,
    guard: Guard::Names,
    request: &[
        string("transactional_id"),
        int64("producer_id"),
        int16("producer_epoch"),
        array("topics", &[string("name"), int32s("partitions")]),
    ],
    response: &[
        THROTTLE,
        array(
            "topics",
            &[
                string("name"),
                array("partitions", &[int32("partition"), ERROR]),
            ],
        ),
    ],
};

const ADD_OFFSETS_TO_TXN: Api = Api {
    key: 25,
    name: "AddOffsetsToTxn",
    versions: 0..=4,
    flexible_since: 3,
    guard: Guard::Names,
    request: &[
        string("transactional_id"),
        int64("producer_id"),
        int16("producer_epoch"),
        string("group_id"),
    ],
    response: &[THROTTLE, ERROR],
};

const END_TXN: Api = Api {
    key: 26,
    name: "EndTxn",
    versions: 0..=5,
    flexible_since: 3,
    guard: Guard::Names,
    request: &[string("transactional_id"), REST],
    response: &[
        THROTTLE,
        ERROR,
        int64("producer_id").since(5).or(-1),
        int16("producer_epoch").since(5).or(-1),
    ],
};

/// An operator aborts a hanging transaction with it.
const WRITE_TXN_MARKERS: Api = Api {
    key: 27,
    name: "WriteTxnMarkers",
    versions: 1..=2,
    flexible_since: 1,
    guard: Guard::Admin,
    request: &[array(
        "markers",
        &[
            int64("producer_id"),
            int16("producer_epoch"),
            int8("result"),
            array("topics", &[string("name"), int32s("partitions")]),
            int32("coordinator_epoch"),
            int8("transaction_version").since(2),
        ],
    )],
    response: &[array(
        "markers",
        &[
            int64("producer_id"),
            array(
                "topics",
                &[
                    string("name"),
                    array("partitions", &[int32("partition"), ERROR]),
                ],
            ),
        ],
    )],
};

const TXN_OFFSET_COMMIT: Api = Api {
    key: 28,
    name: "TxnOffsetCommit",
    versions: 0..=5,
    flexible_since: 3,
    guard: Guard::Names,
    request: &[
        string("transactional_id"),
        string("group_id"),
        int64("producer_id"),
        int16("producer_epoch"),
        int32("generation").since(3),
        string("member_id").since(3),
        string("instance_id").since(3),
        array(
            "topics",
            &[
                string("name"),
                array(
                    "partitions",
                    &[
                        int32("partition"),
                        int64("offset"),
                        int32("leader_epoch").since(2),
                        string("metadata"),
                    ],
                ),
            ],
        ),
    ],
    response: &[
        THROTTLE,
        array(
            "topics",
            &[
                string("name"),
                array("partitions", &[int32("partition"), ERROR]),
            ],
        ),
    ],
};

const DESCRIBE_PRODUCERS: Api = Api {
    key: 61,
    name: "DescribeProducers",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[array("topics", &[string("name"), int32s("partitions")])],
    response: &[
        THROTTLE,
        array(
            "topics",
            &[
                string("name"),
                array(
                    "partitions",
                    &[int32("partition"), ERROR, MESSAGE, empty("producers")],
                ),
            ],
        ),
    ],
};

const DESCRIBE_TRANSACTIONS: Api = Api {
    key: 65,
    name: "DescribeTransactions",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Each("transactions", Named::TransactionalId),
    request: &[strings("transactions")],
    response: &[
        THROTTLE,
        array(
            "transactions",
            &[
                ERROR,
                string("transactional_id"),
                string("state"),
                int32("timeout_ms"),
                int64("start_time_ms"),
                int64("producer_id"),
                int16("producer_epoch"),
                array("topics", &[string("name"), int32s("partitions")]),
            ],
        ),
    ],
};

pub(crate) const LIST_TRANSACTIONS: Api = Api {
    key: 66,
    name: "ListTransactions",
    versions: 0..=2,
    flexible_since: 0,
    guard: Guard::Open,
    request: &[REST],
    response: &[
        THROTTLE,
        ERROR,
        strings("unknown_states"),
        array(
            "transactions",
            &[
                string("transactional_id"),
                int64("producer_id"),
                string("state"),
            ],
        ),
    ],
};
