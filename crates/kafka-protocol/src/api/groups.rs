//! The requests of consumer groups.

use super::{Api, Guard, Named};
use crate::message::layout::{
    ERROR, Field, Layout, MESSAGE, REST, THROTTLE, array, bytes, empty, int8, int32, int32s, int64,
    nested, string, strings, uuid,
};

pub(super) const ALL: &[Api] = &[
    OFFSET_COMMIT,
    OFFSET_FETCH,
    JOIN_GROUP,
    HEARTBEAT,
    LEAVE_GROUP,
    SYNC_GROUP,
    DESCRIBE_GROUPS,
    LIST_GROUPS,
    DELETE_GROUPS,
    OFFSET_DELETE,
    CONSUMER_GROUP_HEARTBEAT,
    CONSUMER_GROUP_DESCRIBE,
];

const NO_OPERATIONS: Field = int32("authorized_operations").or(i32::MIN as i64);

const WANTED_OFFSETS: Layout = &[
    string("name").until(9),
    uuid("topic_id").since(10),
    int32s("partitions"),
];

const COMMITTED_OFFSETS: Layout = &[
    string("name").until(9),
    uuid("topic_id").since(10),
    array(
        "partitions",
        &[
            int32("partition"),
            int64("offset").or(-1),
            int32("leader_epoch").since(5).or(-1),
            string("metadata"),
            ERROR,
        ],
    ),
];

const CLASSIC_MEMBER: Layout = &[
    string("member_id"),
    string("instance_id").since(4),
    string("client_id"),
    string("client_host"),
    bytes("metadata"),
    bytes("assignment"),
];

const ASSIGNMENT: Layout = &[array(
    "topics",
    &[uuid("topic_id"), string("name"), int32s("partitions")],
)];

const CONSUMER_MEMBER: Layout = &[
    string("member_id"),
    string("instance_id"),
    string("rack_id"),
    int32("member_epoch"),
    string("client_id"),
    string("client_host"),
    strings("topics"),
    string("topic_regex"),
    nested("assignment", ASSIGNMENT),
    nested("target_assignment", ASSIGNMENT),
    int8("member_type").since(1),
];

const OFFSET_COMMIT: Api = Api {
    key: 8,
    name: "OffsetCommit",
    versions: 0..=10,
    flexible_since: 8,
    guard: Guard::Names,
    request: &[
        string("group_id"),
        int32("generation").since(1),
        string("member_id").since(1),
        string("instance_id").since(7),
        int64("retention_time_ms").since(2).until(4),
        array(
            "topics",
            &[
                string("name").until(9),
                uuid("topic_id").since(10),
                array(
                    "partitions",
                    &[
                        int32("partition"),
                        int64("offset"),
                        int32("leader_epoch").since(6),
                        int64("timestamp").since(1).until(1),
                        string("metadata"),
                    ],
                ),
            ],
        ),
        REST,
    ],
    response: &[
        THROTTLE.since(3),
        array(
            "topics",
            &[
                string("name").until(9),
                uuid("topic_id").since(10),
                array("partitions", &[int32("partition"), ERROR]),
            ],
        ),
    ],
};

const OFFSET_FETCH: Api = Api {
    key: 9,
    name: "OffsetFetch",
    versions: 0..=10,
    flexible_since: 6,
    guard: Guard::Each("groups", Named::Group),
    request: &[
        string("group_id").until(7),
        array("topics", WANTED_OFFSETS).until(7),
        array(
            "groups",
            &[
                string("group_id"),
                string("member_id").since(9),
                int32("member_epoch").since(9),
                array("topics", WANTED_OFFSETS),
            ],
        )
        .since(8),
        REST,
    ],
    response: &[
        THROTTLE.since(3),
        array("topics", COMMITTED_OFFSETS).until(7),
        ERROR.since(2).until(7),
        array(
            "groups",
            &[
                string("group_id"),
                array("topics", COMMITTED_OFFSETS),
                ERROR,
            ],
        )
        .since(8),
    ],
};

pub(crate) const JOIN_GROUP: Api = Api {
    key: 11,
    name: "JoinGroup",
    versions: 0..=9,
    flexible_since: 6,
    guard: Guard::Names,
    request: &[
        string("group_id"),
        int32("session_timeout_ms"),
        int32("rebalance_timeout_ms").since(1),
        string("member_id"),
        string("instance_id").since(5),
        string("protocol_type"),
        array("protocols", &[string("name"), bytes("metadata")]),
        REST,
    ],
    response: &[
        THROTTLE.since(2),
        ERROR,
        int32("generation").or(-1),
        string("protocol_type").since(7),
        string("protocol_name"),
        string("leader"),
        int8("skip_assignment").since(9),
        string("member_id"),
        empty("members"),
    ],
};

