// Runs reader jobs on worker threads. A thread that dies is replaced, and its jobs are run again.
//
// A thread that stays in one job, as on a dead mount, is stuck. The jobs behind it go to other threads,
// and it gets only such new ones as would hang too, so that one dead mount cannot use up the threads.

import { availableParallelism } from "node:os";
import type { EventLoopUtilization } from "node:perf_hooks";
import { Worker } from "node:worker_threads";
import { compileKernel, createMemory } from "../../article/kernel.ts";
import { cause } from "../../base/errors.ts";
import { packageFile } from "../../base/package.ts";
import { MIB } from "../../base/units.ts";
import { tuneV8 } from "../../base/v8-flags.ts";
import { errorOf, StoreError } from "../fault.ts";
import type { ReaderSetup } from "./create-jobs.ts";
import { type PackedInspections, unpackInspections } from "./inspections.ts";
import { JobCounter } from "./job-counter.ts";
import type { JobAnswer, JobName, JobOf, ResultOf, SpoolReader } from "./jobs.ts";
import { LoadGuard } from "./load-guard.ts";
import { type Volume, volumeOf } from "./volume.ts";
import { WORKSPACE_BYTES } from "./workspace.ts";

/** Address space, not memory: only what the article cache fills is ever resident. */
const CACHE_BYTES = 512 * MIB;
/** Bounds the threads that work. One event loop cannot keep more of them busy. */
const MOST_THREADS = 4;
/** Bounds the threads including those that are stuck. Each has a workspace. */
const MOST_SLOTS = 8;
/** A thread is stuck if two looks this far apart find it in the same job. */
const STUCK_INTERVAL = 300;
/** One job to work on and one to hand, so that a thread never waits for the event loop. */
const JOBS_PER_THREAD = 2;
/** A job fails once this many threads have died with it. */
const ATTEMPTS = 3;
/** The milliseconds over which the threads' load is measured. */
const LOAD_INTERVAL = 150;
/** A thread is fully used if it worked for this share of that time. */
const BUSY = 0.95;

interface Thread {
  /** Which workspace is its own. */
  slot: number;
  worker: Worker;
  /** As of the last look. */
  load?: EventLoopUtilization;
  waiting: Task[];
  jobCounter: JobCounter;
  loadGuard: LoadGuard;
  /** The number of its next job. */
  next: number;
  /** What `jobCounter.running` was at the last look for stuck threads. */
  seen?: number;
  /** How many looks since then have found the same. */
  looks: number;
  /** While it is stuck: on what. */
  stuck?: Volume;
  /** Whether it is being ended, and takes no job. */
  leaving?: boolean;
}

interface Task {
  name: JobName;
  job: JobOf<JobName>;
  attempt: number;
  resolve(result: never): void;
  reject(error: Error): void;
}

export class ThreadPool implements SpoolReader {
  readonly bytes: Buffer;

  private loadSample = { time: 0, cpu: 0, blocks: 0 };
  private readonly threads = new Set<Thread>();
  private readonly setup: Omit<ReaderSetup, "workspace">;
  private closed = false;
  private watch: NodeJS.Timeout | undefined;

  constructor(sharedQueue: boolean) {
    this.setup = {
      memory: createMemory(CACHE_BYTES + MOST_SLOTS * WORKSPACE_BYTES),
      kernel: compileKernel(),
      sharedQueue,
    };
    this.bytes = Buffer.from(this.setup.memory.buffer, 0, CACHE_BYTES);

    // An exit ends the threads too.
    process.once("exit", this.close);
    // The first thread boots while the queue opens and the peers greet.
    this.spawn();
  }

  get capacity(): number {
    // With no thread left, the next job starts one.
    return Math.max(1, this.working().length) * JOBS_PER_THREAD + 1;
  }

  run<Name extends JobName>(name: Name, job: JobOf<Name>): Promise<ResultOf<Name>> {
    return new Promise((resolve, reject) => this.assign({ name, job, attempt: 1, resolve, reject }));
  }

  /** Does not wait: a thread that is stuck on a dead mount never ends. */
  readonly close = (): void => {
    this.closed = true;
    clearTimeout(this.watch);
    process.off("exit", this.close);
    for (const { worker, loadGuard } of this.threads) {
      loadGuard.close();
      worker.unref();
      void worker.terminate();
    }
  };

  private assign(task: Task): void {
    try {
      const thread = this.stuckOnSame(task) ?? this.leastBusy();
      thread.worker.postMessage([thread.next, task.name, task.job]);
      thread.next = (thread.next + 1) | 0;
      thread.waiting.push(task);
      this.watch ??= setTimeout(() => this.findStuck(), STUCK_INTERVAL).unref();
    } catch (error) {
      task.reject(error as Error);
    }
  }

