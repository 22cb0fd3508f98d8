// The guard writes into LMDB's lock file, whose layout is private. format.test.ts shows that the guard works.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "lmdb";
import { expect, test } from "vitest";
import { LAST_COMMIT } from "../../../src/queue/local/commit-guard.ts";
import { range, scratch } from "../../support/files.ts";

const json = (file) => JSON.parse(readFileSync(file, "utf8"));

test("package.json names exactly the lmdb that is installed", () => {
  expect(json("package.json").dependencies.lmdb).toBe(json("node_modules/lmdb/package.json").version);
});

test("lmdb keeps the number of its last commit where the guard writes it", async () => {
  const path = join(scratch(), "plain.mdb");
  const db = open({ path, noSubdir: true, overlappingSync: false });
  for (const key of range(5)) {
    const commit = db.transactionSync(() => db.putSync(key, "value") && db.getWriteTxnId());
    expect(commit).toBeGreaterThanOrEqual(key);
    expect(readFileSync(`${path}-lock`).readBigUInt64LE(LAST_COMMIT)).toBe(BigInt(commit));
  }
  await db.close();
});
