//! The requests that describe or change topics and brokers.

use super::{Api, Guard, Named};
use crate::message::layout::{
    ERROR, Layout, MESSAGE, REST, THROTTLE, array, empty, int8, int16, int32, int32s, int64,
    string, strings, uuid,
};

pub(super) const ALL: &[Api] = &[
    CREATE_TOPICS,
    DELETE_TOPICS,
    DELETE_RECORDS,
    DESCRIBE_CONFIGS,
    ALTER_CONFIGS,
    ALTER_REPLICA_LOG_DIRS,
    DESCRIBE_LOG_DIRS,
    CREATE_PARTITIONS,
    ELECT_LEADERS,
    INCREMENTAL_ALTER_CONFIGS,
    ALTER_PARTITION_REASSIGNMENTS,
    LIST_PARTITION_REASSIGNMENTS,
    DESCRIBE_QUORUM,
    UPDATE_FEATURES,
    UNREGISTER_BROKER,
    LIST_CONFIG_RESOURCES,
];

const CONFIG: Layout = &[
    string("name"),
    string("value"),
    int8("is_read_only"),
    int8("source"),
    int8("is_sensitive"),
    array(
        "synonyms",
        &[string("name"), string("value"), int8("source")],
    )
    .since(1),
    int8("type").since(3),
    string("documentation").since(3),
];

const CREATE_TOPICS: Api = Api {
    key: 19,
    name: "CreateTopics",
    versions: 0..=7,
    flexible_since: 5,
    guard: Guard::Each("topics", Named::NewTopic),
    request: &[
        array(
            "topics",
            &[
                string("name"),
                int32("partition_count"),
                int16("replication_factor"),
                array("assignments", &[int32("partition"), int32s("brokers")]),
                array("new_configs", &[string("name"), string("value")]),
            ],
        ),
        REST,
    ],
    response: &[
        THROTTLE.since(2),
        array(
            "topics",
            &[
                string("name"),
                uuid("topic_id").since(7),
                ERROR,
                MESSAGE.since(1),
                int32("partition_count").since(5),
                int16("replication_factor").since(5),
                array(
                    "configs",
                    &[
                        string("name"),
                        string("value"),
                        int8("is_read_only"),
                        int8("source"),
                        int8("is_sensitive"),
                    ],
                )
                .since(5)
                .or_null(),
            ],
        ),
    ],
};

const DELETE_TOPICS: Api = Api {
    key: 20,
    name: "DeleteTopics",
    versions: 0..=6,
    flexible_since: 4,
    guard: Guard::Admin,
    request: &[
        strings("topics").until(5),
        array("topics", &[string("name"), uuid("topic_id")]).since(6),
        REST,
    ],
    response: &[
        THROTTLE.since(1),
        array(
            "topics",
            &[
                string("name"),
                uuid("topic_id").since(6),
                ERROR,
                MESSAGE.since(5),
            ],
        ),
    ],
};

const DELETE_RECORDS: Api = Api {
    key: 21,
    name: "DeleteRecords",
    versions: 0..=2,
    flexible_since: 2,
    guard: Guard::Each("topics", Named::PurgedTopic),
    request: &[
        array(
            "topics",
            &[
                string("name"),
                array("partitions", &[int32("partition"), int64("offset")]),
            ],
        ),
        REST,
    ],
    response: &[
        THROTTLE,
        array(
            "topics",
            &[
                string("name"),
                array(
                    "partitions",
                    &[int32("partition"), int64("low_watermark").or(-1), ERROR],
                ),
            ],
        ),
    ],
};

pub(crate) const DESCRIBE_CONFIGS: Api = Api {
    key: 32,
    name: "DescribeConfigs",
    versions: 0..=4,
    flexible_since: 4,
    guard: Guard::Open,
    request: &[REST],
    response: &[
        THROTTLE,
        array(
            "resources",
            &[
                ERROR,
                MESSAGE,
                int8("resource_type"),
                string("name"),
                array("configs", CONFIG),
            ],
        ),
    ],
};

const ALTER_CONFIGS: Api = Api {
    key: 33,
    name: "AlterConfigs",
    versions: 0..=2,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[
        array(
            "resources",
            &[
                int8("resource_type"),
                string("name"),
                array("configs", &[string("name"), string("value")]),
            ],
        ),
        REST,
    ],
    response: &[
        THROTTLE,
        array(
            "resources",
            &[ERROR, MESSAGE, int8("resource_type"), string("name")],
        ),
    ],
};

const ALTER_REPLICA_LOG_DIRS: Api = Api {
    key: 34,
    name: "AlterReplicaLogDirs",
    versions: 0..=2,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[array(
        "dirs",
        &[
            string("path"),
            array("topics", &[string("name"), int32s("partitions")]),
        ],
    )],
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

const DESCRIBE_LOG_DIRS: Api = Api {
    key: 35,
    name: "DescribeLogDirs",
    versions: 0..=5,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR.since(3), empty("dirs")],
};

const CREATE_PARTITIONS: Api = Api {
    key: 37,
    name: "CreatePartitions",
    versions: 0..=3,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[
        array(
            "topics",
            &[
                string("name"),
                int32("count"),
                array("assignments", &[int32s("brokers")]),
            ],
        ),
        REST,
    ],
    response: &[THROTTLE, array("topics", &[string("name"), ERROR, MESSAGE])],
};

const ELECT_LEADERS: Api = Api {
    key: 43,
    name: "ElectLeaders",
    versions: 1..=2,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, empty("results")],
};

const INCREMENTAL_ALTER_CONFIGS: Api = Api {
    key: 44,
    name: "IncrementalAlterConfigs",
    versions: 0..=1,
    flexible_since: 1,
    guard: Guard::Admin,
    request: &[
        array(
            "resources",
            &[
                int8("resource_type"),
                string("name"),
                array(
                    "configs",
                    &[string("name"), int8("operation"), string("value")],
                ),
            ],
        ),
        REST,
    ],
    response: &[
        THROTTLE,
        array(
            "resources",
            &[ERROR, MESSAGE, int8("resource_type"), string("name")],
        ),
    ],
};

const ALTER_PARTITION_REASSIGNMENTS: Api = Api {
    key: 45,
    name: "AlterPartitionReassignments",
    versions: 0..=1,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[
        THROTTLE,
        int8("allow_replication_factor_change").since(1),
        ERROR,
        MESSAGE,
        empty("topics"),
    ],
};

const LIST_PARTITION_REASSIGNMENTS: Api = Api {
    key: 46,
    name: "ListPartitionReassignments",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Open,
    request: &[REST],
    response: &[REST],
};

/// Version 2 gives the addresses of the controllers.
const DESCRIBE_QUORUM: Api = Api {
    key: 55,
    name: "DescribeQuorum",
    versions: 0..=1,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[ERROR, empty("topics")],
};

const UPDATE_FEATURES: Api = Api {
    key: 57,
    name: "UpdateFeatures",
    versions: 0..=2,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, MESSAGE, empty("results").until(1)],
};

const UNREGISTER_BROKER: Api = Api {
    key: 64,
    name: "UnregisterBroker",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, MESSAGE],
};

const LIST_CONFIG_RESOURCES: Api = Api {
    key: 74,
    name: "ListConfigResources",
    versions: 0..=1,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, empty("resources")],
};
