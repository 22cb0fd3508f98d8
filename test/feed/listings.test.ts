import { expect, onTestFinished, test, vi } from "vitest";
import { Listings } from "../../src/feed/listings.ts";

test.each([
  ["an hour", [], 3_600_000],
  [
    "a minute, once a newgroup has gone out",
    [{ headers: "Newsgroups: new.group\nControl: newgroup new.group\n" }],
    60_000,
  ],
])("a listing of carried groups filters for only %s", async (_, before, life) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const listings = new Listings({ log: { debug() {} } }, { onlyCarriedGroups: true });
  await listings.refresh({ ask: async () => ({ code: 215, line: "215", block: "old.group 2 1 y\r\n" }) });
  for (const facts of before) listings.carries(facts);
  const state = () => [listings.carries({ headers: "Newsgroups: new.group\n" }), listings.stale];
  vi.advanceTimersByTime(life - 1);
  expect(state()).toEqual([false, false]);
  vi.advanceTimersByTime(1);
  expect(state()).toEqual([true, true]);
});
