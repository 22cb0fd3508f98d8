// A reader thread: takes jobs in order and answers each.
import { parentPort, workerData } from "node:worker_threads";
import { createJobs, type ReaderSetup } from "./create-jobs.ts";
import { Turns } from "./job-counter.ts";
import type { JobName } from "./jobs.ts";

const setup = workerData as ReaderSetup & { turns: SharedArrayBuffer };
const jobs = createJobs(setup);
const turns = new Turns(setup.turns);

parentPort?.on("message", ([number, name, job]: [number, JobName, never]) => {
  if (!turns.begin(number)) return;
  const result = jobs[name](job);
  turns.end();
  parentPort?.postMessage(result);
});
