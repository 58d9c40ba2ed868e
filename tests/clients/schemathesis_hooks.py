"""Hooks for schemathesis, which tests/e2e/openapi.rs runs against a server of its own."""

import os
import re
from pathlib import Path
from typing import Any

import requests
import schemathesis
from hypothesis import strategies as st
from schemathesis import Case, HookContext, Response

URL = os.environ["WANE_URL"]
# The test reads this, to see that every operation has also been tried where it succeeds.
SUCCESSES = Path(os.environ["WANE_SUCCESSES"])
NAME = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,63}")
CACHE = "/v1/admin/caches/default"
ENTRIES = "/v1/caches/default/entries"
PLUGIN = "/v1/admin/plugins/five"
MODULE = '(module (func (export "expiry_for_create") (result i64) (i64.const {})))'
SETTINGS = {
    "policy": {"plugin": "field-rules", "config": "status,closed,1h"},
    "policies": {"brief": {"ttl": "1m"}},
    "max_entries": 1000,
}

admin = requests.Session()
admin.headers["Authorization"] = f"Bearer {os.environ['WANE_ADMIN_TOKEN']}"

schemathesis.openapi.format(
    "wane-duration",
    st.sampled_from(["never", "now", "1h 30m", "1.5"])
    | st.from_regex(r"[1-9][0-9]{0,8}(ns|ms|s|m|h|d|w|y)?", fullmatch=True),
)
schemathesis.openapi.format(
    "wane-size", st.from_regex(r"[1-9][0-9]{0,8}(B|KiB|MB|MiB|GB)?", fullmatch=True)
)


def call(method: str, path: str, **options: Any) -> None:  # noqa: ANN401
    admin.request(method, URL + path, **options).raise_for_status()


def set_up_cache() -> None:
    admin.delete(URL + CACHE)
    # An earlier version, for a rollback.
    call("PUT", CACHE, json={**SETTINGS, "max_entries": 500})
    call("PUT", CACHE, json=SETTINGS)
    call("PUT", f"{CACHE}/shadow", json={"policy": {"ttl": "1m"}, "sample": 1})
    call("PUT", f"{ENTRIES}/order:7", json={"status": "closed"})
    call("PUT", f"{ENTRIES}/%FF", data=b"\xff")
    call("POST", f"{CACHE}/reevaluate")


def set_up_plugin() -> None:
    admin.delete(URL + PLUGIN)
    call("PUT", PLUGIN, data=MODULE.format(4000))
    call("PUT", PLUGIN, data=MODULE.format(5000))


def is_stateful(case: Case[Any]) -> bool:
    return case.meta is not None and case.meta.phase.name.value == "stateful"


def without_origin(body: Any) -> Any:  # noqa: ANN401
    """The server calls a cache's origin, so no generated body may name one."""
    if isinstance(body, dict):
        return {name: value for name, value in body.items() if name != "origin"}
    # These may be sent as they are, and without a brace they are no settings in any encoding.
    if isinstance(body, str):
        return body.replace("{", "[")
    if isinstance(body, bytes):
        return body.replace(b"{", b"[")
    return body


@schemathesis.hook
def before_load_schema(context: HookContext, raw_schema: dict[str, Any]) -> None:
    del raw_schema["components"]["schemas"]["SettingsInput"]["properties"]["origin"]
    set_up_cache()
    set_up_plugin()


@schemathesis.hook
def before_call(context: HookContext, case: Case[Any], kwargs: dict[str, Any]) -> None:
    if case.path == "/v1/admin/caches/{cache}":
        case.body = without_origin(case.body)
    # Only this cache has an origin.
    if "/refresh" in case.path and case.path_parameters.get("cache") == "default":
        case.path_parameters["cache"] = "articles"
    # No schema can say which policies a cache has, and an unknown one rightly gets 400.
    if isinstance(policy := case.query.get("policy"), str) and NAME.fullmatch(policy):
        case.query["policy"] = "brief"
        if case.path_parameters.get("cache") != "default" or is_stateful(case):
            del case.query["policy"]
    if case.path.endswith("/events"):
        kwargs["hooks"] = {"response": end_stream}


def end_stream(response: requests.Response, **_: object) -> None:
    """Runs once the head has arrived. Causes some events, then ends the stream with its cache."""
    if response.status_code != 200:
        return
    cache = response.request.path_url.split("/")[3]
    entry = f"{URL}/v1/caches/{cache}/entries/%FF"
    admin.put(entry, data=b"\xff")
    admin.put(entry, data="text")
    admin.patch(f"{entry}?ttl=now")
    call("POST", f"/v1/admin/caches/{cache}/clear")
    call("DELETE", f"/v1/admin/caches/{cache}")
    set_up_cache()


@schemathesis.hook
def after_call(context: HookContext, case: Case[Any], response: Response) -> None:
    if not 200 <= response.status_code < 300:
        return
    with SUCCESSES.open("a") as successes:
        print(case.method.upper(), case.path, file=successes)
    # The stateful phase checks that a change lasts. In the others, undo it for the next case.
    if (
        is_stateful(case)
        or case.method.upper() in ("GET", "HEAD")
        or case.path.endswith(("/try", "/preview"))
    ):
        return
    if case.path_parameters.get("cache") == "default":
        set_up_cache()
    if case.path_parameters.get("plugin") == "five":
        set_up_plugin()
