import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FlushedBatch } from "../../../src/sources/list/flushed-batch.ts";
import { FollowedList } from "../../../src/sources/list/followed-list.ts";
import { send } from "../../support/cli.ts";
import { idOf, put, range, scratch, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { memoryIntake, quietly } from "../../support/memory-intake.ts";
import { describeWith } from "../../support/needs.ts";
import { sourceSite } from "../../support/source-site.ts";

const SETTINGS = { scope: "c", format: "auto", final: false, settle: 0 };
const lines = (...numbers) => numbers.map((number) => `/spool/${number} ${idOf(number)}\n`).join("");

/** With a ctlinnd that does as it is told, for an innd that /proc does not show. */
function site() {
  const bin = scratch();
  const directory = join(bin, "outgoing");
  const batch = put(join(directory, "batch"), lines(1, 2));
  const intake = memoryIntake();
  const flushDoes = (script = `: >> ${batch}`) =>
    writeFileSync(join(bin, "ctlinnd"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  flushDoes();
  const look = async (
    source = new FlushedBatch(batch, SETTINGS, { site: "batch", inn: { bin, file: "" } }),
  ) => {
    await source.scan(intake);
    return intake.take();
  };
  return { directory, batch, work: `${batch}.newspump`, intake, flushDoes, look };
}

test.each(range(4))("a crash at commit %i neither skips nor repeats a line", async (fatal) => {
  const { batch, work, intake, look } = site();
  let commits = 0;
  intake.onAdd = () => {
    if (++commits === fatal) throw new Error("crash");
  };
  await expect(look()).rejects.toThrow("crash");
  appendFileSync(batch, lines(3));
  expect([await look(), existsSync(work)]).toEqual([quietly([1, 2, 3]), false]);
});

test.each([
  ["is refused", "echo 'No such site' >&2; exit 1", [/flush batch failed: No such site/]],
  ["finds no innd.pid", "echo 'no innd.pid file; did server die?' >&2; exit 1", []],
  ["is of another site", "exit 0", [/is that the site that writes it/]],
])("the renamed file is kept and read on while the flush %s", async (_, script, warnings) => {
  const { work, flushDoes, look } = site();
  const warned = { warnings: warnings.map((pattern) => expect.stringMatching(pattern)) };
  flushDoes(script);
  expect(await look()).toEqual({ ...quietly([1, 2]), ...warned });
  appendFileSync(work, lines(3));
  expect(await look()).toEqual({ ...quietly([3]), ...warned });
  appendFileSync(work, lines(4));
  flushDoes();
  expect([await look(), existsSync(work)]).toEqual([quietly([4]), false]);
});

test("a renamed file that goes before innd has let go of it is a gap, unless its directory is away", async () => {
  const { directory, batch, work, flushDoes, look } = site();
  flushDoes("exit 1");
  await look();
  flushDoes();
  renameSync(directory, `${directory}.away`);
  mkdirSync(directory);
  expect([await look(), existsSync(batch)]).toEqual([
    { ...quietly([]), warnings: [expect.stringContaining("mounted?")] },
    false,
  ]);
  renameSync(`${directory}.away`, directory);
  rmSync(work);
  put(batch, lines(1, 2, 3));
  expect(await look()).toEqual({ ...quietly([1, 2, 3]), gaps: [expect.stringContaining("has gone")] });
});

test("a source goes on when it is given flush, and when that is taken away", async () => {
  const { batch, work, flushDoes, look } = site();
  const followed = new FollowedList(batch, SETTINGS);
  expect(await look(followed)).toEqual(quietly([1, 2]));
  appendFileSync(batch, lines(3));
  flushDoes("exit 1");
  expect((await look()).offers).toEqual([3]);
  appendFileSync(work, lines(4));
  put(batch, lines(5));
  expect(await look(followed)).toEqual(quietly([4, 5]));
});

describeWith(["INN"], "a batch of real innd", () => {
  test("is taken while innd is stopped, and flushed anew with a gap when someone removes it", async () => {
    const inn = await (await innSite("timehash")).start();
    const batch = join(inn.directory, "outgoing/batch");
    const { directory, list, add } = spoolOf(0);
    const post = (...numbers) => send(inn, put(list, numbers.map(add).join("")));
    const { expectRun, expectGap } = await sourceSite(
      directory,
      `[[sources]]\ntype = "batch"\npath = "${batch}"\nflush = "batch"\n`,
      { INNCONF: inn.conf, LD_LIBRARY_PATH: inn.libraries },
    );
    await post(1, 2);
    await inn.stop();
    await expectRun([1, 2]);
    await inn.start();
    await post(3);
    await expectRun([3]);
    rmSync(batch);
    await post(4);
    await expectGap([], /moved or removed/);
    await post(5);
    await expectRun([5]);
    expect([readFileSync(batch, "latin1"), existsSync(`${batch}.newspump`)]).toEqual(["", false]);
  });
});
