"""What applications do with redis-py."""

import asyncio
import unittest
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

import redis
import redis.asyncio
from redis.client import Pipeline
from support import HOST, PASSWORD, PATIENCE, PORT


class DefaultProtocol(unittest.TestCase):
    """Unless it is told otherwise, redis-py speaks RESP3."""

    options: ClassVar[dict[str, Any]] = {}

    def connect(self, db: int = 0, password: str | None = PASSWORD) -> redis.Redis:
        options: dict[str, Any] = {"socket_timeout": PATIENCE, "retry": None, **self.options}
        client = redis.Redis(HOST, PORT, db, password, client_name="shop", **options)
        self.addCleanup(client.close)
        return client

    def setUp(self) -> None:
        self.client = self.connect()
        self.client.flushall()

    def test_the_handshake_names_the_client_and_info_describes_the_server(self) -> None:
        self.assertTrue(self.client.ping())
        self.assertEqual(self.client.client_getname(), "shop")
        self.client.set("a", 1, ex=1000)
        info = self.client.info()
        self.assertRegex(info["redis_version"], r"^7\.")
        self.assertEqual(info["loading"], 0)
        self.assertEqual((info["db0"]["keys"], info["db0"]["expires"]), (1, 1))

    def test_a_wrong_or_missing_password_is_refused(self) -> None:
        for password in ["wrong", None]:
            with self.subTest(password), self.assertRaises(redis.AuthenticationError):
                self.connect(password=password).get("a")

    def test_databases_are_apart(self) -> None:
        other = self.connect(db=1)
        other.set("a", "one")
        self.assertEqual((self.client.get("a"), other.get("a")), (None, b"one"))
        with self.assertRaisesRegex(redis.ResponseError, "DB index is out of range"):
            self.connect(db=16).ping()

    def test_keys_and_values_are_any_bytes(self) -> None:
        key, value = bytes(range(256)), bytes(range(256)) * 4096
        self.client.mset({key: value, "é".encode(): b""})
        self.assertEqual(self.client.mget(key, "é", "absent"), [value, b"", None])
        self.assertEqual(self.client.set("é", "new", get=True), b"")
        self.assertEqual(self.client.append("é", "er"), 5)
        self.assertEqual(self.client.getdel("é"), b"newer")
        self.assertEqual(self.client.delete(key, "é"), 1)

    def test_counters_count(self) -> None:
        self.assertEqual(self.client.incr("n", 5), 5)
        self.assertEqual(self.client.decr("n"), 4)
        self.assertEqual(self.client.incrbyfloat("n", 0.5), 4.5)
        with self.assertRaisesRegex(redis.ResponseError, "not an integer"):
            self.client.incr("n")

    def test_deadlines_are_set_read_and_removed(self) -> None:
        self.client.set("a", 1, ex=timedelta(hours=1))
        self.client.set("a", 2, keepttl=True)
        self.assertAlmostEqual(self.client.ttl("a"), 3600, delta=PATIENCE)
        self.assertFalse(self.client.expire("a", 10, gt=True))
        when = datetime(2100, 1, 1, tzinfo=UTC)
        self.assertTrue(self.client.expireat("a", when))
        self.assertEqual(self.client.expiretime("a"), when.timestamp())
        self.assertEqual(self.client.getex("a", persist=True), b"2")
        self.assertEqual((self.client.ttl("a"), self.client.ttl("absent")), (-1, -2))

    def test_a_plugin_decides_the_lifetime_unless_the_client_does(self) -> None:
        orders = self.connect(db=2)
        orders.set("order", '{"status":"open"}')
        self.assertEqual(orders.ttl("order"), -1)
        orders.set("order", '{"status":"closed"}')
        self.assertAlmostEqual(orders.ttl("order"), 3600, delta=PATIENCE)
        orders.set("order", '{"status":"closed"}', ex=1000)
        self.assertAlmostEqual(orders.ttl("order"), 1000, delta=PATIENCE)

    def test_a_pipeline_larger_than_the_sockets_is_answered_in_order(self) -> None:
        values = [b"%d" % number * 2000 for number in range(2000)]
        pipeline = self.client.pipeline(transaction=False)
        for value in values:
            pipeline.set("a", value, get=True)
        self.assertEqual(pipeline.execute(), [None, *values[:-1]])

    def test_an_error_in_a_transaction_leaves_the_other_commands_done(self) -> None:
        pipeline = self.client.pipeline()
        pipeline.set("a", "text")
        pipeline.incr("a")
        pipeline.incr("n")
        stored, error, count = pipeline.execute(raise_on_error=False)
        self.assertEqual((stored, type(error), count), (True, redis.ResponseError, 1))

    def test_a_change_to_a_watched_key_aborts_the_transaction(self) -> None:
        with self.client.pipeline() as pipeline:
            pipeline.watch("a")
            self.client.set("a", "theirs")
            pipeline.multi()
            pipeline.set("a", "ours")
            self.assertRaises(redis.WatchError, pipeline.execute)
        self.assertEqual(self.client.get("a"), b"theirs")

    def test_optimistic_transactions_lose_no_update(self) -> None:
        def add_one(pipeline: Pipeline) -> None:
            count = int(pipeline.get("n") or 0)
            pipeline.multi()
            pipeline.set("n", count + 1)

        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: self.client.transaction(add_one, "n"), range(100)))
        self.assertEqual(self.client.get("n"), b"100")

    def test_a_scan_finds_every_match(self) -> None:
        users = {b"user:%d" % number for number in range(500)}
        self.client.mset(dict.fromkeys([*users, b"other"], 1))
        self.assertEqual(set(self.client.scan_iter("user:*", count=7)), users)
        self.assertEqual(list(self.client.scan_iter(_type="hash")), [])

    def test_hashes_and_sets_come_back_as_dicts_and_sets(self) -> None:
        self.client.hset("cart", mapping={"apples": 1, "pears": 2})
        self.assertEqual(self.client.hincrby("cart", "apples", 2), 3)
        self.assertEqual(self.client.hgetall("cart"), {b"apples": b"3", b"pears": b"2"})
        self.assertEqual(self.client.sadd("seen", "a", "b", "a"), 2)
        self.assertEqual(self.client.smembers("seen"), {b"a", b"b"})
        self.assertRaisesRegex(redis.ResponseError, "WRONGTYPE", self.client.get, "cart")

    def test_an_expiry_is_announced(self) -> None:
        self.assertTrue(self.client.config_set("notify-keyspace-events", "Ex"))
        with self.client.pubsub() as listener:
            listener.subscribe("__keyevent@0__:expired")
            listener.psubscribe("__key*__:*")
            confirmations = [listener.get_message(timeout=PATIENCE) for _ in range(2)]
            self.client.set("session", 1, px=20)
            messages = [listener.get_message(timeout=PATIENCE) for _ in range(2)]
        self.assertEqual(
            [
                message and (message["type"], message["data"])
                for message in confirmations + messages
            ],
            [
                ("subscribe", 1),
                ("psubscribe", 2),
                ("message", b"session"),
                ("pmessage", b"session"),
            ],
        )
        self.assertIsNone(self.client.get("session"))

    def test_the_asyncio_client_counts_on_many_connections(self) -> None:
        async def count() -> list[int]:
            url = f"redis://default:{PASSWORD}@{HOST}:{PORT}/1"
            async with redis.asyncio.Redis.from_url(url, **self.options) as client:
                return await asyncio.gather(*(client.incr("n") for _ in range(20)))

        self.assertEqual(sorted(asyncio.run(count())), list(range(1, 21)))


class Resp2(DefaultProtocol):
    options: ClassVar[dict[str, Any]] = {"protocol": 2}


if __name__ == "__main__":
    unittest.main()
