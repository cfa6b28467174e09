"""Write and read orders with fastavro, protobuf and the CloudEvents SDK.

    client.py write    a JSON list of orders in, a list of messages out
    client.py read     the reverse

An order has `format`, `type`, `data`, `binding` (http or kafka) and `wrap`: bare,
single-object, confluent, binary or structured. A message has `headers` and a `body` in
hex; one to be read also has the order's `format`, `binding` and `wrap`.
"""

import io
import json
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import fastavro
from cloudevents.core.bindings import http, kafka
from cloudevents.core.formats.json import JSONFormat
from cloudevents.core.v1.event import CloudEvent
from google.protobuf import descriptor_pb2, json_format, message_factory, unknown_fields
from grpc_tools import protoc

SCHEMAS = Path(__file__).parent / "schemas"
CONTENT_TYPES = {
    "avro": "application/avro",
    "protobuf": "application/protobuf",
    "xml": "application/xml",
}
EXTRAS = {"id": "1", "source": "/shop", "subject": "café 100%", "tenant": "a b"}

Json = dict[str, Any]


@cache
def avro_schema(type_id: str) -> Any:
    return json.loads((SCHEMAS / f"{type_id}.avsc").read_text())


def avro_header(type_id: str, wrap: str) -> bytes:
    schema = avro_schema(type_id)
    if wrap == "single-object":
        canonical = fastavro.schema.to_parsing_canonical_form(schema)
        fingerprint = fastavro.schema.fingerprint(canonical, "CRC-64-AVRO")
        return b"\xc3\x01" + bytes.fromhex(fingerprint)
    if wrap == "confluent":
        return b"\x00" + schema["gts-confluent-id"].to_bytes(4, "big")
    return b""


@cache
def order_class(type_id: str) -> Any:
    with tempfile.NamedTemporaryFile() as out:
        options = [f"-I{SCHEMAS}", f"--descriptor_set_out={out.name}"]
        if protoc.main(["protoc", *options, f"{type_id}.proto"]):
            sys.exit(f"protoc refused {type_id}")
        files = descriptor_pb2.FileDescriptorSet.FromString(Path(out.name).read_bytes())
    return message_factory.GetMessages(files.file)["abc.shop.Order"]


def encode(order: Json) -> Any:
    if order["format"] == "avro":
        out = io.BytesIO()
        fastavro.schemaless_writer(out, avro_schema(order["type"]), order["data"])
        return avro_header(order["type"], order["wrap"]) + out.getvalue()
    if order["format"] == "protobuf":
        return order_class(order["type"])(**order["data"]).SerializeToString()
    return order["data"]


def decode(message: Json, type_id: str, data: Any) -> Any:
    # The SDK gives text wherever the bytes happen to be UTF-8.
    body = data.encode() if isinstance(data, str) else data
    if message["format"] == "avro":
        header, stream = avro_header(type_id, message["wrap"]), io.BytesIO(body)
        assert stream.read(len(header)) == header, "another schema's frame"
        order = fastavro.schemaless_reader(stream, avro_schema(type_id))
        assert not stream.read(), "trailing bytes"
        return order
    if message["format"] == "protobuf":
        order = order_class(type_id).FromString(body)
        for part in (order, *order.lines):
            assert not unknown_fields.UnknownFieldSet(part), "a newer field is left"
        return {**json_format.MessageToDict(order), "amount": order.amount}
    if message["format"] == "xml":
        return body.decode()
    return data if isinstance(data, dict) else json.loads(body)


def write(order: Json) -> Json:
    data, wrap = encode(order), order["wrap"]
    content_type = CONTENT_TYPES.get(order["format"], "application/json")
    if wrap not in ("binary", "structured"):
        headers = {"gts-type": order["type"], "content-type": content_type}
        body = JSONFormat().write_data(data, content_type)
        return {"headers": headers, "body": body.hex()}
    attributes = {**EXTRAS, "type": order["type"], "datacontenttype": content_type}
    if order["format"] in ("structure", "protobuf"):
        attributes |= {
            "type": "com.example.order",
            "dataschema": "gts://" + order["type"],
        }
    binding = {"http": http, "kafka": kafka}[order["binding"]]
    sent = getattr(binding, f"to_{wrap}")(CloudEvent(attributes, data), JSONFormat())
    if binding is http:
        return {"headers": sent.headers, "body": sent.body.hex()}
    headers = {name: value.decode() for name, value in sent.headers.items()}
    return {"headers": headers, "body": sent.value.hex()}


def read(message: Json) -> Json:
    headers, body = message["headers"], bytes.fromhex(message["body"])
    if message["wrap"] not in ("binary", "structured"):
        type_id = headers["gts-type"]
        return {"type": type_id, "data": decode(message, type_id, body)}
    if message["binding"] == "http":
        event = http.from_http(http.HTTPMessage(headers, body), JSONFormat())
    else:
        raw = {name: value.encode() for name, value in headers.items()}
        event = kafka.from_kafka(kafka.KafkaMessage(raw, None, body), JSONFormat())
    attributes = event.get_attributes()
    assert attributes.items() >= EXTRAS.items(), attributes
    type_id = attributes.get("dataschema", attributes["type"]).removeprefix("gts://")
    return {"type": type_id, "data": decode(message, type_id, event.get_data())}


if __name__ == "__main__":
    action = {"write": write, "read": read}[sys.argv[1]]
    json.dump([action(item) for item in json.load(sys.stdin)], sys.stdout)
