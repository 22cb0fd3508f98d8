import { compileKernel, createMemory } from "../../../src/article/kernel.ts";
import { sleep } from "../../../src/base/clock.ts";
import { StoreError } from "../../../src/spool/fault.ts";
import { createJobs } from "../../../src/spool/threads/create-jobs.ts";
import { WORKSPACE_BYTES } from "../../../src/spool/threads/workspace.ts";

const ARENA = 64 << 20;
const memory = createMemory(ARENA + WORKSPACE_BYTES);
const jobs = createJobs({ memory, kernel: compileKernel(), workspace: ARENA, sharedQueue: false });

/** The reader threads' own jobs, on this thread. Each takes a little time, and fails if `crashes` says so. */
export function readerOf(dice, crashes = () => false) {
  const run = async (name, job) => {
    await sleep(dice.upTo(5));
    if (crashes()) throw new StoreError("unavailable", "a reader thread failed");
    return jobs[name](job);
  };
  return { bytes: Buffer.from(memory.buffer, 0, ARENA), capacity: 4, run };
}
