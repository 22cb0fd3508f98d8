// The stores, and the way from a reference to its own.

import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import type { Origin, Reference } from "../reference.ts";
import { diabloStore } from "./diablo/diablo-store.ts";
import { foundStore } from "./files/found-store.ts";
import { pathStore } from "./files/path-store.ts";
import { inlineStore } from "./inline-store.ts";
import { tokenStore } from "./inn/token-store.ts";
import { remoteStore } from "./remote/remote-store.ts";
import type { Store } from "./store.ts";

export const STORES: readonly Store[] = [
  tokenStore,
  foundStore,
  diabloStore,
  inlineStore,
  remoteStore,
  pathStore,
];

function ownerOf(text: Octets, start: number, end: number): Store {
  for (const store of STORES) if (store.owns(text, start, end)) return store;
  throw new Error("no store owns a reference in the queue");
}

export function storeOf(reference: Reference): Store {
  return ownerOf(reference, 0, reference.length);
}

export function storeAt({ text, bounds }: PackedEntries, index: number): Store {
  return ownerOf(text, bounds[3 * index + 1] as number, bounds[3 * index + 2] as number);
}

/** For people: where the article is. */
export function describeReference(reference: Reference, origin: Origin): string {
  return storeOf(reference).describe(reference, origin);
}
