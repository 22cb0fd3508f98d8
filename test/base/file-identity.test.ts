import { expect, test } from "vitest";
import {
  directoryStamp,
  extent,
  fileId,
  inodeOf,
  isSameFile,
  isSameVersion,
  isUnchanged,
  ledgerStamp,
  operandStamp,
} from "../../src/base/file-identity.ts";

const stats = { ino: 7, size: 5, birthtimeMs: 1000.75, mtimeMs: 2000.75, ctimeMs: 3000.75 };

test("the forms that marks store are those of the released queues", () => {
  expect(JSON.stringify({ ...fileId(stats), ...extent(stats) })).toBe(
    '{"inode":7,"born":1001,"size":5,"mtime":2001}',
  );
  expect([ledgerStamp(stats), operandStamp(stats), directoryStamp(stats)]).toEqual([
    "5:7:3000750",
    "5:7:3000.75",
    "7 1000.75",
  ]);
  expect(inodeOf(ledgerStamp(stats))).toBe(7);
});

test.each([
  ["left alone", {}, [true, true, true]],
  ["renamed", { ctimeMs: 4000 }, [true, true, false]],
  ["appended to", { size: 6 }, [true, false, false]],
  ["overwritten", { mtimeMs: 4000 }, [true, false, false]],
  ["replaced", { ino: 8 }, [false, false, false]],
  ["replaced under the same inode number", { birthtimeMs: 4000, ctimeMs: 4000 }, [false, false, false]],
])("a file that was %s", (_, change, expected) => {
  const [known, now] = [
    { ...fileId(stats), ...extent(stats) },
    { ...stats, ...change },
  ];
  expect([isSameFile(known, now), isUnchanged(known, now), isSameVersion(stats, now)]).toEqual(expected);
});

test.each([0, 9, 10, 999_999_999, 1e9, 1e9 + 7, 2 ** 32, 1_798_000_000_000_042, 2 ** 53 - 1, 2 ** 64, -5])(
  "a ledger stamp prints %d as JavaScript does",
  (number) => {
    expect(ledgerStamp({ size: number, ino: number, ctimeMs: 1_798_000_000_000.5 })).toBe(
      `${number}:${number}:1798000000000500`,
    );
  },
);
