import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/support/setup.ts"],
    // Most tests wait on sockets and child processes, so more files run at once than there are cores.
    maxWorkers: 4,
    // It only ends a test that would hang, and must leave room for a slow machine.
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
