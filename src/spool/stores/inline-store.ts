// Articles that their entries hold: those out of an archive or a pipe, unless they are large.
//
//   NUL i BYTES

import { writeFileSync } from "node:fs";
import { type Octets, toText } from "../../base/octets.ts";
import { referenceAt } from "../../base/packed-entries.ts";
import type { Reference } from "../reference.ts";
import type { Store } from "./store.ts";

const TAG = "\0i";

export function inlineReference(article: Octets): Reference {
  return TAG + article;
}

export const inlineStore: Store = {
  owns: (text, start) => text.startsWith(TAG, start),
  medium: "entry",
  listed: false,
  open: ({ origin, entries }) => ({
    read(index, { bytes, at, room }) {
      const article = referenceAt(entries, index).slice(TAG.length);
      bytes.write(article, at, room, "latin1");
      return { at, length: article.length, format: origin.format, location: undefined };
    },
  }),
  describe: (_, { copiedFrom, root }) => toText(copiedFrom ?? root),
  volume: () => ({ source: "inline" }),
  export: (reference) => ({
    saveAs: (path) => writeFileSync(path, reference.slice(TAG.length), { encoding: "latin1", flush: true }),
  }),
};
