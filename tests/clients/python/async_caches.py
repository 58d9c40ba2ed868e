"""aiocache and cashews. cashews' sliding limiter needs sorted sets, its Bloom filter bitmaps."""

import asyncio
import itertools
import unittest

import aiocache
import cashews
from aiocache.lock import OptimisticLock, OptimisticLockError, RedLock
from support import GUEST_TTL, URL, Case


class Aiocache(Case, unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self) -> None:
        self.cache = aiocache.Cache.from_url(f"{URL}/0")
        self.addAsyncCleanup(self.cache.close)

    async def test_values_are_stored_added_and_counted(self) -> None:
        await self.cache.multi_set([("a", [1]), ("b", "é")], ttl=1000)
        self.assertEqual(await self.cache.multi_get(["a", "b", "c"]), [[1], "é", None])
        self.assert_ttl("b", 1000)
        with self.assertRaises(ValueError):
            await self.cache.add("a", 2)
        await asyncio.gather(*(self.cache.increment("n") for _ in range(20)))
        self.assertEqual(await self.cache.get("n"), 20)

    async def test_a_lock_is_held_and_released(self) -> None:
        async with RedLock(self.cache, "job", lease=1000):
            self.assert_ttl("job-lock", 1000)
        self.assertEqual(self.server.keys(), [])

    async def test_compare_and_set_notices_a_change(self) -> None:
        await self.cache.set("a", "first")
        async with OptimisticLock(self.cache, "a") as lock:
            await lock.cas("second", ttl=1000)
            with self.assertRaises(OptimisticLockError):
                await lock.cas("third")
        self.assertEqual(await self.cache.get("a"), "second")
        self.assert_ttl("a", 1000)

    async def test_a_values_role_decides_its_lifetime(self) -> None:
        for role, seconds in [("guest", GUEST_TTL), ("member", 1000)]:
            await self.cache.set("user", {"role": role}, ttl=1000)
            self.assert_ttl("user", seconds)


class Cashews(Case, unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self) -> None:
        self.cache = cashews.Cache()
        self.cache.setup(f"{URL}/0")
        self.addAsyncCleanup(self.cache.close)

    async def test_a_tag_invalidates_only_its_own_results(self) -> None:
        calls = itertools.count(1)

        @self.cache(ttl=1000, key="price:{shop}:{item}", tags=["shop:{shop}"])
        async def price(shop: str, item: str) -> int:
            return next(calls)

        async def prices() -> list[int]:
            return [await price(*pair) for pair in [("x", "a"), ("x", "b"), ("y", "a")]]

        self.assertEqual([await prices(), await prices()], [[1, 2, 3], [1, 2, 3]])
        await self.cache.delete_tags("shop:x")
        self.assertEqual(await prices(), [4, 5, 3])

    async def test_a_lock_excludes(self) -> None:
        async with self.cache.lock("job", expire=1000):
            self.assert_ttl("job", 1000)
            with self.assertRaises(cashews.LockedError):
                async with self.cache.lock("job", expire=1000, wait=False):
                    pass
        self.assertFalse(await self.cache.is_locked("job"))

    async def test_exactly_the_limit_gets_through(self) -> None:
        @self.cache.rate_limit(limit=3, period=1000)
        async def send() -> str:
            return "sent"

        results = await asyncio.gather(*(send() for _ in range(8)), return_exceptions=True)
        refused = [result for result in results if isinstance(result, cashews.RateLimitError)]
        self.assertEqual((results.count("sent"), len(refused)), (3, 5))
        self.assert_ttl("*rate_limit*", 1000)

    async def test_keys_are_measured_and_deleted_by_pattern(self) -> None:
        await self.cache.set_many({"user:1": "x" * 1000, "user:2": "y", "other": "z"})
        self.assertGreater(await self.cache.get_size("user:1"), 1000)
        await self.cache.delete_match("user:*")
        self.assertEqual([key async for key in self.cache.scan("*")], ["other"])

    async def test_a_values_role_decides_its_lifetime(self) -> None:
        for role, seconds in [("guest", GUEST_TTL), ("member", 1000)]:
            await self.cache.set("user", {"role": role}, expire=1000)
            self.assertEqual(await self.cache.get("user"), {"role": role})
            self.assert_ttl("user", seconds)


if __name__ == "__main__":
    unittest.main()
