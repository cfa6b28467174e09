"""Writes and reads through the proxy with nats-py, and prints what it saw.

Usage: nats_py.py URL CA_FILE [tls-first]
"""

import asyncio
import json
import ssl
import sys
from typing import Any

import nats
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

ORDER = "gts.abc.shop.orders.placed.v1.1~"
SALARY = "gts.abc.staff.pay.salary.v1.0~"
PATIENCE = 60
ORDERS = 10
errors: list[str] = []


def event(kind: str, cents: int | str) -> bytes:
    return json.dumps({"type": kind, "cents": cents}).encode()


def cents_of(message: Msg) -> int:
    return int(json.loads(message.data)["cents"])


async def connect(user: str) -> Client:
    async def note(error: Exception) -> None:
        errors.append(str(error))

    url, ca = sys.argv[1:3]
    return await nats.connect(
        url,
        user=user,
        password=f"{user}-token",
        tls=ssl.create_default_context(cafile=ca)
        if url.startswith(("tls", "wss"))
        else None,
        tls_handshake_first="tls-first" in sys.argv,
        connect_timeout=PATIENCE,
        error_cb=note,
    )


async def write(shop: Client, seen: dict[str, Any]) -> None:
    js = shop.jetstream(timeout=PATIENCE)
    for cents in range(1, 3 * ORDERS + 1):
        await js.publish("events.a", event(ORDER if cents % 3 == 2 else SALARY, cents))
    try:
        await js.publish("events.a", event(ORDER, "many"))
    except APIError as error:
        seen["refusal"] = error.description
    await shop.publish("events.a", event(ORDER, "many"))
    await shop.flush(PATIENCE)


async def read(billing: Client, seen: dict[str, Any]) -> None:
    js = billing.jetstream(timeout=PATIENCE)
    pull = await js.pull_subscribe("events.>", "billing-pull")
    seen["pulled"] = []
    while len(seen["pulled"]) < ORDERS:
        for message in await pull.fetch(
            min(4, ORDERS - len(seen["pulled"])), timeout=PATIENCE
        ):
            seen["pulled"].append(cents_of(message))
            await message.ack_sync(PATIENCE)
    all_acks = api.ConsumerConfig(ack_policy=api.AckPolicy.ALL, max_ack_pending=2)
    subscriptions = {
        "ordered": await js.subscribe("events.>", ordered_consumer=True),
        "pushed": await js.subscribe(
            "events.>", durable="billing-push", config=all_acks
        ),
    }
    for name, subscription in subscriptions.items():
        seen[name] = []
        for _ in range(ORDERS):
            message = await subscription.next_msg(PATIENCE)
            seen[name].append(cents_of(message))
            if name == "pushed":
                await message.ack()
    seen["got"] = json.loads((await js.get_msg("EVENTS", 2)).data or b"")["type"]
    try:
        await js.get_msg("EVENTS", 1)
    except NotFoundError:
        seen["hidden"] = True


async def store(billing: Client, seen: dict[str, Any]) -> None:
    js = billing.jetstream(timeout=PATIENCE)
    values = await js.create_key_value(bucket="billing-values")
    for key in "abc":
        await values.put(key, b"text")
    await values.delete("a")
    await values.purge("b")
    seen["keys"] = await values.keys()
    objects = await js.create_object_store("billing-objects")
    await objects.put("file", b"old")
    await objects.put("file", b"x" * 3_000_000)
    seen["object"] = len((await objects.get("file")).data or b"")


async def main() -> None:
    seen: dict[str, Any] = {}
    shop, billing = await connect("shop"), await connect("billing")
    await write(shop, seen)
    await read(billing, seen)
    await store(billing, seen)

    async def thank(request: Msg) -> None:
        await request.respond(b"thanks")

    await billing.subscribe("live.ask", "billing-workers", thank)
    # In a cluster, the subscription takes a moment to reach the other servers.
    while "reply" not in seen:
        try:
            seen["reply"] = (
                await shop.request("live.ask", event(ORDER, 1), PATIENCE)
            ).data.decode()
        except nats.errors.NoRespondersError:
            await billing.flush(PATIENCE)
    print(json.dumps(seen | {"errors": errors}))
    await shop.close()
    await billing.close()


asyncio.run(main())
