import {
  appendFileSync,
  closeSync,
  cpSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { digest } from "../../../src/base/digest.ts";
import { FollowedList } from "../../../src/sources/list/followed-list.ts";
import { ListFile } from "../../../src/sources/list/list-file.ts";
import { pathStore } from "../../../src/spool/stores/files/path-store.ts";
import { LIST_SOURCE, start } from "../../support/cli.ts";
import { article, idOf, put, range, scratch, spoolOf } from "../../support/files.ts";
import { memoryIntake, quietly } from "../../support/memory-intake.ts";
import { describeWith, tool } from "../../support/needs.ts";
import { output } from "../../support/process.ts";
import { sourceSite, takeOffers } from "../../support/source-site.ts";
import { until } from "../../support/wait.ts";

const SETTINGS = { scope: "c", format: "auto", final: false, settle: 0 };
const lines = (numbers) => numbers.map((number) => `spool/${number} ${idOf(number)}\n`).join("");

/** Returns a function that rotates the list once. */
function logrotate(list, directives) {
  const own = scratch();
  const text = `${list} {\nrotate 5\nmissingok\n${directives.replaceAll("; ", "\n")}\n}\n`;
  const config = put(join(own, "logrotate.conf"), text);
  return () => output([tool("logrotate"), "-f", "-s", join(own, "state"), config]);
}

function site(others = []) {
  const directory = join(scratch(), "lists");
  const list = put(join(directory, "list"), "");
  const intake = memoryIntake();
  let last = 0;
  return {
    ...{ directory, list, intake },
    /** Appends the next lines, and returns their numbers. */
    write(count, path = list) {
      const numbers = range(count, last + 1);
      last += count;
      appendFileSync(path, lines(numbers));
      return numbers;
    },
    async look() {
      await new FollowedList(list, SETTINGS, new Set(others.map((name) => join(directory, name)))).scan(
        intake,
      );
      return intake.take();
    },
  };
}

const gap = (offers, cause) => ({ offers, gaps: [expect.stringMatching(cause)], warnings: [] });

const WAYS = [
  "create",
  "nocreate",
  "copytruncate",
  "create; compress",
  "copytruncate; compress",
  "create; compress; delaycompress",
  "copytruncate; compress; delaycompress",
  "create; olddir old; createolddir",
  "copytruncate; compress; olddir attic; createolddir",
];

describeWith(["logrotate"], "a list under logrotate", () => {
  test.each(WAYS)(
    "with %s has each line taken once, however often it is rotated between looks",
    async (method) => {
      const { list, write, look } = site();
      const rotate = logrotate(list, method);
      for (const _ of range(2)) {
        write(3);
        await rotate();
      }
      const first = write(200);
      expect(await look()).toEqual(quietly(first));
      for (const [rotations, after] of [
        [1, 300],
        [2, 0],
        [1, 0],
        [3, 2],
        [0, 1],
        [1, 0],
      ]) {
        const unread = [];
        for (const _ of range(rotations)) {
          unread.push(...write(50));
          await rotate();
        }
        if (after > 0) unread.push(...write(after));
        expect(await look()).toEqual(quietly(unread));
        expect(await look()).toEqual(quietly([]));
      }
      await rotate();
      expect(await look()).toEqual(quietly([]));
    },
  );

  test.each(WAYS)("with %s is found when it was empty at the only look", async (method) => {
    const { list, write, look } = site();
    await look();
    const unread = write(5);
    await logrotate(list, method)();
    expect(await look()).toEqual(quietly(unread));
  });

  test("with dateext is found under each date", async () => {
    const { list, write, look } = site();
    write(2);
    await look();
    const unread = [];
    for (const format of ["-%Y%m%d", "-%Y-%m-%d", ".%s"]) {
      unread.push(...write(3));
      await logrotate(list, `create; compress; dateext; dateformat ${format}`)();
    }
    expect(await look()).toEqual(quietly(unread));
  });

  test.each([
    ["create", 2],
    ["copytruncate; compress", 2],
    ["create", 0],
    ["copytruncate", 0],
  ])("with %s and %i lines read has a gap once the rotated file has been dropped", async (method, read) => {
    const { list, write, look } = site();
    const rotate = logrotate(list, `${method}; rotate 1`);
    write(1);
    await rotate();
    write(read);
    await look();
    write(3);
    await rotate();
    const kept = write(3);
    await rotate();
    expect(await look()).toEqual(gap(kept, /no rotated file has any lines/));
    expect(await look()).toEqual(quietly([]));
  });

  test("that is packed by another program has a gap only if lines were unread", async () => {
    const { directory, list, write, look } = site();
    const packer = join(directory, "../packer");
    writeFileSync(packer, "#!/bin/sh\nexec base64\n", { mode: 0o755 });
    const rotate = logrotate(list, `create; compress; compresscmd ${packer}; compressext .xz`);
    write(2);
    await look();
    await rotate();
    const next = write(2);
    expect(await look()).toEqual(quietly(next));
    write(1);
    await rotate();
    expect(await look()).toEqual(gap([], /list\.1\.xz, which is compressed by another program/));
    expect(await look()).toEqual(quietly([]));
  });

  test("is not read again when its directory is away and comes back, even from a copy", async () => {
    const { directory, list, write, look } = site();
    const rotate = logrotate(list, "create; compress; delaycompress");
    for (const _ of range(4)) {
      write(3);
      await rotate();
      write(1);
      await look();
    }
    for (const restore of [renameSync, (from, to) => cpSync(from, to, { recursive: true })]) {
      const unread = write(2);
      renameSync(directory, `${directory}.away`);
      mkdirSync(directory);
      expect(await look()).toEqual({ ...quietly([]), warnings: [expect.stringContaining("mounted?")] });
      rmSync(directory, { recursive: true });
      restore(`${directory}.away`, directory);
      expect(await look()).toEqual(quietly(unread));
    }
  });

  test.each(["copytruncate", "create; compress", "create"])(
    "with %s loses nothing between runs",
    async (method) => {
      const { directory, list, add } = spoolOf(50);
      const { expectRun } = await sourceSite(directory, `${LIST_SOURCE}settle = "10ms"\n`);
      const rotate = logrotate(list, method);
      await expectRun(range(50));
      for (const first of [51, 76]) {
        appendFileSync(list, range(25, first).map(add).join(""));
        await rotate();
      }
      await expectRun(range(50, 51));
    },
  );

  test.each(["copytruncate; compress", "create; compress; delaycompress"])(
    "with %s has each line offered once by a daemon",
    async (method) => {
      const { directory, list, add } = spoolOf(1);
      const { config, peer } = await sourceSite(directory, LIST_SOURCE);
      const rotate = logrotate(list, `${method}; rotate 20`);
      const daemon = start(["daemon", "-c", config]);
      await until(() => peer.articles.size === 1);
      for (const round of range(10, 0)) {
        appendFileSync(
          list,
          range(10, 2 + 10 * round)
            .map(add)
            .join(""),
        );
        await rotate();
        if (round % 3 === 0) await until(() => peer.articles.size === 11 + 10 * round);
      }
      expect([(await daemon.stop()).stderr, takeOffers(peer)]).toEqual([
        expect.not.stringContaining("gap"),
        range(101),
      ]);
    },
  );
});

describe("a followed list", () => {
  test("that is truncated and refilled past its old end is read from its start, with a gap", async () => {
    const { list, write, look } = site();
    write(3);
    await look();
    writeFileSync(list, "");
    const refilled = write(10);
    expect(await look()).toEqual(gap(refilled, /truncated.*after line 3$/));
  });

  test("that is removed has one gap, which status shows", async () => {
    const { directory, list, add } = spoolOf(2);
    const { expectRun, expectGap } = await sourceSite(directory, LIST_SOURCE);
    await expectRun([1, 2]);
    rmSync(list);
    await expectGap([], /removed/);
    put(list, add(3));
    await expectRun([3]);
  });

  test("that is rotated while it is being read loses no line", async () => {
    const { list, write, look, intake } = site();
    await look();
    const all = write(4000);
    intake.onAdd = ({ entries }) => {
      if (entries.text === "") return;
      intake.onAdd = () => {};
      cpSync(list, `${list}.1`);
      writeFileSync(list, "");
      all.push(...write(4000));
    };
    expect(await look()).toEqual(quietly(all));
  });

  test("is taken from the original while that is half compressed, and has a gap if only the half is left", async () => {
    const { list, write, look } = site();
    const halfPack = (to) => writeFileSync(to, gzipSync(readFileSync(list)).subarray(0, 30));
    write(2);
    await look();
    const unread = write(300);
    halfPack(`${list}.1.gz`);
    renameSync(list, `${list}.1`);
    unread.push(...write(1));
    expect(await look()).toEqual(quietly(unread));
    writeFileSync(`${list}.2.gz`, gzipSync(readFileSync(`${list}.1`)));
    rmSync(`${list}.1`);
    write(300);
    halfPack(`${list}.1.gz`);
    writeFileSync(list, "");
    expect(await look()).toEqual(gap([], /list\.1\.gz, which is damaged/));
  });

  test("is read on under any name while its writer appends, with a gap if that file then goes", async () => {
    const { directory, list, write, look } = site();
    const fd = openSync(list, "a");
    await look();
    renameSync(list, join(directory, "aside"));
    for (const _ of range(2)) {
      const unread = [...write(2, fd), ...write(1)];
      expect(await look()).toEqual(quietly(unread));
    }
    write(1, fd);
    rmSync(join(directory, "aside"));
    closeSync(fd);
    expect(await look()).toEqual(gap([], /aside has gone/));
  });

  test("takes no other file for its own: not by inode, and not another source by name", async () => {
    const { directory, list, write, look } = site(["list.2"]);
    write(2);
    await look();
    renameSync(list, join(directory, "other"));
    writeFileSync(join(directory, "other"), lines(range(9, 100)));
    put(`${list}.2`, lines([200]));
    put(join(directory, "below/list"), "");
    put(join(directory, "below/list.1"), lines([300]));
    const next = write(1);
    expect(await look()).toEqual(gap(next, /replaced/));
  });

  test("goes on when it is saved anew with more lines, or is renamed and renamed back", async () => {
    const { list, write, look } = site();
    write(2);
    await look();
    cpSync(list, `${list}.new`);
    const added = write(2, `${list}.new`);
    renameSync(`${list}.new`, list);
    expect(await look()).toEqual(quietly(added));
    renameSync(list, `${list}.1`);
    expect(await look()).toEqual(quietly([]));
    renameSync(`${list}.1`, list);
    const more = write(1);
    expect(await look()).toEqual(quietly(more));
  });

  test("keeps the line behind the hole that copytruncate leaves to a writer that does not append", async () => {
    const { list, look } = site();
    const fd = openSync(list, "w");
    writeSync(fd, lines([1, 2]));
    await look();
    cpSync(list, `${list}.1`);
    writeFileSync(list, "");
    writeSync(fd, lines([3]));
    closeSync(fd);
    expect(await look()).toEqual(quietly([3]));
  });

  test.each(range(4))("has each line taken once after a crash at commit %i", async (fatal) => {
    const { list, write, look, intake } = site();
    write(2);
    await look();
    const unread = write(2);
    writeFileSync(`${list}.2.gz`, gzipSync(readFileSync(list)));
    writeFileSync(list, "");
    unread.push(...write(2, `${list}.1`), ...write(2));
    let commits = 0;
    intake.onAdd = () => {
      if (++commits === fatal) throw new Error("crash");
    };
    await expect(look()).rejects.toThrow("crash");
    expect(await look()).toEqual(quietly(unread));
  });

  test.each([false, true])(
    "goes on from the marks of a queue of format 1 (rotated since: %s)",
    async (rotated) => {
      const { list, write, look, intake } = site();
      const cursorIn = (path, name) => {
        const [text, { ino }] = [readFileSync(path), statSync(path)];
        return { inode: ino, offset: text.length, line: 2, print: digest(Buffer.concat([text, text])), name };
      };
      put(`${list}.3`, lines([100]));
      write(2, `${list}.2`);
      write(2);
      intake.stored.set(
        `c${digest(`list ${list}`)}`,
        JSON.stringify([cursorIn(`${list}.2`, "list.2"), cursorIn(list)]),
      );
      const unread = [...write(1, `${list}.2`), ...write(1)];
      if (rotated) {
        writeFileSync(`${list}.1.gz`, gzipSync(readFileSync(list)));
        writeFileSync(list, "");
      }
      expect([await look(), await look()]).toEqual([quietly(unread), quietly([])]);
    },
  );

  test("has no gap when it is rotated and compressed while empty, again and again", async () => {
    const { list, look } = site();
    await look();
    for (const day of range(3)) {
      writeFileSync(`${list}-2026010${day}.gz`, gzipSync(""));
      rmSync(list);
      writeFileSync(list, "");
      expect(await look()).toEqual(quietly([]));
    }
  });

  test("has fresh files offered once, when they have rested", async () => {
    const { directory, list, spool } = spoolOf(0);
    const { expectRun } = await sourceSite(directory, `${LIST_SOURCE}settle = "1500ms"\n`);
    writeFileSync(join(spool, "1"), article(1));
    appendFileSync(list, lines([1]));
    await expectRun([1]);
  });
});

test("a list's entries keep every way to read a path that is away", async () => {
  const directory = scratch();
  const intake = memoryIntake();
  const settings = { ...SETTINGS, final: true, settle: 5, innArticles: "/absent/articles" };
  await new ListFile(put(join(directory, "list"), lines([1])), settings).scan(intake);
  expect(intake.origins).toMatchObject([{ root: "/absent/articles", final: true, settle: 5 }]);
  const places = pathStore.elsewhere("a/1 99", intake.origins[0], { paths: [], roots: [] });
  expect(places.map(({ reference }) => reference)).toEqual([
    `${directory}/a/1 99`,
    "/absent/articles/a/1",
    `${directory}/a/1`,
  ]);
});
