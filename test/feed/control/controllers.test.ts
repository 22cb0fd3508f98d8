import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { backoff } from "../../../src/base/backoff.ts";
import { Fallback } from "../../../src/feed/control/fallback.ts";
import { ModeController } from "../../../src/feed/control/mode-controller.ts";
import { LARGEST_WINDOW, Window } from "../../../src/feed/control/window.ts";
import { range } from "../../support/files.ts";

function controller(mode, hits, size = 3000) {
  const control = new ModeController(mode, () => {});
  for (const _ of range(hits)) {
    control.sent(size);
    control.hit();
  }
  return control;
}

describe("the mode controller", () => {
  test("goes take-first above 95% acceptance", () => {
    expect([0, 95, 96].map((hits) => controller("adaptive", hits).takeFirst)).toEqual([false, false, true]);
  });

  test("goes back to CHECK below 90%", () => {
    const control = controller("adaptive", 500);
    for (const _ of range(10)) control.miss(0);
    expect(control.takeFirst).toBe(true);
    control.miss(0);
    expect(control.takeFirst).toBe(false);
  });

  test("counts a wasted body by its size, and checks large articles in any case", () => {
    const control = controller("adaptive", 500);
    expect([control.skipsCheck(3000), control.skipsCheck(740_000)]).toEqual([true, false]);
    control.miss(740_000);
    expect(control.takeFirst).toBe(false);
    expect(controller("adaptive", 500, 740_000).takeFirst).toBe(false);
  });

  test("lets more go unchecked after a long run, up to a bound", () => {
    const budgets = [100, 10_000, 1_000_000].map((hits) => controller("adaptive", hits).budget(0, 1));
    expect(budgets).toEqual([29 * 4096, expect.closeTo(1_270_912, -3), 6 << 20]);
  });

  test("leaves a fixed mode alone", () => {
    expect(controller("check", 500).skipsCheck()).toBe(false);
    const control = controller("take", 0);
    control.miss(1e9);
    expect(control.skipsCheck(1e9)).toBe(true);
  });
});

describe("the window", () => {
  /** Its size on a link where the peer settles at most `rate` offers a millisecond. */
  function settle(roundTrip, rate) {
    const window = new Window(() => 3000);
    window.sample(roundTrip);
    for (let round = 0, now = 0; round < 30; round++) {
      window.full(now);
      now += Math.max(2 * roundTrip, window.size / rate);
      window.advance(window.size, now);
    }
    return window.size;
  }

  test("grows to fill a long link", () => expect(settle(50, 1000)).toBe(LARGEST_WINDOW));
  test("stops at what the peer can take", () => expect(settle(50, 2)).toBe(2 * (120 + 4 * 50)));
  test("shrinks for a slow peer", () => expect(settle(1, 0.01)).toBe(4));
});

test("backoff starts at a second and doubles to its cap, with jitter", () => {
  for (const [failures, mean] of [
    [1, 1000],
    [2, 2000],
    [4, 8000],
    [5000, 30_000],
  ]) {
    const waits = range(50).map(() => backoff(failures, 30_000));
    expect(Math.min(...waits)).toBeGreaterThanOrEqual(0.8 * mean);
    expect(Math.max(...waits)).toBeLessThanOrEqual(1.2 * mean);
    expect(new Set(waits).size).toBeGreaterThan(1);
  }
});

test("the best way is tried again later, and less often each time", () => {
  const fallback = new Fallback();
  fallback.notUnderstood("mode-stream", "CHECK", 0);
  expect([fallback.method, fallback.retryBest(29_000), fallback.retryBest(30_000), fallback.method]).toEqual([
    "ihave",
    false,
    true,
    "streaming",
  ]);
  fallback.connected("ihave", 30_000);
  expect([fallback.retryBest(89_000), fallback.retryBest(90_000)]).toEqual([false, true]);
});

test("answers that are counted together move the mode as they do one by one", () => {
  const streaks = fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 250 })), { maxLength: 12 });
  fc.assert(
    fc.property(streaks, (answers) => {
      const [together, apart] = [controller("adaptive", 1), controller("adaptive", 1)];
      for (const [wanted, count] of answers) {
        if (wanted) together.hit(count);
        else together.miss(0, count);
        for (const _ of range(count)) wanted ? apart.hit() : apart.miss(0);
        expect(together.takeFirst).toBe(apart.takeFirst);
        expect(together.budget(0, 1)).toBeCloseTo(apart.budget(0, 1), 0);
      }
    }),
  );
});

test("bodies that have just been wasted are not replaced by more", () => {
  const control = controller("adaptive", 1500);
  const articles = () => control.budget(0, 1) / 4096;
  expect(articles()).toBe(128);
  control.miss(3000, 5);
  expect([control.takeFirst, articles()]).toEqual([true, 123]);
  control.hit();
  expect(articles()).toBe(128);
});
