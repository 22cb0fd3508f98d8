// Binds the name of each job (jobs.ts) to the function that does it, for one reader thread.

import type { SharedMemory } from "../../article/kernel.ts";
import { parseOrigin } from "../reference.ts";
import { Store } from "../stores/store.ts";
import { examineFiles } from "./examine.ts";
import { frameArticles } from "./frame.ts";
import { inspectArticles } from "./inspect.ts";
import type { Articles, Jobs } from "./jobs.ts";
import { encodePieces, scanArticle } from "./pieces.ts";
import { areOpenForWriting, statFiles } from "./stat.ts";
import { Workspace } from "./workspace.ts";

export interface ReaderSetup {
  memory: SharedMemory;
  /** The compiled kernel. */
  kernel: object;
  /** Where in the memory this reader's workspace starts. */
  workspace: number;
  /** Whether the queue is shared with other machines. */
  sharedQueue: boolean;
}

export function createJobs({ memory, kernel, workspace: start, sharedQueue }: ReaderSetup): Jobs {
  const workspace = new Workspace(memory, kernel, start);
  const withStore = <T>({ origin, entries }: Articles, work: (store: Store) => T): T => {
    const store = new Store(parseOrigin(origin), entries, workspace, sharedQueue);
    try {
      return work(store);
    } finally {
      store.close();
    }
  };
  return {
    frame: (job) => withStore(job, (store) => frameArticles(job, store, workspace)),
    scan: (job) => scanArticle(job, workspace, withStore),
    pieces: (job) => encodePieces(job, workspace),
    inspect: (job) => withStore(job, (store) => inspectArticles(job, store, workspace)),
    examine: (job) => examineFiles(job, workspace, withStore),
    stat: statFiles,
    openForWriting: areOpenForWriting,
  };
}
