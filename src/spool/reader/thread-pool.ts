// Runs reader jobs on worker threads. A thread that dies is replaced, and its jobs are run again.

import { availableParallelism } from "node:os";
import type { EventLoopUtilization } from "node:perf_hooks";
import { Worker } from "node:worker_threads";
import { compileKernel, createMemory } from "../../article/kernel.ts";
import { cause } from "../../base/errors.ts";
import { keepHeapSmall } from "../../base/heap.ts";
import { packageFile } from "../../base/package.ts";
import { MIB } from "../../base/units.ts";
import type { ReaderSetup } from "./create-jobs.ts";
import type { JobName, JobOf, Reader, ResultOf } from "./jobs.ts";
import { WORKSPACE_BYTES } from "./workspace.ts";

/** Address space, not memory: only what the body cache fills is ever resident. */
const ARENA_BYTES = 512 * MIB;
const MOST_THREADS = 4;
/** One job to work on and one to hand, so that a thread never waits for the event loop. */
const JOBS_PER_THREAD = 2;
const ATTEMPTS = 3;
const LOOK_INTERVAL = 150;
const BUSY = 0.95;

interface Thread {
  /** Which workspace is its own. */
  place: number;
  worker: Worker;
  /** As of the last look. */
  load?: EventLoopUtilization;
  waiting: { resolve(result: never): void; reject(error: Error): void }[];
}

export class ThreadPool implements Reader {
  readonly bytes: Buffer;

  private look = { time: 0, cpu: 0 };
  private readonly threads = new Set<Thread>();
  private readonly setup: Omit<ReaderSetup, "workspace">;
  private closed = false;

  constructor(sharedQueue: boolean) {
    this.setup = {
      memory: createMemory(ARENA_BYTES + MOST_THREADS * WORKSPACE_BYTES),
      kernel: compileKernel(),
      sharedQueue,
    };
    this.bytes = Buffer.from(this.setup.memory.buffer, 0, ARENA_BYTES);

    // The first thread boots while the queue opens and the peers greet.
    this.spawn();
  }

  get capacity(): number {
    // With no thread left, the next job starts one.
    return Math.max(1, this.threads.size) * JOBS_PER_THREAD + 1;
  }

  run<Name extends JobName>(name: Name, job: JobOf<Name>, attempt: number = 1): Promise<ResultOf<Name>> {
    return new Promise((resolve, reject) => {
      const thread = this.leastBusy();
      thread.worker.postMessage([name, job]);
      const failed = (error: Error): void =>
        attempt < ATTEMPTS && !this.closed ? resolve(this.run(name, job, attempt + 1)) : reject(error);
      thread.waiting.push({ resolve, reject: failed });
    });
  }

  /** Does not wait: a thread that is stuck on a dead mount never ends. */
  close(): void {
    this.closed = true;
    for (const { worker } of this.threads) {
      worker.unref();
      void worker.terminate();
    }
  }

  private leastBusy(): Thread {
    let best: Thread | undefined;
    for (const thread of this.threads) {
      if (!best || thread.waiting.length < best.waiting.length) best = thread;
    }
    return best && (best.waiting.length === 0 || !this.overworked()) ? best : this.spawn();
  }

  /**
   * Each thread costs 20 MB and 0.3 s of warming up, so another starts only when all have been busy
   * for a while, and either there is a core for it or they are waiting for the disk.
   */
  private overworked(): boolean {
    const now = performance.now();
    const elapsed = now - this.look.time;
    if (elapsed < LOOK_INTERVAL || this.threads.size >= MOST_THREADS) return false;
    const { user, system } = process.cpuUsage();
    const cpu = (user + system) / 1000;
    const waitingForDisk = cpu - this.look.cpu < elapsed;
    this.look = { time: now, cpu };
    const loads = [...this.threads].map((thread) => {
      const before = thread.load;
      thread.load = thread.worker.performance.eventLoopUtilization();
      return before ? thread.worker.performance.eventLoopUtilization(thread.load, before).utilization : 0;
    });
    return (
      loads.every((load) => load > BUSY) && (this.threads.size < availableParallelism() || waitingForDisk)
    );
  }

  private spawn(): Thread {
    let place = 0;
    while ([...this.threads].some((thread) => thread.place === place)) place++;
    const worker = new Worker(packageFile("dist/worker.cjs"), {
      workerData: { ...this.setup, workspace: ARENA_BYTES + place * WORKSPACE_BYTES },
      // Nothing a reader makes outlives its job, so a small nursery costs no time.
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
      trackUnmanagedFds: false,
    });
    const thread: Thread = { place, worker, waiting: [] };
    let reason = "it was stopped";
    worker.once("online", keepHeapSmall);
    worker.on("message", (result: unknown) => thread.waiting.shift()?.resolve(result as never));
    worker.on("error", (error) => {
      reason = cause(error);
    });
    // Only after the exit is it certain that the thread writes no more to shared memory.
    worker.on("exit", () => {
      this.threads.delete(thread);
      for (const { reject } of thread.waiting) reject(new Error(`a reader thread failed: ${reason}`));
    });
    this.threads.add(thread);
    return thread;
  }
}
