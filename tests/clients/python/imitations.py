"""Imitations of two libraries for the JVM and .NET. The libraries themselves do not run here.

redis-py sends the commands that their source code calls for. That leaves out what their drivers,
Lettuce and StackExchange.Redis, send when they connect.
"""

import time
import unittest

import redis
from support import PATIENCE, URL, Case

# Java's serialisation of the string "ann".
ANN = b"\xac\xed\x00\x05t\x00\x03ann"
SESSIONS = "spring:session:sessions"


class SpringSession(Case):
    """After Spring Session 3's RedisSessionRepository and RedisIndexedSessionRepository."""

    def test_the_default_repository_saves_a_delta_and_changes_the_id(self) -> None:
        old, new = f"{SESSIONS}:1", f"{SESSIONS}:2"
        self.server.execute_command("HMSET", old, "lastAccessedTime", 1, "sessionAttr:user", ANN)
        self.server.pexpireat(old, int(time.time() + 1800) * 1000)

        self.assertTrue(self.server.exists(old))
        self.server.rename(old, new)
        self.server.execute_command("HMSET", new, "lastAccessedTime", 2, "sessionAttr:gone", b"")
        self.assert_ttl(new, 1800)
        stored = {b"lastAccessedTime": b"2", b"sessionAttr:user": ANN, b"sessionAttr:gone": b""}
        self.assertEqual((self.server.hgetall(old), self.server.hgetall(new)), ({}, stored))
        self.assertEqual(self.server.delete(new), 1)
        # The indexed repository compares this text.
        self.assertRaisesRegex(redis.ResponseError, "^no such key$", self.server.rename, old, new)

    def test_the_indexed_repository_hears_of_a_sessions_start_and_end(self) -> None:
        session, marker = f"{SESSIONS}:1", f"{SESSIONS}:expires:1"
        by_user, by_minute = (
            "spring:session:index:PRINCIPAL:ann",
            "spring:session:expirations:60000",
        )
        events = self.server.config_get("notify-keyspace-events")["notify-keyspace-events"]
        self.server.config_set("notify-keyspace-events", f"{events}Egx")
        listener = self.enterContext(redis.Redis.from_url(URL).pubsub())
        listener.subscribe("__keyevent@0__:del", "__keyevent@0__:expired")
        listener.psubscribe("spring:session:event:0:created:*")
        for _ in range(3):
            listener.get_message(timeout=PATIENCE)

        def heard() -> tuple[bytes, bytes]:
            message = listener.get_message(timeout=PATIENCE)
            assert message
            return message["channel"], message["data"]

        self.server.execute_command("HMSET", session, "sessionAttr:user", ANN)
        self.server.sadd(by_user, b"1")
        self.server.publish("spring:session:event:0:created:1", ANN)
        self.server.sadd(by_minute, b"expires:1")
        self.server.pexpire(by_minute, 2_100_000)
        self.server.append(marker, b"")
        self.server.pexpire(marker, 20)
        self.server.pexpire(session, 2_100_000)
        self.assertEqual(heard(), (b"spring:session:event:0:created:1", ANN))
        self.assertEqual(self.server.smembers(by_user), {b"1"})

        self.assertEqual(heard(), (b"__keyevent@0__:expired", marker.encode()))
        self.assertEqual(self.server.hgetall(session), {b"sessionAttr:user": ANN})
        self.server.srem(by_user, b"1")
        self.assertEqual(heard(), (b"__keyevent@0__:del", by_user.encode()))
        self.assertEqual(self.server.smembers(by_minute), {b"expires:1"})


class AspNetCore(Case):
    """After RedisCache in Microsoft.Extensions.Caching.StackExchangeRedis."""

    SLIDING_TICKS = b"12000000000"
    DATA = bytes(range(256))

    def assert_it_slides_until_removed(self) -> None:
        self.assert_ttl("entry", 1200)
        fields = ["absexp", "sldexp", "data"]
        self.assertEqual(self.server.hmget("entry", fields), [b"-1", self.SLIDING_TICKS, self.DATA])
        self.server.expire("entry", 2400)
        self.assert_ttl("entry", 2400)
        self.server.unlink("entry")
        self.assertEqual(self.server.hmget("entry", fields), [None, None, None])

    def test_an_entry_is_written_by_a_pipeline(self) -> None:
        batch = self.server.pipeline(transaction=False)
        fields = ["absexp", -1, "sldexp", self.SLIDING_TICKS, "data", self.DATA]
        batch.execute_command("HMSET", "entry", *fields)
        batch.expire("entry", 1200)
        batch.execute()
        self.assert_it_slides_until_removed()

    def test_older_versions_write_it_by_a_script(self) -> None:
        write = self.server.register_script("""
            redis.call('HSET', KEYS[1], 'absexp', ARGV[1], 'sldexp', ARGV[2], 'data', ARGV[4])
            if ARGV[3] ~= '-1' then redis.call('EXPIRE', KEYS[1], ARGV[3]) end
            return 1""")
        self.assertEqual(write(["entry"], [-1, self.SLIDING_TICKS, 1200, self.DATA]), 1)
        self.assert_it_slides_until_removed()


if __name__ == "__main__":
    unittest.main()
