// Wane's plugin ABI, version 1, for C and C++. It needs no C library.
//
// Define wane_expiry_for_create, and any of the other three exports at the end of this file. Only
// those that are defined are exported.

#ifndef WANE_H
#define WANE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WANE_IMPORT(name) __attribute__((import_module("wane_v1"), import_name(name)))
#define WANE_EXPORT(name) __attribute__((export_name(name)))

// A hook's answer: a number of milliseconds from now, or one of the four below.
typedef int64_t wane_expiry;

// Expire at once. A new entry is not stored; a read still gets the value.
#define WANE_NOW INT64_C(0)
// No deadline.
#define WANE_NEVER INT64_MAX
// Keep the deadline and the action. On create it is a failure.
#define WANE_UNCHANGED INT64_MIN
// Use the caller's TTL if there is one, or else the cache's fixed rule.
#define WANE_DEFAULT (INT64_MIN + 1)

// What happens to an entry at its deadline.
typedef enum {
    WANE_DESTROY = 0,
    WANE_INVALIDATE = 1,
    WANE_LOCAL_DESTROY = 2,
    WANE_LOCAL_INVALIDATE = 3,
} wane_action;

// Each copies up to `cap` bytes, from `offset` on, to `dst`, and adds no terminating zero. It
// returns the full length, which may exceed `cap`, or -1 when there is no such input. Only an
// update has an old value.
WANE_IMPORT("key") int32_t wane_key(int32_t offset, void *dst, int32_t cap);
WANE_IMPORT("value") int32_t wane_value(int32_t offset, void *dst, int32_t cap);
WANE_IMPORT("old_value") int32_t wane_old_value(int32_t offset, void *dst, int32_t cap);
WANE_IMPORT("config") int32_t wane_config(int32_t offset, void *dst, int32_t cap);

// Unix milliseconds. The entry's times are as they were before this operation.
WANE_IMPORT("now") int64_t wane_now(void);
WANE_IMPORT("created_at") int64_t wane_created_at(void);
WANE_IMPORT("updated_at") int64_t wane_updated_at(void);
WANE_IMPORT("accessed_at") int64_t wane_accessed_at(void);

// Milliseconds to the current deadline; WANE_NEVER when there is none, and on create.
WANE_IMPORT("remaining") int64_t wane_remaining(void);
// Reads since creation, before this one.
WANE_IMPORT("hits") int64_t wane_hits(void);
// 1 if an update changes the value in place, as an increment or an append does; otherwise 0.
WANE_IMPORT("is_edit") int64_t wane_is_edit(void);
// The caller's TTL, or WANE_DEFAULT when none was given.
WANE_IMPORT("requested_ttl") wane_expiry wane_requested_ttl(void);
// 1 if the cache has `client_ttl = "shorten"`, so that a caller's TTL holds whatever the answer.
WANE_IMPORT("can_only_shorten") int64_t wane_can_only_shorten(void);
// 1 if the value differs from the old or the previous one, 0 if not, -1 if that is not known.
WANE_IMPORT("changed") int64_t wane_changed(void);
// On create: how long the key's last value lived, if it expired and is remembered; otherwise -1.
WANE_IMPORT("previous_lifetime") int64_t wane_previous_lifetime(void);
// The milliseconds since that value was written, or -1.
WANE_IMPORT("previous_age") int64_t wane_previous_age(void);
// How often that value was read, or -1.
WANE_IMPORT("previous_hits") int64_t wane_previous_hits(void);
// For jitter, not for secrets.
WANE_IMPORT("random") uint64_t wane_random(void);

// Sets the action for this answer.
WANE_IMPORT("set_action") void wane_set_action(wane_action action);
// This entry is never served stale.
WANE_IMPORT("no_stale") void wane_no_stale(void);
// The first read after this long starts a reload in the background.
WANE_IMPORT("refresh_after") void wane_refresh_after(int64_t ms);
// This entry's stale windows, in place of the cache's. A negative one is left as it is.
WANE_IMPORT("stale_for") void wane_stale_for(int64_t while_revalidate_ms, int64_t if_error_ms);
// Adds a tag to purge the entry by: 1 to 256 bytes of UTF-8.
WANE_IMPORT("tag") void wane_tag(const char *text, int32_t len);
// Says why the hook answers as it does, for explain and try. It is not stored.
WANE_IMPORT("reason") void wane_reason(const char *text, int32_t len);
// Says that the value is not in a format that the policy reads. The cache counts it.
WANE_IMPORT("unreadable") void wane_unreadable(void);
// Makes this call a failure, whatever it goes on to answer. Unlike a trap, it keeps the instance.
WANE_IMPORT("fail") void wane_fail(const char *text, int32_t len);
// Logs one line of UTF-8.
WANE_IMPORT("log") void wane_log(const char *text, int32_t len);

// The same, for string literals.
#define WANE_TAG(literal) wane_tag("" literal, (int32_t)sizeof(literal) - 1)
#define WANE_REASON(literal) wane_reason("" literal, (int32_t)sizeof(literal) - 1)
#define WANE_FAIL(literal) wane_fail("" literal, (int32_t)sizeof(literal) - 1)
#define WANE_LOG(literal) wane_log("" literal, (int32_t)sizeof(literal) - 1)

// Puts a JSON file with `description`, `config_help` and `example` in the module's `wane` section.
// Use it once, outside any function. The path is from where clang runs, or from an -I directory.
#define WANE_DESCRIBE(path) __asm__(".section .custom_section.wane,\"\",@\n.incbin \"" path "\"\n")

// Runs once for each instance. Non-zero refuses the config, with what was logged as the message.
WANE_EXPORT("configure") int32_t wane_configure(void);
// Answers for a write to a key that has no live entry.
WANE_EXPORT("expiry_for_create") wane_expiry wane_expiry_for_create(void);
// Answers for a read that hits.
WANE_EXPORT("expiry_for_access") wane_expiry wane_expiry_for_access(void);
// Answers for a write over a live entry.
WANE_EXPORT("expiry_for_update") wane_expiry wane_expiry_for_update(void);

#ifdef __cplusplus
}
#endif

#endif
