"""Write and read rides with confluent-kafka's own serializers.

    serializers.py write|read REGISTRY BROKERS PREFIX VERSION

Each format has its topic, PREFIX + `avro`, `json` or `protobuf`. `write` sends rides in
that version: with the id before the body and in a header, and one that costs too much.
`read` takes a count for each topic on standard input, and prints the rides of
`<topic>-v<VERSION>` as their own frames describe them.
"""

import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    dual_schema_id_deserializer,
    header_schema_id_serializer,
    prefix_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.common.serde import SchemaId
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.schema_registry.protobuf import (
    ProtobufDeserializer,
    ProtobufSerializer,
)
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import json_format
from grpc_tools import protoc

TIMEOUT = 60.0
# The deserializers refuse a body under 6 bytes, even if its id is in a header.
CURRENCY = "Euro"
PROTOS = Path(__file__).parent / "protos"
ID_SERIALIZERS = (prefix_schema_id_serializer, header_schema_id_serializer)

Json = dict[str, Any]


def compile_protos(version: int) -> Any:
    with tempfile.TemporaryDirectory() as out:
        paths = [f"-I{PROTOS}/v{version}", f"-I{PROTOS}", f"--python_out={out}"]
        if protoc.main(["protoc", *paths, "money.proto", "ride.proto"]):
            sys.exit("protoc refused the schemas")
        sys.path.insert(0, out)
        return import_module("ride_pb2")


def with_money(client: Any, kind: str, name: str, money: Json, ride: Json) -> Schema:
    subject = f"money-{kind.lower()}"
    client.register_schema(subject, Schema(json.dumps(money), kind))
    return Schema(json.dumps(ride), kind, [SchemaReference(name, subject, 1)])


def avro_schema(client: Any, version: int) -> Schema:
    def record(name: str, fields: list[Json]) -> Json:
        return {"type": "record", "name": name, "namespace": "cab", "fields": fields}

    fields = [
        {"name": "fare", "type": "cab.Money"},
        {"name": "zone", "type": "string", "default": "city"},
    ]
    money = record(
        "Money",
        [{"name": "cents", "type": "int"}, {"name": "currency", "type": "string"}],
    )
    ride = record("Ride", fields[:version])
    return with_money(client, "AVRO", "cab.Money", money, ride)


def json_schema(client: Any, version: int) -> Schema:
    properties = [
        ("fare", {"$ref": "money.json"}),
        ("zone", {"type": "string", "default": "city"}),
    ]
    money = {"type": "object", "properties": {"cents": {"type": "integer"}}}
    ride = {
        "title": "Ride",
        "type": "object",
        "properties": dict(properties[:version]),
        "additionalProperties": False,
    }
    return with_money(client, "JSON", "money.json", money, ride)


def write(client: Any, settings: Json, prefix: str, version: int) -> None:
    producer, protos = Producer(settings), compile_protos(version)

    def send(kind: str, serializer: Any, ride: Any) -> None:
        headers: list[Any] = []
        topic = prefix + kind
        value = serializer(
            ride, SerializationContext(topic, MessageField.VALUE, headers)
        )
        context = SerializationContext(topic, MessageField.KEY, headers)
        key = AvroSerializer(client, '"string"', conf=conf)("cab-1", context)
        producer.produce(topic, key=key, value=value, headers=headers)

    for id_serializer in ID_SERIALIZERS:
        conf = {"schema.id.serializer": id_serializer}
        for cents in (1001, version):
            ride: Json = {"fare": {"cents": cents, "currency": CURRENCY}}
            if version > 1:
                ride["zone"] = "port"
            schema = avro_schema(client, version)
            send("avro", AvroSerializer(client, schema, conf=conf), ride)
            schema = json_schema(client, version)
            send("json", JSONSerializer(schema, client, conf=conf), ride)
            for message in (protos.Ride, protos.Shift.Tip):
                serializer = ProtobufSerializer(message, client, conf)
                send("protobuf", serializer, message(**ride))
    if producer.flush(TIMEOUT):
        sys.exit("the broker did not confirm every record")


def read(client: Any, settings: Json, prefix: str, version: int) -> None:
    protos, found = compile_protos(version), {}
    # A client's cache would give the deserializer a Protobuf schema as text.
    versions = SchemaRegistryClient({"url": sys.argv[2]})
    indexes = {(0,): protos.Ride, (version, 1): protos.Shift.Tip}

    def ride_of(kind: str, record: Any) -> Json:
        topic, headers = prefix + kind, record.headers()
        context = SerializationContext(topic, MessageField.KEY, headers)
        assert AvroDeserializer(client)(record.key(), context) == "cab-1"
        context = SerializationContext(topic, MessageField.VALUE, headers)
        frame = SchemaId(kind.upper())
        dual_schema_id_deserializer(record.value(), context, frame)
        registered = versions.get_version(f"{topic}-value", version)
        assert frame.id == registered.schema_id or str(frame.guid) == registered.guid
        if kind == "avro":
            ride = AvroDeserializer(client)(record.value(), context)
        elif kind == "json":
            deserializer = JSONDeserializer(None, schema_registry_client=client)
            ride = deserializer(record.value(), context)
        else:
            message = indexes[tuple(frame.message_indexes)]
            deserializer = ProtobufDeserializer(message, {}, client)
            ride = json_format.MessageToDict(deserializer(record.value(), context))
        assert ride["fare"].pop("currency") == CURRENCY
        return {"in_header": frame.guid is not None, **ride}

    for kind, count in json.load(sys.stdin).items():
        topic = f"{prefix}{kind}-v{version}"
        consumer = Consumer({**settings, "group.id": topic})
        consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
        found[kind] = [ride_of(kind, it) for it in consumer.consume(count, TIMEOUT)]
        consumer.close()
    json.dump(found, sys.stdout)


def main() -> None:
    action, registry, brokers, prefix, version = sys.argv[1:]
    settings = {"bootstrap.servers": brokers, "enable.metrics.push": False}
    client = SchemaRegistryClient({"url": registry})
    {"write": write, "read": read}[action](client, settings, prefix, int(version))


if __name__ == "__main__":
    main()
