// What a policy uses: the answers by name, and strings, JSON and times over the raw imports.

import { Json } from "./wane_json";
import * as host from "./wane_v1";

export { Json, Kind } from "./wane_json";
export { DAY, HOUR, MINUTE, parseTime, SECOND } from "./wane_time";

// A hook answers with milliseconds from now, or with one of these four.

/** Expire at once. A new entry is not stored; a read still gets the value. */
export const NOW: i64 = 0;
/** No deadline. */
export const NEVER: i64 = i64.MAX_VALUE;
/** Keep the deadline and the action. On create it is a failure. */
export const UNCHANGED: i64 = i64.MIN_VALUE;
/** Use the caller's TTL if there is one, or else the cache's fixed rule. */
export const DEFAULT: i64 = i64.MIN_VALUE + 1;

/** What happens to an entry at its deadline. */
export enum Action {
  Destroy,
  Invalidate,
  LocalDestroy,
  LocalInvalidate,
}

// Each call copies its input, so keep the result if you need it twice. Text is read as UTF-8.

export function key(): string {
  return String.UTF8.decode(keyBytes());
}

export function keyBytes(): ArrayBuffer {
  const bytes = new ArrayBuffer(max(host.key(0, 0, 0), 0));
  host.key(0, changetype<usize>(bytes), bytes.byteLength);
  return bytes;
}

/** The value being written or read. */
export function value(): string {
  return String.UTF8.decode(valueBytes());
}

/** The value's length in bytes, without copying it. */
export function valueLength(): i32 {
  return host.value(0, 0, 0);
}

/** The value, or up to `limit` bytes of it from `offset` on. */
export function valueBytes(offset: i32 = 0, limit: i32 = i32.MAX_VALUE): ArrayBuffer {
  const bytes = new ArrayBuffer(max(min(valueLength() - offset, limit), 0));
  host.value(offset, changetype<usize>(bytes), bytes.byteLength);
  return bytes;
}

/** The value as JSON. If it is not JSON, neither it nor any field of it `exists`. */
export function json(): Json {
  return Json.parse(valueBytes());
}

/** The value being replaced. Only an update has one. */
export function oldValue(): string | null {
  const bytes = oldValueBytes();
  return bytes ? String.UTF8.decode(bytes) : null;
}

export function oldValueBytes(): ArrayBuffer | null {
  const length = host.old_value(0, 0, 0);
  if (length < 0) return null;
  const bytes = new ArrayBuffer(length);
  host.old_value(0, changetype<usize>(bytes), length);
  return bytes;
}

export function oldJson(): Json {
  const bytes = oldValueBytes();
  return Json.parse(bytes ? bytes : new ArrayBuffer(0));
}

export function config(): string {
  return String.UTF8.decode(configBytes());
}

export function configBytes(): ArrayBuffer {
  const bytes = new ArrayBuffer(host.config(0, 0, 0));
  host.config(0, changetype<usize>(bytes), bytes.byteLength);
  return bytes;
}

export function configJson(): Json {
  return Json.parse(configBytes());
}

// Times are Unix milliseconds. The entry's are as they were before this operation.

/** The time of this operation. Use it in place of `Date.now()`, which Wane does not provide. */
export function now(): i64 {
  return host.now();
}

/** The time of this operation, for `getUTCHours()` and the like. */
export function date(): Date {
  return new Date(now());
}

/** The answer that ends an entry at `time`: `NOW` if that has passed, and `NEVER` for `NEVER`. */
export function until(time: i64): i64 {
  if (time === NEVER) return NEVER;
  const start = now();
  return time > start ? time - start : NOW;
}

export function createdAt(): i64 {
  return host.created_at();
}

export function updatedAt(): i64 {
  return host.updated_at();
}

export function accessedAt(): i64 {
  return host.accessed_at();
}

/** Milliseconds to the current deadline; `NEVER` when there is none, and on create. */
export function remaining(): i64 {
  return host.remaining();
}

/** Reads since creation, before this one. */
export function hits(): i64 {
  return host.hits();
}

/** Whether an update changes the value in place, as an increment or an append does. */
export function isEdit(): bool {
  return host.is_edit() !== 0;
}

/** Whether the cache has `client_ttl = "shorten"`, so that a caller's TTL always holds. */
export function canOnlyShorten(): bool {
  return host.can_only_shorten() !== 0;
}

/** 1 if the value differs from the old or the previous one, 0 if not, -1 if that is not known. */
export function changed(): i64 {
  return host.changed();
}

/** On create, how long the key's last value lived, if it expired and is remembered, or -1. */
export function previousLifetime(): i64 {
  return host.previous_lifetime();
}

/** The milliseconds since that value was written, or -1. */
export function previousAge(): i64 {
  return host.previous_age();
}

/** How often that value was read, or -1. */
export function previousHits(): i64 {
  return host.previous_hits();
}

/** The caller's TTL, or `DEFAULT` when none was given. */
export function requestedTtl(): i64 {
  return host.requested_ttl();
}

/** For jitter, not for secrets. Use it in place of `Math.random()`, which Wane does not seed. */
export function random(): u64 {
  return host.random();
}

/** Sets the action for this answer. */
export function setAction(action: Action): void {
  host.set_action(action);
}

/** This entry is never served stale. */
export function noStale(): void {
  host.no_stale();
}

/** The first read after this long starts a reload in the background. */
export function refreshAfter(ms: i64): void {
  host.refresh_after(ms);
}

/** This entry's stale windows, in place of the cache's. A negative one is left as it is. */
export function staleFor(whileRevalidateMs: i64, ifErrorMs: i64): void {
  host.stale_for(whileRevalidateMs, ifErrorMs);
}

/** Adds a tag to purge the entry by: 1 to 256 bytes. */
export function tag(name: string): void {
  const bytes = String.UTF8.encode(name);
  host.tag(changetype<usize>(bytes), bytes.byteLength);
}

/** Says why the hook answers as it does, for explain and try. It is not stored. */
export function reason(text: string): void {
  const bytes = String.UTF8.encode(text);
  host.reason(changetype<usize>(bytes), bytes.byteLength);
}

/** Says that the value is not in a format that the policy reads. The cache counts it. */
export function unreadable(): void {
  host.unreadable();
}

/** Makes this call a failure, and gives an answer to return. Unlike `throw`, it keeps the instance. */
export function fail(message: string): i64 {
  const bytes = String.UTF8.encode(message);
  host.fail(changetype<usize>(bytes), bytes.byteLength);
  return NOW;
}

export function log(line: string): void {
  const bytes = String.UTF8.encode(line);
  host.log(changetype<usize>(bytes), bytes.byteLength);
}
