"""Does the jobs of README.md with confluent-kafka, which wraps librdkafka."""

import json
import sys

from confluent_kafka import Consumer, KafkaException, Producer

QUIET = {"enable.metrics.push": False}


def send(producer, topic, value):
    """Returns a report, which the delivery callback fills in."""
    report = {}

    def delivered(error, message):
        report.update({"error": str(error)} if error else {"offset": message.offset()})

    producer.produce(topic, value, on_delivery=delivered)
    return report


def end(producer, commit):
    """Ends the transaction, and returns whether it was committed."""
    if commit:
        try:
            producer.commit_transaction()
            return True
        except KafkaException as error:
            print("cannot commit:", error, file=sys.stderr)
    producer.abort_transaction()
    return False


def produce(settings, topic, rounds):
    is_transactional = "transactional.id" in settings
    producer = Producer(settings | QUIET)
    if is_transactional:
        producer.init_transactions()
    # With the leader known, the values of one round share a batch.
    producer.list_topics(topic)
    for each in rounds:
        if is_transactional:
            producer.begin_transaction()
        reports = [send(producer, topic, value) for value in each["values"]]
        producer.flush()
        committed = is_transactional and end(producer, each["commit"])
        yield {"reports": reports, "committed": committed}


def consume(settings, topic, count):
    consumer = Consumer(settings | QUIET)
    consumer.subscribe([topic])
    for _ in range(count):
        message = consumer.poll()
        if message.error():
            raise KafkaException(message.error())
        yield {"offset": message.offset(), "value": message.value().decode()}
    consumer.commit(asynchronous=False)
    consumer.close()


if __name__ == "__main__":
    jobs = json.load(sys.stdin)
    results = [list((produce if "rounds" in job else consume)(**job)) for job in jobs]
    json.dump(results, sys.stdout)
