// Articles on the origin's server, which has them under their message-ids or their numbers. The network
// belongs to the event loop, so remote-reader.ts fetches a job's articles there before the job runs.
//
//   NUL r SIZE:NUMBER:GROUP    the size may be empty, and what follows it absent

import type { Octets } from "../../../base/octets.ts";
import { changed, errorOf, isFault } from "../../fault.ts";
import type { Reference } from "../../reference.ts";
import { readRange } from "../file.ts";
import type { Fetched, Store, Stored, Target } from "../store.ts";

const TAG = "\0r";

/** Where a server listed an article. */
export interface GroupPlace {
  group: Octets;
  number: number;
}

export function remoteReference(size: number | undefined, place?: GroupPlace): Reference {
  return `${TAG}${size ?? ""}${place ? `:${place.number}:${place.group}` : ""}`;
}

export function groupPlaceOf(reference: Reference): GroupPlace | undefined {
  const [, number, group] = /:(\d+):(.+)/s.exec(reference) ?? [];
  return group === undefined ? undefined : { group, number: Number(number) };
}

/** The size that the server's overview gave, if it has one. */
export function listedSize(reference: Reference): number | undefined {
  const size = Number.parseInt(reference.slice(TAG.length), 10);
  return size >= 0 ? size : undefined;
}

function readFetched(article: Fetched, { bytes, at, room }: Target): Stored {
  if (typeof article === "string") {
    bytes.write(article, at, room, "latin1");
    return { at, length: article.length, format: "wire", location: undefined };
  }
  if (isFault(article)) throw errorOf(article);
  const { fd, length } = article;
  const wanted = Math.min(length, room);
  if (readRange(fd, bytes, at, wanted, 0) < wanted) throw changed();
  return { at, length, format: "wire", location: length > room ? { file: fd, offset: 0 } : undefined };
}

export const remoteStore: Store = {
  owns: (text, start) => text.startsWith(TAG, start),
  medium: "server",
  listed: true,
  open: ({ fetched = [] }) => ({ read: (index, target) => readFetched(fetched[index] as Fetched, target) }),
  describe: (_, { server = "" }) => server,
  volume: () => ({ source: "remote" }),
  export: () => ({ leftOut: "they are on another server" }),
  statedSize: listedSize,
};
