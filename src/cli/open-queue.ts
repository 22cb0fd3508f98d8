// Opens the queue for `status` and `queue`, whether or not an instance is running on it.

import { resolve } from "node:path";
import { cause, EXIT, errorCode, UserError } from "../base/errors.ts";
import { printable, toOctets } from "../base/octets.ts";
import { SavedLines } from "../inn/channel/saved-lines.ts";
import { formatUrl } from "../nntp/address.ts";
import type { Account } from "../queue/account.ts";
import { hasQueue, StateDirectory } from "../runtime/state-directory.ts";
import { ListFile } from "../sources/list/list-file.ts";
import { CONFIGURED } from "../sources/source.ts";
import type { Arguments } from "./arguments.ts";
import { configFile, readConfig } from "./options.ts";

export interface OpenedQueue {
  /** Undefined if there is no queue yet. */
  state: StateDirectory | undefined;
  /** The URLs of the configured peers. Without a configuration, every peer of the queue counts. */
  urls: Map<string, string | undefined>;
  /**
   * The lines that a channel has not yet put in the queue. They can be found only through a configuration.
   */
  saved?: SavedLines;
}

/** Creates no queue without `create`: one that root made just by looking would lock its real user out. */
export async function openQueue(args: Arguments, create: boolean = false): Promise<OpenedQueue> {
  const named = args.text("state");
  if (named !== undefined && !args.has("config")) {
    if (!hasQueue(named)) throw new UserError(EXIT.noSource, `there is no queue in ${resolve(named)}`);
    const state = await StateDirectory.open(resolve(named));
    return {
      state,
      urls: new Map([...(await state.queue.accounts()).keys()].map((name) => [name, undefined])),
    };
  }
  const config = await readConfig(args, configFile(args), true);
  const { queue, peers } = config;
  const urls = new Map(peers.map(({ name, link }) => [name, formatUrl(link.address)]));
  const state =
    create || queue.broker || hasQueue(queue.path)
      ? await StateDirectory.open(queue.path, queue.broker)
      : undefined;
  await state?.broker?.connect();
  const marks = state?.queue.marks;
  const settings = { scope: CONFIGURED, format: "auto", final: false, settle: 0 } as const;
  const takenFrom = (file: string): number =>
    marks ? new ListFile(toOctets(file), settings).position(marks).offset : 0;
  return { state, urls, saved: new SavedLines(config, marks, takenFrom) };
}

/** The queue's accounts, with a channel's saved lines counted as pending entries. */
export async function accountsOf({ state, saved }: OpenedQueue): Promise<Map<string, Account>> {
  const accounts = (await state?.queue.accounts()) ?? new Map<string, Account>();
  try {
    return saved?.addedTo(accounts) ?? accounts;
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    const { path = "a channel's saved lines" } = error as NodeJS.ErrnoException;
    process.stderr.write(`newspump: the backlog leaves out ${printable(path)}: ${cause(error)}\n`);
    return accounts;
  }
}