  private answered(thread: Thread, { result, fault }: JobAnswer): void {
    const task = thread.waiting.shift();
    if (fault) task?.reject(errorOf(fault));
    else
      task?.resolve(
        (task.name === "inspect" ? unpackInspections(result as PackedInspections) : result) as never,
      );
    if (!thread.stuck) return;
    thread.stuck = undefined;
    if (this.working().length <= MOST_THREADS) return;
    // Others have been started in its place. Whatever it has is run again at its exit.
    thread.leaving = true;
    void thread.worker.terminate();
  }

  private working(): Thread[] {
    return [...this.threads].filter(({ stuck, leaving }) => !stuck && !leaving);
  }

  private findStuck(): void {
    this.watch = undefined;
    for (const thread of this.working()) {
      const { running } = thread.jobCounter;
      const [task] = thread.waiting;
      thread.looks = running !== undefined && running === thread.seen ? thread.looks + 1 : 0;
      // Giving up the last thread starts another. On a machine that is only busy, that must be ever rarer.
      const patience = this.working().length > 1 ? 1 : 2 ** (this.threads.size - 1);
      if (task && thread.looks >= patience) {
        thread.stuck = volumeOf(task.name, task.job);
        const count = thread.jobCounter.takeBack(thread.next);
        for (const behind of thread.waiting.splice(thread.waiting.length - count)) this.assign(behind);
      }
      thread.seen = running;
    }
    if (this.working().some(({ waiting }) => waiting.length > 0))
      this.watch ??= setTimeout(() => this.findStuck(), STUCK_INTERVAL).unref();
  }

  /**
   * The stuck thread that a job should wait behind, if any. One may be stuck on a single file, so it takes
   * two to hold back a source, and four a mount.
   */
  private stuckOnSame({ name, job }: Task): Thread | undefined {
    const stuck = [...this.threads].filter((thread) => thread.stuck);
    if (stuck.length < 2) return undefined;
    const { mount, source } = volumeOf(name, job);
    const same = stuck.filter((thread) => thread.stuck?.mount === mount && thread.stuck.source === source);
    const near = mount === "" ? [] : stuck.filter((thread) => thread.stuck?.mount === mount);
    return same[1] ?? near[MOST_THREADS - 1];
  }

  private leastBusy(): Thread {
    const working = this.working();
    if (working.length === 0 && this.threads.size < MOST_SLOTS) return this.spawn();
    const best = (working.length > 0 ? working : [...this.threads]).reduce((a, b) =>
      b.waiting.length < a.waiting.length ? b : a,
    );
    return best.waiting.length === 0 || !this.overworked(working) ? best : this.spawn();
  }

  /**
   * Each thread costs 20 MB and 0.3 s of warming up, so another starts only when all have been busy
   * for a while, and either there is a core for it beside the event loop's, or they are waiting for the disk.
   */
  private overworked(working: Thread[]): boolean {
    const now = performance.now();
    const elapsed = now - this.loadSample.time;
    if (elapsed < LOAD_INTERVAL || this.threads.size >= MOST_THREADS) return false;
    const { userCPUTime, systemCPUTime, fsRead: blocks } = process.resourceUsage();
    const cpu = (userCPUTime + systemCPUTime) / 1000;
    // Without reads, it is other programs that have the cores, and another thread would only take memory.
    const waitingForDisk = cpu - this.loadSample.cpu < elapsed && blocks > this.loadSample.blocks;
    this.loadSample = { time: now, cpu, blocks };
    const loads = working.map((thread) => {
      const before = thread.load;
      thread.load = thread.worker.performance.eventLoopUtilization();
      return before ? thread.worker.performance.eventLoopUtilization(thread.load, before).utilization : 0;
    });
    return (
      loads.every((load) => load > BUSY) && (working.length + 1 < availableParallelism() || waitingForDisk)
    );
  }

  private spawn(): Thread {
    let slot = 0;
    while ([...this.threads].some((thread) => thread.slot === slot)) slot++;
    const [jobCounter, loadGuard] = [new JobCounter(), new LoadGuard()];
    const worker = new Worker(packageFile("dist/worker.cjs"), {
      workerData: {
        ...this.setup,
        workspace: CACHE_BYTES + slot * WORKSPACE_BYTES,
        jobCounter: jobCounter.memory,
        loadGuard: loadGuard.memory,
      },
      // Nothing a reader makes outlives its job, so a small nursery costs no time.
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
      trackUnmanagedFds: false,
    });
    const thread: Thread = { slot, worker, waiting: [], jobCounter, loadGuard, next: 0, looks: 0 };
    let reason = "it was stopped";
    worker.once("online", tuneV8);
    worker.on("message", (answer: JobAnswer) => this.answered(thread, answer));
    worker.on("error", (error) => {
      reason = cause(error);
    });
    // Only after the exit is it certain that the thread writes no more to shared memory.
    worker.on("exit", () => {
      this.threads.delete(thread);
      for (const task of thread.waiting) {
        if (task.attempt++ < ATTEMPTS && !this.closed) this.assign(task);
        else task.reject(new StoreError("unavailable", `a reader thread failed: ${reason}`));
      }
    });
    this.threads.add(thread);
    return thread;
  }
}
