"""Fills a cache as a Django application would, and checks that it reads back.

tests/e2e/console.rs starts the server.
"""

import os
from dataclasses import dataclass
from decimal import Decimal

from django.conf import settings
from django.core.cache import cache

BACKEND = "django.core.cache.backends.redis.RedisCache"


@dataclass
class Visitor:
    name: str
    role: str


VALUES: dict[str, object] = {
    "session:root": Visitor("Root", "admin"),
    "session:guest": Visitor("<img src=x onerror=alert(1)>", "guest"),
    "search:none": [],
    "price:ACME": {"bid": Decimal("19.90")},
}

CACHE = {"BACKEND": BACKEND, "LOCATION": os.environ["WANE_REDIS"], "TIMEOUT": 7200}
settings.configure(CACHES={"default": CACHE})
for key, value in VALUES.items():
    cache.set(key, value)
assert cache.get_many(VALUES) == VALUES
