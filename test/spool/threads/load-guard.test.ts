import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { build } from "esbuild";
import { expect, test, vi } from "vitest";
import { LoadGuard } from "../../../src/spool/threads/load-guard.ts";

test("a thread that is about to be ended loads nothing", () => {
  const [guard, load] = [new LoadGuard(), vi.fn()];
  guard.close();
  expect([new LoadGuard(guard.memory).run(load), load.mock.calls]).toEqual([false, []]);
});

test("a thread is not ended in the middle of its load", async () => {
  const guard = new LoadGuard();
  const { outputFiles } = await build({
    stdin: {
      resolveDir: ".",
      contents: `
        const { parentPort, workerData } = require("node:worker_threads");
        const { LoadGuard } = require("./src/spool/threads/load-guard.ts");
        const [memory, done] = workerData;
        new LoadGuard(memory).run(() => {
          parentPort.postMessage("loading");
          Atomics.wait(done, 0, 0, 300);
          Atomics.store(done, 0, 1);
        });`,
    },
    bundle: true,
    platform: "node",
    write: false,
  });
  const done = new Int32Array(new SharedArrayBuffer(4));
  await once(new Worker(outputFiles[0].text, { eval: true, workerData: [guard.memory, done] }), "message");
  guard.close();
  expect(Atomics.load(done, 0)).toBe(1);
});
