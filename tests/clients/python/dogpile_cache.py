"""dogpile.cache on its Redis backend, with the distributed lock."""

import threading
import unittest

from dogpile.cache import CacheRegion, make_region
from dogpile.cache.api import NO_VALUE
from support import URL, Case, concurrently


def region() -> CacheRegion:
    """Regions share nothing but the server, as those of different processes would."""
    arguments = {
        "url": URL,
        "redis_expiration_time": 1000,
        "distributed_lock": True,
        "thread_local_lock": False,
        "lock_timeout": 500,
        "lock_sleep": 0.001,
    }
    return make_region().configure("dogpile.cache.redis", expiration_time=900, arguments=arguments)


class Dogpile(Case):
    def test_one_of_many_regions_makes_a_missing_value(self) -> None:
        together = threading.Barrier(4)
        makers: list[int] = []

        def make() -> str:
            makers.append(threading.get_ident())
            self.assert_ttl("_lockreport", 500)
            return "made"

        def ask() -> object:
            own = region()
            together.wait()
            return own.get_or_create("report", make)

        self.assertEqual((concurrently(4, ask), len(makers)), (["made"] * 4, 1))
        self.assertEqual(self.server.keys(), [b"report"])
        self.assert_ttl("report", 1000)

    def test_the_old_value_is_served_while_another_region_makes_the_new(self) -> None:
        first, second = region(), region()
        first.set("report", "old")

        def make() -> str:
            meanwhile = second.get_or_create("report", lambda: "rival", expiration_time=0)
            return f"new, after {meanwhile}"

        self.assertEqual(first.get_or_create("report", make, expiration_time=0), "new, after old")

    def test_many_keys_are_set_read_and_deleted_together(self) -> None:
        cache = region()
        cache.set_multi({"a": [1], "b": [2], "c": [3]})
        cache.delete_multi(["a", "c"])
        self.assertEqual(cache.get_multi(["a", "b", "c"]), [NO_VALUE, [2], NO_VALUE])


if __name__ == "__main__":
    unittest.main()
