// Uses every import through wane.ts, and answers as whole_abi.c does.

import * as wane from "../../host/server/template/assemblyscript/assembly/wane";

export function configure(): i32 {
  // There is no entry yet, which must not trap.
  const hasEntry = wane.key() !== "" || wane.json().exists || wane.oldJson().exists;
  return wane.config().length + i32(hasEntry);
}

export function expiry_for_create(): i64 {
  wane.random();
  wane.changed();
  wane.previousLifetime();
  wane.previousAge();
  wane.previousHits();
  if (wane.value() === "") wane.unreadable();
  if (wane.key().length > 2) return wane.fail("the key is too long");
  const isNew = wane.remaining() === wane.NEVER && wane.oldValue() === null;
  return isNew && wane.requestedTtl() === wane.DEFAULT ? wane.NEVER : wane.NOW;
}

export function expiry_for_access(): i64 {
  return wane.UNCHANGED;
}

export function expiry_for_update(): i64 {
  const now = wane.date().getTime();
  const old = wane.oldValue();
  const digits: i64[] = [
    wane.keyBytes().byteLength,
    wane.valueBytes(1, 9).byteLength + wane.valueBytes(0, 1).byteLength,
    old ? old.length : 0,
    wane.hits() + i64(wane.isEdit()) + i64(wane.canOnlyShorten()),
    now - wane.createdAt(),
    now - wane.updatedAt(),
    now - wane.accessedAt(),
  ];
  wane.setAction(wane.Action.LocalInvalidate);
  wane.noStale();
  wane.refreshAfter(wane.SECOND);
  wane.staleFor(2 * wane.SECOND, -1);
  wane.tag("new");
  wane.reason("one digit each");
  wane.log("updated");
  return digits.reduce<i64>((answer, digit) => answer * 10 + digit, 0);
}
