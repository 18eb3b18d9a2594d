"""Takes tokens one by one, as a web application does, from Weir or by redis-py.

usage: python_take.py MILLIS weir PLANE POLICY <ENTITIES
       python_take.py MILLIS redis SOCKET SCRIPT_DIGEST <ENTITIES
"""

import itertools
import json
import sys
import time
from collections.abc import Callable

import redis

import weir

Take = Callable[[str], object]


def from_weir(plane: str, policy: str) -> Take:
    buckets = weir.attach(plane).buckets(policy)
    # Without a timeout it keeps the GIL, and that is the usual call. It waits only for a full lane.
    return lambda entity: buckets.take(entity).allowed or buckets.take(entity, timeout=60).allowed


def from_redis(socket: str, digest: str) -> Take:
    """At its fastest: with the parser in C, and no pool to take a connection from."""
    if not redis.utils.HIREDIS_AVAILABLE:
        sys.exit("redis-py has no hiredis")
    client = redis.Redis(unix_socket_path=socket, single_connection_client=True)
    return lambda entity: client.evalsha(digest, 1, entity, time.monotonic_ns() // 1_000_000)


def main() -> None:
    millis, side, place, name = sys.argv[1:]
    take = {"weir": from_weir, "redis": from_redis}[side](place, name)
    entities = itertools.cycle(sys.stdin.read().splitlines())
    takes = 0
    start = time.monotonic()
    while (elapsed := (time.monotonic() - start) * 1000) < int(millis):
        for entity in itertools.islice(entities, 1000):
            if not take(entity):
                sys.exit("a take was refused")
        takes += 1000
    print(json.dumps({"takes": takes, "millis": round(elapsed)}))


if __name__ == "__main__":
    main()
