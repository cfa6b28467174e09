"""Does the jobs of README.md with kafka-python."""

import json
import sys
from itertools import islice

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

RENAMED = {
    "sasl.username": "sasl_plain_username",
    "sasl.password": "sasl_plain_password",
    "ssl.ca.location": "ssl_cafile",
}


def options(settings):
    def typed(text):
        return json.loads(text) if text.isdigit() or text in ("true", "false") else text

    return {
        RENAMED.get(name, name.replace(".", "_")): typed(value)
        for name, value in settings.items()
    }


def send(producer, topic, value):
    """Returns a report, which a callback fills in."""
    report = {}
    try:
        future = producer.send(topic, value.encode())
        future.add_callback(lambda stored: report.update(offset=stored.offset))
        future.add_errback(lambda error: report.update(error=str(error)))
    except KafkaError as error:
        report.update(error=str(error))
    return report


def end(producer, commit):
    """Ends the transaction, and returns whether it was committed."""
    if commit:
        try:
            producer.commit_transaction()
            return True
        except KafkaError as error:
            print("cannot commit:", error, file=sys.stderr)
    producer.abort_transaction()
    return False


def produce(settings, topic, rounds):
    is_transactional = "transactional.id" in settings
    producer = KafkaProducer(**options(settings))
    if is_transactional:
        producer.init_transactions()
    for each in rounds:
        if is_transactional:
            producer.begin_transaction()
        reports = [send(producer, topic, value) for value in each["values"]]
        producer.flush()
        committed = is_transactional and end(producer, each["commit"])
        yield {"reports": reports, "committed": committed}
    producer.close()


def consume(settings, topic, count):
    consumer = KafkaConsumer(topic, **options(settings))
    for record in islice(consumer, count):
        yield {"offset": record.offset, "value": record.value.decode()}
    consumer.commit()
    consumer.close()


if __name__ == "__main__":
    jobs = json.load(sys.stdin)
    results = [list((produce if "rounds" in job else consume)(**job)) for job in jobs]
    json.dump(results, sys.stdout)
