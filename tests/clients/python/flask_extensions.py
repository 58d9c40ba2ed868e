"""Flask-Caching and Flask-Session in a small application."""

import itertools
import unittest

from flask import Flask, session
from flask_caching import Cache
from flask_session import Session
from support import GUEST_TTL, URL, Case, concurrently


class FlaskCaching(Case):
    def setUp(self) -> None:
        super().setUp()
        self.app = Flask(__name__)
        self.cache = Cache(self.app, config={"CACHE_TYPE": "RedisCache", "CACHE_REDIS_URL": URL})
        self.enterContext(self.app.app_context())
        self.calls = itertools.count(1)

    def test_a_view_runs_once_until_the_cache_is_cleared(self) -> None:
        @self.app.get("/")
        @self.cache.cached(timeout=1000)
        def view() -> str:
            return str(next(self.calls))

        browser = self.app.test_client()
        self.assertEqual([browser.get("/").text for _ in range(2)], ["1", "1"])
        self.assert_ttl("flask_cache_view//", 1000)
        self.server.set("not Flask's", 1)
        self.cache.clear()
        self.assertEqual((browser.get("/").text, self.server.exists("not Flask's")), ("2", 1))

    def test_a_function_is_memoized_by_its_arguments(self) -> None:
        @self.cache.memoize()
        def price(item: str) -> int:
            return next(self.calls)

        self.assertEqual([price("a"), price("b"), price("a")], [1, 2, 1])
        self.cache.delete_memoized(price)
        self.assertEqual(price("a"), 3)

    def test_add_has_one_winner_and_inc_loses_nothing(self) -> None:
        backend = self.cache.cache
        self.assertEqual(concurrently(20, lambda: backend.add("job", 1)).count(True), 1)
        concurrently(100, lambda: backend.inc("n"))
        self.assertEqual(self.cache.get_many("n", "absent"), [100, None])

    def test_a_values_role_decides_its_lifetime(self) -> None:
        for role, seconds in [("guest", GUEST_TTL), ("member", 1000)]:
            self.cache.set("user", {"role": role}, timeout=1000)
            self.assertEqual(self.cache.get("user"), {"role": role})
            self.assert_ttl("flask_cache_user", seconds)


class FlaskSession(Case):
    def test_a_session_lasts_by_its_role_until_it_is_cleared(self) -> None:
        app = Flask(__name__)
        app.config.update(
            SESSION_TYPE="redis", SESSION_REDIS=self.server, PERMANENT_SESSION_LIFETIME=1000
        )
        Session(app)

        @app.put("/<role>")
        def log_in(role: str) -> str:
            session["role"] = role
            return ""

        @app.get("/")
        def whoami() -> str:
            return str(session.get("role"))

        @app.delete("/")
        def log_out() -> str:
            session.clear()
            return ""

        browser = app.test_client()
        for role, seconds in [("guest", GUEST_TTL), ("member", 1000)]:
            browser.put(f"/{role}")
            self.assertEqual(browser.get("/").text, role)
            self.assert_ttl("session:*", seconds)
        browser.delete("/")
        self.assertEqual(self.server.keys(), [])


if __name__ == "__main__":
    unittest.main()
