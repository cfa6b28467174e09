//! JSON Structure, Avro, Protobuf, XSD and CloudEvents, through the real binary.

mod interop;
mod samples;
mod shop;
mod table;
