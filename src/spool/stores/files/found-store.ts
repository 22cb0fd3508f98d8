// Files that a scan found, or that the queue holds, each with the size that it had then.
//
//   NUL f SIZE SP PATH

import type { Octets } from "../../../base/octets.ts";
import type { Reference } from "../../reference.ts";
import type { Store } from "../store.ts";
import { fileStore } from "./file-store.ts";

const TAG = "\0f";

export function foundReference(path: Octets, size: number): Reference {
  return `${TAG}${size} ${path}`;
}

export const foundStore: Store = fileStore({
  owns: (text, start) => text.startsWith(TAG, start),
  listed: false,
  pathOf: (reference) => reference.slice(reference.indexOf(" ") + 1),
  finishedSize: (reference) => Number.parseInt(reference.slice(TAG.length, 20), 10),
  otherReadings: () => [],
});
