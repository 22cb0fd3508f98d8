// Opens the queue for the commands that look at it or change it, whether or not an instance is running on it.

import { EXIT, UserError } from "../base/errors.ts";
import { toOctets } from "../base/octets.ts";
import type { ConfigFiles } from "../config/config-files.ts";
import { SavedLines } from "../inn/channel/saved-lines.ts";
import { formatUrl } from "../nntp/address.ts";
import { warn } from "../observe/output.ts";
import { RecordDirectory } from "../outcomes/record-directory.ts";
import { accountsOf, type OpenedQueue } from "../runtime/opened-queue.ts";
import { configuredState, hasQueue, StateDirectory } from "../runtime/state-directory.ts";
import { ListFile } from "../sources/list/list-file.ts";
import { CONFIGURED } from "../sources/source.ts";
import type { Arguments } from "./arguments.ts";
import { configFile, readConfig } from "./options.ts";

/** Creates no queue without `create`. `files` stands in for the configuration on disk. */
export async function openQueue(
  args: Arguments,
  { create = false, files }: { create?: boolean; files?: ConfigFiles } = {},
): Promise<OpenedQueue> {
  const named = args.path("state");
  if (named !== undefined && !args.has("config")) {
    if (!hasQueue(named)) throw new UserError(EXIT.noSource, `there is no queue in ${named}`);
    const record = new RecordDirectory(named);
    record.requireKnownVersion();
    // The record's limits are not known without a configuration, so nothing is removed from it.
    const recording = record.exists ? { limits: { maxAge: Infinity, maxSize: Infinity } } : undefined;
    const state = await StateDirectory.open(named, undefined, { record: recording, warn });
    return { state, record, urls: new Map(state.local.peers().map((name) => [name, undefined])) };
  }
  const config = await readConfig(args, files ?? configFile(args), true);
  const { queue, peers } = config;
  const record = new RecordDirectory(queue.path);
  record.requireKnownVersion();
  const urls = new Map(peers.map(({ name, link }) => [name, formatUrl(link.address)]));
  const state =
    create || queue.broker || hasQueue(queue.path)
      ? await StateDirectory.open(queue.path, queue.broker, { ...configuredState(config), warn })
      : undefined;
  await state?.broker?.connect();
  const marks = state?.queue.marks;
  const settings = { scope: CONFIGURED, format: "auto", final: false, settle: 0 } as const;
  const takenFrom = (file: string): number =>
    marks ? new ListFile(toOctets(file), settings).offset(marks) : 0;
  return { config, record, state, urls, saved: new SavedLines(config, marks, takenFrom) };
}

/** Every peer of the configuration or the queue. It is a mistake if one of `named` is neither. */
export async function knownPeers(
  args: Arguments,
  opened: OpenedQueue,
  named: readonly string[] = [],
): Promise<string[]> {
  const known = [...new Set([...opened.urls.keys(), ...(await accountsOf(opened)).keys()])];
  requireKnown(args, known, named);
  return known;
}

export function requireKnown(args: Arguments, known: readonly string[], named: readonly string[]): void {
  const unknown = named.find((peer) => !known.includes(peer));
  if (unknown !== undefined)
    throw args.misuse(`there is no peer called "${unknown}", only ${known.join(", ")}`);
}
