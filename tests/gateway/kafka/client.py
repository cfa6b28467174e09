"""Write or read one Kafka topic, or create ACLs, with confluent-kafka.

    client.py produce BROKERS TOPIC    standard input: a JSON list of records
    client.py consume BROKERS TOPIC    standard input: how many records to print
    client.py allow BROKERS ""         standard input: a JSON list of ACLs

A record has `key`, `body` and `headers`. Each character of a text stands for one byte.
An ACL has `user`, `resource`, `name`, `pattern` and `operation`.
"""

import json
import sys
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AclBinding, AdminClient

TIMEOUT = 60.0


def to_bytes(text: str | None) -> bytes | None:
    return None if text is None else text.encode("latin-1")


def to_text(data: bytes | None) -> str | None:
    return None if data is None else data.decode("latin-1")


def produce(settings: dict[str, Any], topic: str, records: list[Any]) -> None:
    producer = Producer({**settings, "enable.idempotence": True})
    for record in records:
        headers = [(n, to_bytes(v)) for n, v in record["headers"]]
        key, body = to_bytes(record["key"]), to_bytes(record["body"])
        producer.produce(topic, key=key, value=body, headers=headers)
    if producer.flush(TIMEOUT):
        sys.exit("the broker did not confirm every record")


def consume(settings: dict[str, Any], topic: str, count: int) -> None:
    consumer = Consumer({**settings, "group.id": topic, "enable.auto.commit": False})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    records = [
        {
            "key": to_text(message.key()),
            "body": to_text(message.value()),
            "headers": [[n, to_text(v)] for n, v in message.headers() or []],
        }
        for message in consumer.consume(count, TIMEOUT)
    ]
    consumer.close()
    json.dump(records, sys.stdout)


def allow(settings: dict[str, Any], _topic: str, acls: list[Any]) -> None:
    admin = AdminClient(settings)
    bindings = [
        AclBinding(
            acl["resource"],
            acl["name"],
            acl["pattern"],
            f"User:{acl['user']}",
            "*",
            acl["operation"],
            "allow",
        )
        for acl in acls
    ]
    for created in admin.create_acls(bindings).values():
        created.result(TIMEOUT)


def main() -> None:
    action, brokers, topic = sys.argv[1:]
    settings = {"bootstrap.servers": brokers, "enable.metrics.push": False}
    actions = {"produce": produce, "consume": consume, "allow": allow}
    actions[action](settings, topic, json.load(sys.stdin))


if __name__ == "__main__":
    main()
