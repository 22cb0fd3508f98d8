import { execFileSync } from "node:child_process";
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  statSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ledgerStamp } from "../../src/base/file-identity.ts";
import { toPath } from "../../src/base/octets.ts";
import { closeFile, openForReading, readAt, statusOfOpen } from "../../src/os/files.ts";
import { MANY, readOpen, statMany, statOpen, withOpenFiles } from "../../src/os/many-files.ts";
import { put, range, scratch } from "../support/files.ts";

const facts = (stats) => [
  stats.size,
  stats.ino,
  stats.dev,
  stats.mtimeMs,
  stats.ctimeMs,
  stats.isFile(),
  stats.isDirectory(),
];
const openDescriptors = () => readdirSync("/proc/self/fd").length;
const readMany = (root, paths, ...rest) => withOpenFiles(root, paths, (fds) => readOpen(fds, ...rest));

test("a file's status is to the last digit what Node says", () => {
  const root = scratch();
  const names = range(50).map((number) => `d${number >> 3}/${number}`);
  for (const name of names) utimesSync(put(join(root, name), name), 1e9, 1e9 * Math.SQRT2 + name.length / 7);
  symlinkSync(names[0], join(root, "link"));
  const paths = [...names, "d1", "link", "/dev/null", "/proc"];
  const expected = paths.map((path) => facts(statSync(path.startsWith("/") ? path : join(root, path))));
  expect(statMany(root, paths).map(facts)).toEqual(expected);
  expect(withOpenFiles(root, paths, statOpen).map(facts)).toEqual(expected);
  const fd = openSync(join(root, names[0]));
  expect(facts(statusOfOpen(fd))).toEqual(expected[0]);
  closeSync(fd);
});

test("a ledger's stamp is the one that format 1 stored", () => {
  fc.assert(
    fc.property(fc.double({ min: 0, max: 4e12, noNaN: true }), (ctimeMs) => {
      expect(ledgerStamp({ size: 5, ino: 7, ctimeMs })).toBe(`5:7:${Math.floor(ctimeMs * 1000)}`);
    }),
  );
});

test("many files are read as each would be alone, or are left to the caller", () => {
  const root = scratch();
  mkdirSync(join(root, "a"));
  execFileSync("mkfifo", [join(root, "a/fifo")]);
  const files = new Map([
    ["a/1", "one"],
    ["a/2", "x".repeat(512)],
    ["b/1", "y".repeat(999)],
    ["top", "top"],
    [join(root, "a/3"), "absolute"],
  ]);
  for (const [path, text] of files) put(path.startsWith("/") ? path : join(root, path), text);
  put(join(root, "a/long"), "z".repeat(1000));
  put(join(root, "a/empty"), "");
  const others = ["a/long", "a/empty", "a/fifo", "a/absent", "absent/1", "a", "a/1\0x", "a/1/2"];
  const bytes = Buffer.alloc(200_000);
  const before = openDescriptors();
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...files.keys(), ...others), { maxLength: MANY, size: "max" }),
      (paths) => {
        const read = readMany(
          root,
          paths,
          { bytes, start: 10, end: bytes.length, each: 1001 },
          (_, length) => length < 10,
        );
        expect(
          read.map(
            (file) =>
              file && [bytes.toString("latin1", file.at - 1, file.at + file.length), file.status?.size],
          ),
        ).toEqual(
          paths
            .map((path) => files.get(path))
            .map((text) => text && [`\n${text}`, text.length < 10 ? text.length : undefined]),
        );
      },
    ),
  );
  expect(openDescriptors()).toBe(before);
});

test("closing many files leaves those open whose descriptors lie between", () => {
  const root = scratch();
  put(join(root, "ours"), "");
  const { ino } = statSync(put(join(root, "other"), ""));
  const paths = fc.array(fc.constantFrom("ours", "ours", "ours", "absent"), { maxLength: 30, size: "max" });
  fc.assert(
    fc.property(fc.array(fc.boolean(), { maxLength: 30, size: "max" }), paths, (stays, names) => {
      const before = openDescriptors();
      const others = stays.map(() => openSync(join(root, "other")));
      for (const fd of others.filter((_, at) => !stays[at])) closeSync(fd);
      withOpenFiles(root, names, () => {});
      for (const fd of others.filter((_, at) => stays[at])) {
        expect(fstatSync(fd).ino).toBe(ino);
        closeSync(fd);
      }
      expect(openDescriptors()).toBe(before);
    }),
  );
});

test("reading many files stays within its room", () => {
  const root = scratch();
  put(join(root, "1"), "x".repeat(99));
  const bytes = Buffer.alloc(1000);
  const read = readMany(root, Array(9).fill("1"), { bytes, start: 0, end: 450, each: 200 }, () => false);
  expect([read.length, bytes.lastIndexOf("x")]).toEqual([2, 299]);
});

test("a name may be any bytes, and errors are Node's", () => {
  const path = `${scratch()}/\xe9\xff`;
  closeSync(openSync(toPath(path), "w"));
  const fd = openForReading(path);
  expect(() => readAt(fd, Buffer.alloc(10), 5, 6, 0)).toThrow(RangeError);
  closeFile(fd);
  expect(() => openForReading(`${path}.absent`)).toThrow(expect.objectContaining({ code: "ENOENT" }));
  expect(() => openForReading(`${path}\0`)).toThrow("null bytes");
});
