// Binds the name of each job (jobs.ts) to the function that does it, for one reader thread.

import type { SharedMemory } from "../../article/kernel.ts";
import { parseOrigin } from "../reference.ts";
import { ArticleReader, type WithReader } from "./article-reader.ts";
import { examineFiles } from "./examine.ts";
import { frameArticles } from "./frame.ts";
import { inspectArticles } from "./inspect.ts";
import type { Jobs } from "./jobs.ts";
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
  const withReader: WithReader = ({ origin, entries, fetched, descriptors }, work) => {
    const reader = new ArticleReader({
      origin: parseOrigin(origin),
      entries,
      fetched,
      descriptors,
      workspace,
      sharedQueue,
    });
    try {
      return work(reader);
    } finally {
      reader.close();
    }
  };
  return {
    frame: (job) => withReader(job, (reader) => frameArticles(job, reader, workspace)),
    scan: (job) => scanArticle(job, workspace, withReader),
    pieces: (job) => encodePieces(job, workspace),
    inspect: (job) => withReader(job, (reader) => inspectArticles(job, reader, workspace)),
    examine: (job) => examineFiles(job, workspace, withReader),
    stat: statFiles,
    openForWriting: areOpenForWriting,
  };
}
