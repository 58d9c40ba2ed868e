"""What the Python tests share. tests/e2e/redis_clients.rs starts the server."""

import os
import unittest
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import redis

HOST = "127.0.0.1"
PORT = int(os.environ["WANE_RESP_PORT"])
PASSWORD = os.environ["WANE_DATA_TOKEN"]
URL = f"redis://:{PASSWORD}@{HOST}:{PORT}"
# What the server's policy, if it has one, leaves of 1000 seconds for a value whose role is guest.
GUEST_TTL = int(os.environ.get("WANE_GUEST_TTL", 1000))
PATIENCE = 60

T = TypeVar("T")


def concurrently(times: int, work: Callable[[], T]) -> list[T]:
    with ThreadPoolExecutor(4) as threads:
        return list(threads.map(lambda _: work(), range(times)))


class Case(unittest.TestCase):
    """Starts with an empty server, and can look at it behind the library's back."""

    def setUp(self) -> None:
        self.server = redis.Redis.from_url(URL)
        self.addCleanup(self.server.close)
        self.server.flushall()

    def assert_ttl(self, pattern: str, seconds: int) -> None:
        """Exactly one key matches, and it has about that long to live."""
        (key,) = self.server.keys(pattern)
        self.assertAlmostEqual(self.server.ttl(key), seconds, delta=PATIENCE)
