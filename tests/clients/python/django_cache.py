"""Django's cache API on its Redis backend."""

import asyncio
import time
import unittest
from datetime import date

import django
import redis
from django.conf import settings
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache, caches
from django.http import HttpRequest, HttpResponse
from django.test import RequestFactory
from django.views.decorators.cache import cache_page
from support import PATIENCE, URL

BACKEND = "django.core.cache.backends.redis.RedisCache"

settings.configure(
    ALLOWED_HOSTS=["testserver"],
    SECRET_KEY="only for this test",
    CACHES={
        "default": {"BACKEND": BACKEND, "LOCATION": f"{URL}/0"},
        "other": {"BACKEND": BACKEND, "LOCATION": f"{URL}/1"},
    },
)
django.setup()


def ttl(key: str) -> int:
    """Django has no call for this."""
    with redis.Redis.from_url(f"{URL}/0") as client:
        return int(client.ttl(cache.make_key(key)))


class CacheApi(unittest.TestCase):
    def setUp(self) -> None:
        cache.clear()

    def test_objects_come_back_as_they_were_set(self) -> None:
        for value in [7, True, None, "é", b"\xff\r\n", {"due": date(2030, 1, 2)}]:
            cache.set("a", value)
            self.assertEqual(repr(cache.get("a", "absent")), repr(value))
        self.assertEqual(cache.get("b", "absent"), "absent")

    def test_a_timeout_is_the_default_or_given_or_never_or_now(self) -> None:
        cache.set("a", 1)
        self.assertAlmostEqual(ttl("a"), 300, delta=PATIENCE)
        cache.set("a", 1, 1000)
        self.assertAlmostEqual(ttl("a"), 1000, delta=PATIENCE)
        cache.set("a", 1, None)
        self.assertEqual(ttl("a"), -1)
        cache.set("a", 1, 0)
        self.assertFalse(cache.has_key("a"))

    def test_an_entry_goes_at_its_timeout(self) -> None:
        cache.set("a", 1, 1)
        time.sleep(1.01)
        self.assertIsNone(cache.get("a"))

    def test_add_and_get_or_set_write_only_an_absent_key(self) -> None:
        self.assertEqual([cache.add("a", "first"), cache.add("a", "second")], [True, False])
        self.assertEqual(cache.get_or_set("a", "third"), "first")
        self.assertEqual(cache.get_or_set("b", lambda: "made"), "made")
        self.assertTrue(cache.add("c", 1, 0))
        self.assertEqual(cache.get_many(["a", "b", "c"]), {"a": "first", "b": "made"})

    def test_touch_moves_or_removes_the_deadline(self) -> None:
        self.assertFalse(cache.touch("a"))
        cache.set("a", 1)
        self.assertTrue(cache.touch("a", 1000))
        self.assertAlmostEqual(ttl("a"), 1000, delta=PATIENCE)
        self.assertTrue(cache.touch("a", None))
        self.assertEqual(ttl("a"), -1)
        self.assertTrue(cache.touch("a", 0))
        self.assertFalse(cache.has_key("a"))

    def test_incr_and_decr_need_the_key_and_keep_its_deadline(self) -> None:
        self.assertRaises(ValueError, cache.incr, "n")
        cache.set("n", 1, 1000)
        self.assertEqual([cache.incr("n"), cache.incr("n", 10), cache.decr("n", 20)], [2, 12, -8])
        self.assertEqual(cache.get("n"), -8)
        self.assertAlmostEqual(ttl("n"), 1000, delta=PATIENCE)

    def test_many_keys_are_set_read_and_deleted_together(self) -> None:
        entries = {f"key{number}": [number] for number in range(200)}
        self.assertEqual(cache.set_many(entries, 1000), [])
        self.assertEqual(cache.get_many([*entries, "absent"]), entries)
        self.assertAlmostEqual(ttl("key199"), 1000, delta=PATIENCE)
        cache.delete_many(list(entries)[2:])
        cache.set_many({"key1": "brief"}, 0)
        self.assertEqual(cache.get_many(entries), {"key0": [0]})
        self.assertEqual([cache.delete("key0"), cache.delete("key0")], [True, False])
        self.assertEqual(cache.get_many([]), {})

    def test_versions_are_apart(self) -> None:
        cache.set("a", "value")
        self.assertEqual(cache.incr_version("a"), 2)
        self.assertEqual((cache.get("a"), cache.get("a", version=2)), (None, "value"))
        self.assertEqual(cache.decr_version("a", version=2), 1)
        self.assertEqual(cache.get("a"), "value")

    def test_clear_empties_only_its_own_database(self) -> None:
        cache.set("a", 1)
        caches["other"].set("a", 2)
        cache.clear()
        self.assertEqual((cache.get("a"), caches["other"].get("a")), (None, 2))

    def test_the_async_calls_reach_the_same_entries(self) -> None:
        asyncio.run(cache.aset("a", 1))
        self.assertEqual(asyncio.run(cache.aincr("a")), 2)
        self.assertEqual(cache.get("a"), 2)

    def test_a_cached_view_runs_once(self) -> None:
        bodies = iter([b"first", b"second"])

        @cache_page(1000)
        def view(_request: HttpRequest) -> HttpResponse:
            return HttpResponse(next(bodies))

        served = [view(RequestFactory().get("/")).content for _ in range(2)]
        self.assertEqual(served, [b"first", b"first"])

    def test_a_session_lasts_until_it_is_flushed(self) -> None:
        session = SessionStore()
        session["user"] = 7
        session.save()
        key = session.session_key
        self.assertEqual(SessionStore(key)["user"], 7)
        session.flush()
        self.assertNotIn("user", SessionStore(key))


if __name__ == "__main__":
    unittest.main()
