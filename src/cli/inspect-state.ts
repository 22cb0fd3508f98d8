// For commands that look at a queue or manage it, whether or not an instance is running on it.
import { resolve } from "node:path";
import { EXIT, UserError } from "../base/errors.ts";
import { formatUrl } from "../nntp/address.ts";
import type { Arguments } from "./arguments.ts";
import { configFile, readConfig } from "./options.ts";
import { hasQueue, State } from "./state.ts";

export interface Inspected {
  /** Undefined if there is no queue yet. */
  state: State | undefined;
  /** The URLs of the configured peers. Without a configuration, every peer of the queue counts. */
  urls: Map<string, string | undefined>;
}

/** Makes no queue unless told to: one made by root for a mere look would lock its real user out. */
export async function inspectState(args: Arguments, create: boolean = false): Promise<Inspected> {
  const named = args.text("state");
  if (named !== undefined && !args.has("config")) {
    if (!hasQueue(named)) throw new UserError(EXIT.noSource, `there is no queue in ${resolve(named)}`);
    const state = await State.open(resolve(named));
    return {
      state,
      urls: new Map([...(await state.queue.accounts()).keys()].map((name) => [name, undefined])),
    };
  }
  const { queue, peers } = await readConfig(args, configFile(args), true);
  const urls = new Map(peers.map(({ name, link }) => [name, formatUrl(link.address)]));
  const state =
    create || queue.broker || hasQueue(queue.path) ? await State.open(queue.path, queue.broker) : undefined;
  await state?.broker?.connect();
  return { state, urls };
}
