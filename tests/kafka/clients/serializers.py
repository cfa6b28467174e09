"""Writes and reads an order in each format with Confluent's serializers.

Standard input has the `registry`, a topic for each format, and the settings of the
`producer` and the `readers`. Each client logs in to the registry as it does to Kafka.
"""

import json
import sys

from confluent_kafka import Consumer, KafkaException, Producer
from confluent_kafka.schema_registry import (
    SchemaRegistryClient,
    avro,
    header_schema_id_serializer,
    json_schema,
    protobuf,
)
from confluent_kafka.schema_registry.confluent import meta_pb2
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import (
    descriptor_pb2,
    descriptor_pool,
    json_format,
    message_factory,
)

QUIET = {"enable.metrics.push": False}
# The Avro deserializer refuses a body under six bytes, which `item` prevents.
ORDER = {"item": "lamp", "cents": 1250, "email": "ada@example.com"}
AVRO = {
    "type": "record",
    "name": "Order",
    "fields": [
        {"name": "item", "type": "string"},
        {"name": "cents", "type": "long"},
        {
            "name": "email",
            "type": ["null", "string"],
            "default": None,
            "confluent:tags": ["pii"],
        },
    ],
}
JSON = {
    "title": "Order",
    "type": "object",
    "properties": {
        "item": {"type": "string"},
        "cents": {"type": "integer"},
        "email": {"type": "string", "confluent:tags": ["pii"]},
    },
}


def protobuf_class():
    """The class that protoc would generate for the order."""
    file = descriptor_pb2.FileDescriptorProto(
        name="order.proto",
        package="shop",
        syntax="proto3",
        dependency=[meta_pb2.DESCRIPTOR.name],
    )
    fields = file.message_type.add(name="Order").field
    fields.add(name="item", number=1, type="TYPE_STRING", label="LABEL_OPTIONAL")
    fields.add(name="cents", number=2, type="TYPE_INT32", label="LABEL_OPTIONAL")
    email = fields.add(
        name="email", number=3, type="TYPE_STRING", label="LABEL_OPTIONAL"
    )
    email.options.Extensions[meta_pb2.field_meta].tags.append("pii")
    added = descriptor_pool.Default().AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(added.message_types_by_name["Order"])


Order = protobuf_class()


def serializer(kind, registry, conf):
    if kind == "avro":
        return avro.AvroSerializer(registry, json.dumps(AVRO), conf=conf)
    if kind == "json":
        return json_schema.JSONSerializer(json.dumps(JSON), registry, conf=conf)
    serialize = protobuf.ProtobufSerializer(Order, registry, conf)
    return lambda order, context: serialize(Order(**order), context)


def deserializer(kind, registry):
    if kind == "avro":
        return avro.AvroDeserializer(registry)
    if kind == "json":
        return json_schema.JSONDeserializer(None, schema_registry_client=registry)
    deserialize = protobuf.ProtobufDeserializer(Order, schema_registry_client=registry)
    return lambda body, context: json_format.MessageToDict(deserialize(body, context))


def registry_of(url, settings):
    login = f"{settings['sasl.username']}:{settings['sasl.password']}"
    return SchemaRegistryClient({"url": url, "basic.auth.user.info": login})


def write(kind, topic, url, settings):
    """Returns the name of each record's error, or None."""
    records = []
    for conf in ({}, {"schema.id.serializer": header_schema_id_serializer}):
        context = SerializationContext(topic, MessageField.VALUE, [])
        body = serializer(kind, registry_of(url, settings), conf)(ORDER, context)
        records.append((body, context.headers))
    framed, _ = records[0]
    records += [(framed[:-3], []), (b"\0\x7f\xff\xff\xff" + framed[5:], [])]

    producer, errors = Producer(settings | QUIET), []
    for body, headers in records:
        producer.produce(
            topic,
            body,
            headers=headers,
            on_delivery=lambda error, _: errors.append(error and error.name()),
        )
        producer.flush()
    return errors


def read(kind, topic, url, settings):
    """Returns the first two orders, less their null fields."""
    deserialize = deserializer(kind, registry_of(url, settings))
    consumer, orders = Consumer(settings | QUIET), []
    consumer.subscribe([topic])
    for message in consumer.consume(2, timeout=60):
        if message.error():
            raise KafkaException(message.error())
        context = SerializationContext(topic, MessageField.VALUE, message.headers())
        order = deserialize(message.value(), context)
        orders.append({k: v for k, v in order.items() if v is not None})
    consumer.close()
    return orders


def main(registry, topics, producer, readers):
    return {
        kind: {
            "errors": write(kind, topic, registry, producer),
            "views": [read(kind, topic, registry, reader) for reader in readers],
        }
        for kind, topic in topics.items()
    }


if __name__ == "__main__":
    json.dump(main(**json.load(sys.stdin)), sys.stdout)
