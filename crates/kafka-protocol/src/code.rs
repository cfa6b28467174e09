//! The error codes that the proxy gives or reads: [`ErrorCode`].

/// One of Kafka's error codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ErrorCode(pub i16);

#[expect(missing_docs, reason = "each has the name that Kafka documents")]
impl ErrorCode {
    pub const NONE: Self = Self(0);
    pub const CORRUPT_MESSAGE: Self = Self(2);
    pub const MESSAGE_TOO_LARGE: Self = Self(10);
    pub const COORDINATOR_NOT_AVAILABLE: Self = Self(15);
    pub const NOT_ENOUGH_REPLICAS: Self = Self(19);
    pub const TOPIC_AUTHORIZATION_FAILED: Self = Self(29);
    pub const GROUP_AUTHORIZATION_FAILED: Self = Self(30);
    pub const CLUSTER_AUTHORIZATION_FAILED: Self = Self(31);
    pub const UNSUPPORTED_SASL_MECHANISM: Self = Self(33);
    pub const ILLEGAL_SASL_STATE: Self = Self(34);
    pub const UNSUPPORTED_VERSION: Self = Self(35);
    pub const UNSUPPORTED_FOR_MESSAGE_FORMAT: Self = Self(43);
    pub const OUT_OF_ORDER_SEQUENCE_NUMBER: Self = Self(45);
    pub const TRANSACTIONAL_ID_AUTHORIZATION_FAILED: Self = Self(53);
    pub const SASL_AUTHENTICATION_FAILED: Self = Self(58);
    pub const INVALID_RECORD: Self = Self(87);
}
