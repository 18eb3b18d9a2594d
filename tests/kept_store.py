"""What the maker of the stores in tests/stores/ and their test have in common.

The test repeats these inputs to stores that were made long ago, so they must never change.
"""

import errno
import http.server
import json
import re
import threading

from scratch_plane import SOURCE, eventually

STORES = SOURCE / "tests/stores"
CLOCK = ("--clock", "2026-01-01T00:00:00Z")
# A stored webhook names its receiver, so the port cannot be chosen afresh.
RECEIVER = ("127.0.0.1", 24817)

NOTIFICATION = {"bucketEntity": "KaoBank", "settlementBank": "StoneBank", "notificationType": 1,
                "status": "invalid", "transactionId": "7f3a"}
LETTER = {"recipient": "grid-1", "domain": "charges", "type": "price", "id": "price-1",
          "payload": {"kWh": 0.31}}
USAGE = {"specversion": "1.0", "source": "edge", "id": "call-1", "type": "request",
         "subject": "acme", "time": "2026-01-01T00:00:00Z", "data": {"bytes": 512, "user": "ann"}}


def format_version():
    header = (SOURCE / "persist/store.h").read_text()
    return re.search(r"format_version = (\d+);", header)[1]


def load(plane, command, *records):
    """Gives the records to a command that reads a file, and returns its counts."""
    lines = "".join(json.dumps(record) + "\n" for record in records)
    return plane.row(*command.split(), "-", input=lines)


def transaction(plane, external_id):
    return plane.row("tx", "status", "--owner", "shop", "--external-id", external_id)


def await_status(plane, external_id, status):
    eventually(lambda: transaction(plane, external_id)["status"] == status)


def receive_webhooks(case, statuses):
    """Answers each path with its status. Returns a list that gets each request's headers and body.

    Call it before serving a plane, so that the daemon posts to this receiver and no other.
    """
    received = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(statuses[self.path])
            self.end_headers()

        def log_message(self, *_):
            pass

    def listen():
        try:
            return http.server.HTTPServer(RECEIVER, Handler)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return None  # another build's run of the test has the port for now

    server = case.enterContext(eventually(listen))
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    case.addCleanup(server.shutdown)
    return received
