// A list's directory that is unmounted or mounted in the middle of a look.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { FlushedBatch } from "../../../src/sources/list/flushed-batch.ts";
import { FollowedList } from "../../../src/sources/list/followed-list.ts";
import { idOf, put, scratch } from "../../support/files.ts";
import { memoryIntake } from "../../support/memory-intake.ts";
import { unmount } from "../../support/site.ts";

/** What happens once, just before or after the next stat. */
const next = vi.hoisted(() => ({ before: [], after: [] }));
vi.mock("node:fs/promises", async (original) => {
  const fs = await original();
  const stat = async (...args) => {
    next.before.shift()?.();
    const stats = await fs.stat(...args);
    next.after.shift()?.();
    return stats;
  };
  return { ...fs, stat };
});

const SETTINGS = { scope: "c", format: "auto", final: false, settle: 0 };
const line = (number) => `${number} ${idOf(number)}\n`;

test("a followed list is not taken for removed, so its later removal is still a gap", async () => {
  const directory = join(scratch(), "outgoing");
  const list = put(join(directory, "list"), line(1));
  const [intake, source] = [memoryIntake(), new FollowedList(list, SETTINGS)];
  await source.scan(intake);
  let mount = () => {};
  next.after.push(() => {
    mount = unmount(directory);
  });
  await source.scan(intake);
  expect(intake.take()).toMatchObject({ offers: [1], gaps: [] });
  mount();
  rmSync(list);
  await source.scan(intake);
  expect(intake.take().gaps).toEqual([expect.stringContaining("it was removed")]);
});

test("a batch is not renamed over one that has just come back", async () => {
  const directory = join(scratch(), "outgoing");
  const batch = put(join(directory, "batch"), line(2));
  put(`${batch}.newspump`, line(1));
  const [intake, source] = [memoryIntake(), new FlushedBatch(batch, SETTINGS)];
  next.before.push(unmount(directory));
  await source.scan(intake);
  await source.scan(intake);
  expect([intake.take().offers, existsSync(batch)]).toEqual([[1, 2], false]);
});
