"""Drives a registry with confluent-kafka's client. Arguments: the URL, a principal and its token."""

import json
import sys

from confluent_kafka.schema_registry import (
    ConfigCompatibilityLevel,
    Metadata,
    MetadataProperties,
    Rule,
    RuleKind,
    RuleMode,
    RuleSet,
    Schema,
    SchemaRegistryClient,
    ServerConfig,
)
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.schema_registry.protobuf import (
    ProtobufDeserializer,
    ProtobufSerializer,
)
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message_factory import GetMessages

URL, USER, TOKEN = sys.argv[1:]


def client():
    """A new client, so that no answer comes from a cache."""
    return SchemaRegistryClient({"url": URL, "basic.auth.user.info": f"{USER}:{TOKEN}"})


def code_of(call, *arguments):
    try:
        call(*arguments)
    except SchemaRegistryError as error:
        return error.error_code
    return None


def ride(*fields, **contract):
    record = {"type": "record", "name": "Ride", "fields": fields}
    return Schema(json.dumps(record, separators=(",", ":")), "AVRO", **contract)


def versions():
    subject = "abc.rides"
    old, new = ride(), ride({"name": "km", "type": "long", "default": 0})
    first = client().register_schema_full_response(subject, old)
    second = client().register_schema(subject, new, normalize_schemas=True)
    assert client().get_schema(second) == new
    assert client().get_schema_by_guid(first.guid) == old
    assert client().lookup_schema(subject, old).version == 1
    assert client().get_latest_version(subject).schema_id == second
    assert client().get_version(subject, 1).guid == first.guid
    assert client().get_versions(subject, offset=1) == [2]
    assert client().get_subjects(subject_prefix="abc.r") == [subject]
    assert client().get_subjects_by_schema_id(second) == [subject]
    assert [it.version for it in client().get_schema_versions(second)] == [2]
    assert client().get_referenced_by(subject) == []
    assert code_of(client().register_schema, "xyz.rides", old) == 40301

    strict = ride({"name": "km", "type": "long"})
    assert client().test_compatibility(subject, strict)
    client().set_config(
        subject, ServerConfig(compatibility=ConfigCompatibilityLevel.FULL_TRANSITIVE)
    )
    assert client().get_compatibility(subject) == "FULL_TRANSITIVE"
    assert not client().test_compatibility_all_versions(subject, strict, verbose=True)
    assert code_of(client().register_schema, subject, strict) == 40901
    client().delete_config(subject)

    client().update_mode(subject, "READONLY")
    assert client().get_mode(subject) == "READONLY"
    assert code_of(client().delete_subject, subject) == 42205
    client().delete_mode(subject)
    assert client().delete_version(subject, 2) == 2
    assert client().get_versions(subject, deleted_only=True) == [2]
    assert client().delete_subject(subject) == [1]
    assert client().delete_subject(subject, permanent=True) == [1, 2]


def contract():
    rule = Rule(
        "far",
        "",
        RuleKind.CONDITION,
        RuleMode.WRITE,
        "CEL",
        None,
        None,
        "true",
        None,
        None,
        False,
    )
    metadata = Metadata(None, MetadataProperties({"owner": "fleet"}), None)
    schema = ride(metadata=metadata, rule_set=RuleSet(None, [rule]))
    registered = client().register_schema("abc.contract", schema)
    found = client().get_latest_with_metadata("abc.contract", {"owner": "fleet"})
    assert found.schema_id == registered
    assert found.schema.rule_set.domain_rules == [rule]
    assert client().lookup_schema("abc.contract", found.schema).version == 1


def second_message():
    """The class of `Trip` in: message First {} message Trip { string to = 1; }"""
    field = FieldDescriptorProto(
        name="to", number=1, type="TYPE_STRING", label="LABEL_OPTIONAL"
    )
    messages = [{"name": "First"}, {"name": "Trip", "field": [field]}]
    file = FileDescriptorProto(
        name="trip.proto", syntax="proto3", message_type=messages
    )
    return GetMessages([file])["Trip"]


def protobuf():
    """The client sends and reads only descriptors, and caches what a registration answers."""
    context = SerializationContext("abc.trips", MessageField.VALUE)
    trip = second_message()
    shared = client()
    record = ProtobufSerializer(trip, shared)(trip(to="port"), context)
    for reader in (shared, client()):
        assert ProtobufDeserializer(trip, {}, reader)(record, context).to == "port"
    text = client().get_latest_version("abc.trips-value").schema.schema_str
    assert "string to = 1;" in text


assert client().get_contexts() == ["."]
assert client().get_global_mode() == "READWRITE"
assert len(client().get_schema_types()) == 3
versions()
contract()
protobuf()
