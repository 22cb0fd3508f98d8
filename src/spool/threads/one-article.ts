// Reads a whole file, to see whether it holds more than the article that it starts with.

import { closeSync, openSync, readSync } from "node:fs";
import { SecondArticle } from "../../article/several.ts";
import { type Octets, toPath } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { READ_ONLY } from "../../os/files.ts";

const piece = Buffer.allocUnsafe(112 * KIB);

/** Throws an InvalidArticle if it does. */
export function requireOneArticle(path: Octets): void {
  const second = new SecondArticle(path);
  const fd = openSync(toPath(path), READ_ONLY);
  try {
    for (let length = 1; length > 0 && !second.settled; ) {
      length = readSync(fd, piece);
      second.push(piece.toString("latin1", 0, length));
    }
  } finally {
    closeSync(fd);
  }
  second.requireNone();
}
