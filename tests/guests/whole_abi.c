// Uses everything in wane.h. A wrong name or type there keeps this module from loading.

#include <stddef.h>

#include "wane.h"

WANE_DESCRIBE("description.json");

int32_t wane_configure(void) { return wane_config(0, NULL, 0); }

wane_expiry wane_expiry_for_create(void) {
    (void)wane_random();
    (void)wane_changed();
    (void)(wane_previous_lifetime() + wane_previous_age() + wane_previous_hits());
    if (wane_value(0, NULL, 0) == 0) {
        wane_unreadable();
    }
    if (wane_key(0, NULL, 0) > 2) {
        WANE_FAIL("the key is too long");
    }
    return wane_requested_ttl() == WANE_DEFAULT && wane_remaining() == WANE_NEVER ? WANE_NEVER
                                                                                  : WANE_NOW;
}

wane_expiry wane_expiry_for_access(void) { return WANE_UNCHANGED; }

// Answers with one digit from each import.
wane_expiry wane_expiry_for_update(void) {
    int64_t now = wane_now();
    int64_t digits[] = {
        wane_key(0, NULL, 0),       wane_value(0, NULL, 0),
        wane_old_value(0, NULL, 0), wane_hits() + wane_is_edit() + wane_can_only_shorten(),
        now - wane_created_at(),    now - wane_updated_at(),
        now - wane_accessed_at(),
    };
    wane_expiry answer = 0;
    for (size_t i = 0; i < sizeof digits / sizeof *digits; i++) {
        answer = answer * 10 + digits[i];
    }
    wane_set_action(WANE_LOCAL_INVALIDATE);
    wane_no_stale();
    wane_refresh_after(1000);
    wane_stale_for(2000, -1);
    WANE_TAG("new");
    WANE_REASON("one digit each");
    WANE_LOG("updated");
    return answer;
}
