import type { SharedMemory } from "../../article/kernel.ts";
import { WireEncoder } from "../../article/wire.ts";
import { parseOrigin } from "../reference.ts";
import { Store } from "../stores/store.ts";
import { frameArticles } from "./frame.ts";
import { inspectArticles } from "./inspect.ts";
import type { Articles, Jobs } from "./jobs.ts";
import { areOpenForWriting, lookCutOff, statFiles } from "./survey.ts";

export interface ReaderSetup {
  memory: SharedMemory;
  /** The compiled kernel. */
  kernel: object;
  /** Whether the queue is shared with other machines. */
  sharedQueue: boolean;
}

export function createJobs({ memory, kernel, sharedQueue }: ReaderSetup): Jobs {
  const encoder = new WireEncoder(memory, kernel);
  const withStore = <T>(job: Articles, work: (store: Store) => T): T => {
    const store = new Store(parseOrigin(job.origin), job, sharedQueue);
    try {
      return work(store);
    } finally {
      store.close();
    }
  };
  return {
    frame: (job) => withStore(job, (store) => frameArticles(job, store, encoder)),
    inspect: (job) => withStore(job, (store) => inspectArticles(job, store)),
    stat: statFiles,
    openForWriting: areOpenForWriting,
    cutOff: lookCutOff,
  };
}
