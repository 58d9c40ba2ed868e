// Wane's imports. AssemblyScript takes their module's name from this file's, so keep it.

// Each copies up to `cap` bytes, from `offset` on, to `dst`. It returns the full length, or -1 when
// there is no such input.
export declare function key(offset: i32, dst: usize, cap: i32): i32;
export declare function value(offset: i32, dst: usize, cap: i32): i32;
export declare function old_value(offset: i32, dst: usize, cap: i32): i32;
export declare function config(offset: i32, dst: usize, cap: i32): i32;

export declare function now(): i64;
export declare function created_at(): i64;
export declare function updated_at(): i64;
export declare function accessed_at(): i64;
export declare function remaining(): i64;
export declare function hits(): i64;
export declare function is_edit(): i64;
export declare function requested_ttl(): i64;
export declare function can_only_shorten(): i64;
export declare function changed(): i64;
export declare function previous_lifetime(): i64;
export declare function previous_age(): i64;
export declare function previous_hits(): i64;
export declare function random(): u64;

export declare function set_action(action: i32): void;
export declare function no_stale(): void;
export declare function refresh_after(ms: i64): void;
export declare function stale_for(while_revalidate_ms: i64, if_error_ms: i64): void;
export declare function tag(text: usize, len: i32): void;
export declare function reason(text: usize, len: i32): void;
export declare function unreadable(): void;
export declare function fail(text: usize, len: i32): void;
export declare function log(text: usize, len: i32): void;
