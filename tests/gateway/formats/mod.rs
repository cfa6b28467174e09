//! JSON Structure, Avro, Protobuf, XSD and CloudEvents, through the real binary.

mod samples;
mod shop;
mod table;
