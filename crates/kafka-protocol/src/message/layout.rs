//! The fields of a message, as a table. The main type is [`Field`].

/// The fields of a message or of an array's items, in order.
pub(crate) type Layout = &'static [Field];

/// One field, and the versions that have it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Field {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    since: i16,
    until: i16,
    /// An integer's default. For other kinds, -1 makes the default null.
    pub(crate) default: i64,
}

/// How a field is encoded.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    /// An integer or a boolean of this many bytes.
    Int(u8),
    Uuid,
    String,
    Bytes,
    /// An array of structs.
    Array(Layout),
    /// One struct, which is held as an array of one item.
    Nested(Layout),
    /// An array of integers or strings.
    List(&'static Kind),
    /// All that follows in the message, unread.
    Rest,
}

impl Field {
    const fn new(name: &'static str, kind: Kind) -> Self {
        Self {
            name,
            kind,
            since: 0,
            until: i16::MAX,
            default: 0,
        }
    }

    pub(crate) const fn since(self, since: i16) -> Self {
        Self { since, ..self }
    }

    pub(crate) const fn until(self, until: i16) -> Self {
        Self { until, ..self }
    }

    pub(crate) const fn or(self, default: i64) -> Self {
        Self { default, ..self }
    }

    pub(crate) const fn or_null(self) -> Self {
        self.or(-1)
    }

    pub(crate) fn is_in(&self, version: i16) -> bool {
        (self.since..=self.until).contains(&version)
    }
}

pub(crate) const REST: Field = Field::new("rest", Kind::Rest);
pub(crate) const THROTTLE: Field = int32("throttle_time_ms");
pub(crate) const ERROR: Field = int16("error_code");
pub(crate) const MESSAGE: Field = string("error_message").or_null();

pub(crate) const fn int8(name: &'static str) -> Field {
    Field::new(name, Kind::Int(1))
}

pub(crate) const fn int16(name: &'static str) -> Field {
    Field::new(name, Kind::Int(2))
}

pub(crate) const fn int32(name: &'static str) -> Field {
    Field::new(name, Kind::Int(4))
}

pub(crate) const fn int64(name: &'static str) -> Field {
    Field::new(name, Kind::Int(8))
}

pub(crate) const fn uuid(name: &'static str) -> Field {
    Field::new(name, Kind::Uuid)
}

pub(crate) const fn string(name: &'static str) -> Field {
    Field::new(name, Kind::String)
}

pub(crate) const fn bytes(name: &'static str) -> Field {
    Field::new(name, Kind::Bytes)
}

pub(crate) const fn array(name: &'static str, items: Layout) -> Field {
    Field::new(name, Kind::Array(items))
}

pub(crate) const fn nested(name: &'static str, fields: Layout) -> Field {
    Field::new(name, Kind::Nested(fields))
}

/// An array that the proxy only ever writes, and leaves empty.
pub(crate) const fn empty(name: &'static str) -> Field {
    array(name, &[])
}

pub(crate) const fn int32s(name: &'static str) -> Field {
    Field::new(name, Kind::List(&Kind::Int(4)))
}

pub(crate) const fn strings(name: &'static str) -> Field {
    Field::new(name, Kind::List(&Kind::String))
}
