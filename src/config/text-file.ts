// Decodes a configuration file, however an editor has saved it.

import { readFileSync } from "node:fs";
import { cause } from "../base/errors.ts";
import { decodeText, detectEncoding } from "../sources/line-splitter.ts";
import { mistake } from "./migration.ts";

/** A text file's content as UTF-8 bytes, whether it was saved so, with a BOM, or as UTF-16. */
export function utf8Of(bytes: Buffer): Buffer {
  const encoding = detectEncoding(bytes);
  return Buffer.from(decodeText(bytes.subarray(encoding.bom), encoding), "latin1");
}

export function readDecoded(file: string): string {
  return textOf(utf8Of(readFileSync(file)));
}

/** A file whose lines end in a bare CR gets LFs. */
export function textOf(utf8: Buffer): string {
  const text = utf8.toString();
  return text.includes("\n") ? text : text.replaceAll("\r", "\n");
}

/** A file of another program's configuration. `place` is where it was named, if that is in another. */
export function readText(file: string, place: string = file): string {
  try {
    return readDecoded(file);
  } catch (error) {
    throw mistake(place, `cannot read ${place === file ? "it" : file}: ${cause(error)}`);
  }
}
