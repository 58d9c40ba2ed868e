"""redis-py's Lock, which django-redis and dogpile.cache use too."""

import unittest

from redis.exceptions import LockNotOwnedError
from support import PATIENCE, Case, concurrently


class Lock(Case):
    def test_it_has_one_holder_until_it_is_released(self) -> None:
        first, second = (self.server.lock("job", timeout=1000) for _ in range(2))
        self.assertEqual([lock.acquire(blocking=False) for lock in (first, second)], [True, False])
        self.assert_ttl("job", 1000)
        first.release()
        self.assertTrue(second.acquire(blocking=False))

    def test_its_holder_can_extend_and_renew_it(self) -> None:
        with self.server.lock("job", timeout=1000) as lock:
            lock.extend(500)
            self.assert_ttl("job", 1500)
            lock.extend(300, replace_ttl=True)
            self.assert_ttl("job", 300)
            lock.reacquire()
            self.assert_ttl("job", 1000)
        self.assertFalse(lock.locked())

    def test_a_holder_whose_time_is_up_cannot_touch_the_next_ones(self) -> None:
        first, second = self.server.lock("job", timeout=0.02), self.server.lock("job", timeout=1000)
        self.assertTrue(first.acquire(blocking=False))
        self.assertTrue(second.acquire(blocking_timeout=PATIENCE))
        self.assertRaises(LockNotOwnedError, first.extend, 500)
        self.assertRaises(LockNotOwnedError, first.reacquire)
        self.assertRaises(LockNotOwnedError, first.release)
        self.assertTrue(second.owned())
        self.assert_ttl("job", 1000)

    def test_it_loses_no_update(self) -> None:
        def add_one() -> None:
            with self.server.lock("job", timeout=1000, sleep=0.001, blocking_timeout=PATIENCE):
                self.server.set("n", int(self.server.get("n") or 0) + 1)

        concurrently(100, add_one)
        self.assertEqual(self.server.get("n"), b"100")

    def test_its_scripts_are_loaded_again_after_a_flush(self) -> None:
        for _ in range(2):
            with self.server.lock("job", blocking=False):
                self.server.script_flush()
        self.assertFalse(self.server.exists("job"))


if __name__ == "__main__":
    unittest.main()
