"""limits, the engine of Flask-Limiter and SlowAPI. Its moving window needs lists."""

import unittest
from typing import ClassVar

from limits import parse
from limits.storage import RedisStorage
from limits.strategies import FixedWindowRateLimiter, RateLimiter, SlidingWindowCounterRateLimiter
from support import URL, Case, concurrently

LIMIT = parse("10 per hour")


class FixedWindow(Case):
    strategy: ClassVar[type[RateLimiter]] = FixedWindowRateLimiter
    key_lives: ClassVar[int] = 3600

    def setUp(self) -> None:
        super().setUp()
        self.storage = RedisStorage(URL)
        self.limiter = self.strategy(self.storage)

    def test_exactly_the_limit_gets_through(self) -> None:
        self.assertEqual(sum(concurrently(40, lambda: self.limiter.hit(LIMIT, "ann"))), 10)
        self.assertEqual([self.limiter.test(LIMIT, who) for who in ("ann", "bob")], [False, True])
        self.assert_ttl("LIMITS:*ann*", self.key_lives)

    def test_it_tells_what_remains(self) -> None:
        self.assertTrue(self.limiter.hit(LIMIT, "ann", cost=3))
        self.assertEqual(self.limiter.get_window_stats(LIMIT, "ann").remaining, 7)

    def test_one_or_all_callers_can_be_forgiven(self) -> None:
        for who in ("ann", "bob"):
            self.limiter.hit(LIMIT, who, cost=10)
        self.limiter.clear(LIMIT, "ann")
        self.assertEqual([self.limiter.test(LIMIT, who) for who in ("ann", "bob")], [True, False])
        self.assertEqual(self.storage.reset(), 1)
        self.assertTrue(self.limiter.test(LIMIT, "bob"))


class SlidingWindowCounter(FixedWindow):
    strategy = SlidingWindowCounterRateLimiter
    key_lives = 7200

    def test_the_last_window_still_counts_in_part(self) -> None:
        self.limiter.hit(LIMIT, "ann", cost=10)
        (key,) = self.server.keys("LIMITS:*")
        self.server.expire(key, 1980)  # As if 45% of the next window had passed.
        self.assertEqual(sum(self.limiter.hit(LIMIT, "ann") for _ in range(10)), 5)


if __name__ == "__main__":
    unittest.main()
