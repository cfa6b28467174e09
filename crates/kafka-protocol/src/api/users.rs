//! The requests about a cluster's users: their ACLs, quotas and passwords.

use super::{Api, Guard};
use crate::message::layout::{
    ERROR, Field, Layout, MESSAGE, REST, THROTTLE, array, bytes, empty, int8, int32, int64, string,
};

pub(super) const ALL: &[Api] = &[
    DESCRIBE_ACLS,
    CREATE_ACLS,
    DELETE_ACLS,
    DESCRIBE_CLIENT_QUOTAS,
    ALTER_CLIENT_QUOTAS,
    DESCRIBE_USER_SCRAM_CREDENTIALS,
    ALTER_USER_SCRAM_CREDENTIALS,
];

const ACL: Layout = &[
    int8("resource_type"),
    string("name"),
    int8("pattern_type").since(1),
    string("principal"),
    string("host"),
    int8("operation"),
    int8("permission"),
];

const QUOTA_ENTITY: Field = array("entity", &[string("type"), string("name")]);

const DESCRIBE_ACLS: Api = Api {
    key: 29,
    name: "DescribeAcls",
    versions: 0..=3,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, MESSAGE, empty("resources")],
};

const CREATE_ACLS: Api = Api {
    key: 30,
    name: "CreateAcls",
    versions: 0..=3,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[array("acls", ACL)],
    response: &[THROTTLE, array("acls", &[ERROR, MESSAGE])],
};

const DELETE_ACLS: Api = Api {
    key: 31,
    name: "DeleteAcls",
    versions: 0..=3,
    flexible_since: 2,
    guard: Guard::Admin,
    request: &[array("filters", ACL)],
    response: &[THROTTLE, array("filters", &[ERROR, MESSAGE, empty("acls")])],
};

const DESCRIBE_CLIENT_QUOTAS: Api = Api {
    key: 48,
    name: "DescribeClientQuotas",
    versions: 0..=1,
    flexible_since: 1,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, MESSAGE, empty("entries")],
};

const ALTER_CLIENT_QUOTAS: Api = Api {
    key: 49,
    name: "AlterClientQuotas",
    versions: 0..=1,
    flexible_since: 1,
    guard: Guard::Admin,
    request: &[
        array(
            "entries",
            &[
                QUOTA_ENTITY,
                array("changes", &[string("key"), int64("value"), int8("remove")]),
            ],
        ),
        REST,
    ],
    response: &[THROTTLE, array("entries", &[ERROR, MESSAGE, QUOTA_ENTITY])],
};

const DESCRIBE_USER_SCRAM_CREDENTIALS: Api = Api {
    key: 50,
    name: "DescribeUserScramCredentials",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[REST],
    response: &[THROTTLE, ERROR, MESSAGE, empty("results")],
};

/// The request lists the users to delete, and then those to set.
const ALTER_USER_SCRAM_CREDENTIALS: Api = Api {
    key: 51,
    name: "AlterUserScramCredentials",
    versions: 0..=0,
    flexible_since: 0,
    guard: Guard::Admin,
    request: &[
        array("users", &[string("name"), int8("mechanism")]),
        array(
            "users",
            &[
                string("name"),
                int8("mechanism"),
                int32("iterations"),
                bytes("salt"),
                bytes("salted_password"),
            ],
        ),
    ],
    response: &[THROTTLE, array("users", &[string("name"), ERROR, MESSAGE])],
};