pub(crate) const HEARTBEAT: Api = Api {
    key: 12,
    name: "Heartbeat",
    versions: 0..=4,
    flexible_since: 4,
    guard: Guard::Names,
    request: &[string("group_id"), REST],
    response: &[THROTTLE.since(1), ERROR],
};

const LEAVE_GROUP: Api = Api {
    key: 13,
    name: "LeaveGroup",
    versions: 0..=5,
    flexible_since: 4,
    guard: Guard::Names,
    request: &[string("group_id"), REST],
    response: &[THROTTLE.since(1), ERROR, empty("members").since(3)],
};

pub(crate) const SYNC_GROUP: Api = Api {
    key: 14,
    name: "SyncGroup",
    versions: 0..=5,
    flexible_since: 4,
    guard: Guard::Names,
    request: &[string("group_id"), REST],
    response: &[
        THROTTLE.since(1),
        ERROR,
        string("protocol_type").since(5).or_null(),
        string("protocol_name").since(5).or_null(),
        bytes("assignment"),
    ],
};

pub(crate) const DESCRIBE_GROUPS: Api = Api {
    key: 15,
    name: "DescribeGroups",
    versions: 0..=6,
    flexible_since: 5,
    guard: Guard::Each("groups", Named::Group),
    request: &[strings("groups"), REST],
    response: &[
        THROTTLE.since(1),
        array(
            "groups",
            &[
                ERROR,
                MESSAGE.since(6),
                string("group_id"),
                string("state"),
                string("protocol_type"),
                string("protocol"),
                array("members", CLASSIC_MEMBER),
                NO_OPERATIONS.since(3),
            ],
        ),
    ],
};

pub(crate) const LIST_GROUPS: Api = Api {
    key: 16,
    name: "ListGroups",
    versions: 0..=5,
    flexible_since: 3,
    guard: Guard::Open,
    request: &[REST],
    response: &[
        THROTTLE.since(1),
        ERROR,
        array(
            "groups",
            &[
                string("group_id"),
                string("protocol_type"),
                string("state").since(4),
                string("type").since(5),
            ],
        ),
    ],
};

const DELETE_GROUPS: Api = Api {
    key: 42,
    name: "DeleteGroups",
    versions: 0..=3,
    flexible_since: 2,
    guard: Guard::Each("groups", Named::Group),
    request: &[strings("groups")],
    response: &[
        THROTTLE,
        array("groups", &[string("group_id"), ERROR, MESSAGE.since(3)]),
    ],
};

const OFFSET_DELETE: Api = Api {
    key: 47,
    name: "OffsetDelete",
    versions: 0..=0,
    flexible_since: i16::MAX,
    guard: Guard::Names,
    request: &[string("group_id"), REST],
    response: &[ERROR, THROTTLE, empty("topics")],
};

/// A null struct is the byte -1, and a refusal has no other `assignment`.
pub(crate) const CONSUMER_GROUP_HEARTBEAT: Api = Api {
    key: 68,
    name: "ConsumerGroupHeartbeat",
    versions: 0..=1,
    flexible_since: 0,
    guard: Guard::Names,
    request: &[
        string("group_id"),
        string("member_id"),
        int32("member_epoch"),
        string("instance_id"),
        string("rack_id"),
        int32("rebalance_timeout_ms"),
        strings("topics"),
        string("topic_regex").since(1),
        REST,
    ],
    response: &[
        THROTTLE,
        ERROR,
        MESSAGE,
        string("member_id"),
        int32("member_epoch"),
        int32("heartbeat_interval_ms"),
        int8("assignment").or(-1),
    ],
};

pub(crate) const CONSUMER_GROUP_DESCRIBE: Api = Api {
    key: 69,
    name: "ConsumerGroupDescribe",
    versions: 0..=1,
    flexible_since: 0,
    guard: Guard::Each("groups", Named::Group),
    request: &[strings("groups"), int8("include_operations")],
    response: &[
        THROTTLE,
        array(
            "groups",
            &[
                ERROR,
                MESSAGE,
                string("group_id"),
                string("state"),
                int32("epoch"),
                int32("assignment_epoch"),
                string("assignor"),
                array("members", CONSUMER_MEMBER),
                NO_OPERATIONS,
            ],
        ),
    ],
};
