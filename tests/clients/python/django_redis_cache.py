"""What django-redis adds to Django's cache API."""

import unittest
from typing import Any

import django
from django.conf import settings
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import caches
from support import GUEST_TTL, PATIENCE, URL, Case, concurrently

settings.configure(
    SECRET_KEY="only for this test",
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"{URL}/0"}},
)
django.setup()
cache: Any = caches["default"]


class DjangoRedis(Case):
    def test_incr_needs_the_key_keeps_its_deadline_and_loses_nothing(self) -> None:
        self.assertRaises(ValueError, cache.incr, "n")
        cache.set("n", 0, 1000)
        self.assertEqual(sorted(concurrently(100, lambda: cache.incr("n"))), list(range(1, 101)))
        self.assertEqual((cache.decr("n", 10), cache.get("n")), (90, 90))
        self.assert_ttl(":1:n", 1000)

    def test_incr_is_exact_for_large_numbers(self) -> None:
        cache.set("n", 2**53)
        cache.incr("n")
        self.assertEqual(cache.get("n"), 2**53 + 1)
        cache.set("n", 2**63 - 1)
        self.assertEqual(cache.incr("n"), 2**63)

    def test_a_lock_excludes(self) -> None:
        with cache.lock("job", timeout=1000):
            self.assertFalse(cache.lock("job").acquire(blocking=False))
            self.assert_ttl(":1:job", 1000)
        self.assertTrue(cache.lock("job").acquire(blocking=False))

    def test_a_deadline_is_read_moved_and_removed(self) -> None:
        cache.set("a", "value")
        self.assertAlmostEqual(cache.ttl("a"), 300, delta=PATIENCE)
        self.assertTrue(cache.expire("a", 1000))
        self.assertAlmostEqual(cache.pttl("a") / 1000, 1000, delta=PATIENCE)
        self.assertTrue(cache.persist("a"))
        self.assertEqual((cache.ttl("a"), cache.ttl("absent")), (None, 0))

    def test_keys_are_listed_and_deleted_by_pattern(self) -> None:
        users = {f"user:{number}": [number] for number in range(200)}
        cache.set_many({**users, "other": 1})
        self.assertEqual(cache.get_many([*users, "absent"]), users)
        self.assertEqual(set(cache.iter_keys("user:*")), set(users))
        self.assertEqual(cache.delete_pattern("user:*"), 200)
        self.assertEqual(cache.keys("*"), ["other"])

    def test_sets_hold_objects(self) -> None:
        self.assertEqual((cache.sadd("a", "x", ("y", 1)), cache.sadd("b", "x")), (2, 1))
        self.assertEqual((cache.sinter("a", "b"), cache.sdiff("a", "b")), ({"x"}, {("y", 1)}))
        self.assertEqual((cache.srem("a", "x"), cache.smembers("a")), (1, {("y", 1)}))

    def test_a_sessions_role_decides_its_lifetime(self) -> None:
        session = SessionStore()
        session.set_expiry(1000)
        for role, seconds in [("guest", GUEST_TTL), ("member", 1000)]:
            session["role"] = role
            session.save()
            self.assertEqual(SessionStore(session.session_key)["role"], role)
            self.assert_ttl(":1:django.contrib.sessions.cache*", seconds)


if __name__ == "__main__":
    unittest.main()
