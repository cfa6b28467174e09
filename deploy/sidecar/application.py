"""Stands in for an application. It speaks plain HTTP to localhost, and knows no broker.

`emit` posts an order every second; `receive` prints each order that it is handed.
"""

import argparse
import itertools
import json
import signal
import sys
import time
import urllib.request
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def emit(port: int, count: int | None) -> None:
    """Posts orders to the sidecar, repeating each until it is accepted."""
    # Proxy settings are for the world outside the pod.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for number in itertools.islice(itertools.count(1), count):
        order = {
            "type": "gts.shop.sales.orders.placed.v1.1~",
            "order_id": f"order-{number}",
            "cents": 1250,
            "channel": "kiosk",
        }
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/events",
            json.dumps(order).encode(),
            {"Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())},
        )
        while True:
            try:
                opener.open(request, timeout=30).close()
                break
            except OSError as error:
                if 400 <= getattr(error, "code", 0) < 429:
                    raise
                print(f"{order['order_id']} waits: {error}", file=sys.stderr)
                time.sleep(1)
        if number != count:
            time.sleep(1)


class Webhook(BaseHTTPRequestHandler):
    """Takes deliveries. The sidecar repeats one until it is answered with a 2xx."""

    def do_POST(self) -> None:
        order = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        line = json.dumps({"from": self.headers["gts-principal"], "order": order})
        print(f"{line}\n", end="", flush=True)
        self.send_response(204)
        self.end_headers()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=["emit", "receive"])
    parser.add_argument("port", type=int)
    parser.add_argument("--count", type=int, help="stop after emitting this many")
    arguments = parser.parse_args()
    # The first process of a container ignores SIGTERM unless it handles it.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    if arguments.role == "emit":
        emit(arguments.port, arguments.count)
    else:
        with ThreadingHTTPServer(("127.0.0.1", arguments.port), Webhook) as server:
            print(f"listening on {server.server_port}", flush=True)
            server.serve_forever()


if __name__ == "__main__":
    main()
