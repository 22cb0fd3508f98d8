// A reader thread: takes jobs in order and answers each.

import { parentPort, workerData } from "node:worker_threads";
import { libc } from "../../os/libc.ts";
import { faultOf } from "../fault.ts";
import { createJobs, type ReaderSetup } from "./create-jobs.ts";
import { packInspections } from "./inspections.ts";
import { JobCounter } from "./job-counter.ts";
import type { JobAnswer, JobName } from "./jobs.ts";
import { LoadGuard } from "./load-guard.ts";

const setup = workerData as ReaderSetup & { jobCounter: SharedArrayBuffer; loadGuard: SharedArrayBuffer };
const jobs = createJobs(setup);
const jobCounter = new JobCounter(setup.jobCounter);

// Loaded while the peers greet, and not at the first job.
const loaded = new LoadGuard(setup.loadGuard).run(libc);

parentPort?.on("message", ([number, name, job]: [number, JobName, never]) => {
  if (!loaded || !jobCounter.begin(number)) return;
  let answer: JobAnswer;
  try {
    answer = { result: name === "inspect" ? packInspections(jobs.inspect(job)) : jobs[name](job) };
  } catch (error) {
    answer = { fault: faultOf(error) };
  }
  jobCounter.end();
  parentPort?.postMessage(answer);
});
