// A reader thread: takes jobs in order and answers each.
import { parentPort, workerData } from "node:worker_threads";
import { createJobs, type ReaderSetup } from "./create-jobs.ts";
import type { JobName } from "./jobs.ts";

const jobs = createJobs(workerData as ReaderSetup);

parentPort?.on("message", ([name, job]: [JobName, never]) => {
  parentPort?.postMessage(jobs[name](job));
});
