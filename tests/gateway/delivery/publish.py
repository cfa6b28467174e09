"""Publishes each line of standard input, `SUBJECT BODY`, to JetStream with nats-py."""

import asyncio
import sys

import nats

WINDOW = 500


async def publish(url: str) -> None:
    """Publish every line in order, and wait until the stream has them all."""
    connection = await nats.connect(url)
    jetstream = connection.jetstream()
    lines = sys.stdin.buffer.read().splitlines()
    for start in range(0, len(lines), WINDOW):
        messages = (line.split(b" ", 1) for line in lines[start : start + WINDOW])
        sent = [
            await jetstream.publish_async(subject.decode(), body)
            for subject, body in messages
        ]
        await asyncio.gather(*sent)
    await connection.close()


asyncio.run(publish(sys.argv[1]))
