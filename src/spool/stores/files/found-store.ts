// Files that a scan found, or that the queue holds, each with the size that it had then.
//
//   NUL f SIZE SP PATH

import type { Octets } from "../../../base/octets.ts";
import type { Reference } from "../../reference.ts";
import type { Store } from "../store.ts";
import { fileStore } from "./file-store.ts";

const TAG = "\0f";
const ZERO = 48;

export function foundReference(path: Octets, size: number): Reference {
  return `${TAG}${size} ${path}`;
}

function sizeAt(text: Octets, start: number): number {
  let size = 0;
  for (let at = start + TAG.length; text.charCodeAt(at) >= ZERO; at++)
    size = 10 * size + text.charCodeAt(at) - ZERO;
  return size;
}

export const foundStore: Store = fileStore({
  owns: (text, start) => text.startsWith(TAG, start),
  listed: false,
  pathStart: (text, start) => text.indexOf(" ", start) + 1,
  finishedSize: sizeAt,
  otherReadings: () => [],
});
