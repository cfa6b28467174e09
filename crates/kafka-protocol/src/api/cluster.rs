//! The requests with which a client logs in and finds its way.

use super::{Api, Guard, Named};
use crate::message::layout::{
    ERROR, MESSAGE, REST, THROTTLE, array, bytes, int8, int16, int32, int64, string, strings, uuid,
};

pub(super) const ALL: &[Api] = &[
    METADATA,
    FIND_COORDINATOR,
    SASL_HANDSHAKE,
    API_VERSIONS,
    SASL_AUTHENTICATE,
    DESCRIBE_CLUSTER,
    DESCRIBE_TOPIC_PARTITIONS,
];

pub(crate) const METADATA: Api = Api {
    key: 3,
    name: "Metadata",
    versions: 0..=13,
    flexible_since: 9,
    guard: Guard::Open,
    request: &[
        array("topics", &[uuid("topic_id").since(10), string("name")]),
        int8("allow_auto_topic_creation").since(4).or(1),
        REST,
    ],
    response: &[
        THROTTLE.since(3),
        array(
            "brokers",
            &[
                int32("node_id"),
                string("host"),
                int32("port"),
                string("rack").since(1),
            ],
        ),
        string("cluster_id").since(2),
        REST,
    ],
};

pub(crate) const FIND_COORDINATOR: Api = Api {
    key: 10,
    name: "FindCoordinator",
    versions: 0..=6,
    flexible_since: 3,
    guard: Guard::Each("keys", Named::CoordinatorKey),
    request: &[
        string("key").until(3),
        int8("key_type").since(1),
        strings("keys").since(4),
    ],
    response: &[
        THROTTLE.since(1),
        ERROR.until(3),
        MESSAGE.since(1).until(3),
        int32("node_id").until(3).or(-1),
        string("host").until(3),
        int32("port").until(3).or(-1),
        array(
            "keys",
            &[
                string("key"),
                int32("node_id").or(-1),
                string("host"),
                int32("port").or(-1),
                ERROR,
                MESSAGE,
            ],
        )
        .since(4),
    ],
};

pub(crate) const SASL_HANDSHAKE: Api = Api {
    key: 17,
    name: "SaslHandshake",
    versions: 0..=1,
    flexible_since: i16::MAX,
    guard: Guard::Open,
    request: &[string("mechanism")],
    response: &[ERROR, strings("mechanisms")],
};

pub(crate) const API_VERSIONS: Api = Api {
    key: 18,
    name: "ApiVersions",
    versions: 0..=5,
    flexible_since: 3,
    guard: Guard::Open,
    request: &[REST],
    response: &[
        ERROR,
        array(
            "apis",
            &[int16("key"), int16("min_version"), int16("max_version")],
        ),
        REST,
    ],
};

pub(crate) const SASL_AUTHENTICATE: Api = Api {
    key: 36,
    name: "SaslAuthenticate",
    versions: 0..=2,
    flexible_since: 2,
    guard: Guard::Open,
    request: &[bytes("auth_bytes")],
    response: &[
        ERROR,
        MESSAGE,
        bytes("auth_bytes"),
        int64("session_lifetime_ms").since(1),
    ],
};

pub(crate) const DESCRIBE_CLUSTER: Api = Api {
    key: 60,
    name: "DescribeCluster",
    versions: 0..=2,
    flexible_since: 0,
    guard: Guard::Open,
    request: &[REST],
    response: &[
        THROTTLE,
        ERROR,
        MESSAGE,
        int8("endpoint_type").since(1),
        string("cluster_id"),
        int32("controller_id"),
        array(
            "brokers",
            &[
                int32("node_id"),
                string("host"),
                int32("port"),
                string("rack"),
                int8("is_fenced").since(2),
            ],
        ),
        REST,
    ],
};

const DESCRIBE_TOPIC_PARTITIONS: Api = Api {
    key: 75,
    name: "DescribeTopicPartitions",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Open,
    request: &[REST],
    response: &[REST],
};
