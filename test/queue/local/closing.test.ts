import { expect, test } from "vitest";
import { LmdbTable } from "../../../src/queue/local/lmdb-table.ts";
import { scratch } from "../../support/files.ts";
import { sleep } from "../../support/wait.ts";

const ALL = { start: "a", end: "z" };

test.each([
  ["get", (table) => table.get("key")],
  ["keys", (table) => [...table.keys(ALL)]],
  ["count", (table) => table.count(ALL)],
  ["write", (table) => table.write(() => table.get("key"))],
])("work that calls %s while the table closes is refused, and harms nothing", async (_, use) => {
  const table = new LmdbTable(scratch());
  await table.write(() => table.put("key", Buffer.from("value")));
  const closed = table.close();
  const goOn = async () => {
    for (let turn = 0; turn < 100; turn++) await use(table);
  };
  await expect(goOn()).rejects.toThrow("the queue is closed");
  await closed;
  // lmdb would throw from a timer, which fails the run.
  await sleep(10);
});
