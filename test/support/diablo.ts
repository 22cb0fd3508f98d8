// Writes spool and queue files as Diablo does.
import { appendFileSync, existsSync, mkdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { article, idOf, scratch, wire } from "./files.ts";

/** How an article may be stored. Bare ones have no header of Diablo's. */
export const STORE_KINDS = [
  "wire",
  "text",
  "wire gzip",
  "text gzip",
  "text bare",
  "text gzip bare",
  "wire big-endian",
];

/** Adds an article to a spool file, and returns its line for a queue file. */
export function storeArticle(root, path, text, kind = "wire", marks = "") {
  const is = (word) => kind.includes(word);
  const plain = Buffer.from(is("wire") ? wire(text) : text, "latin1");
  const stored = is("gzip") ? gzipSync(plain) : plain;
  const header = Buffer.alloc(is("bare") ? 0 : 24);
  if (!is("bare")) {
    header.set([0xff, 0x99, 1, 24, (is("wire") ? 4 : 1) | (is("gzip") ? 2 : 0)]);
    const lengths = [
      plain.indexOf(is("wire") ? "\r\n\r\n" : "\n\n") + 2,
      plain.length,
      24 + stored.length + (is("gzip") ? 0 : 1),
    ];
    for (const [place, length] of lengths.entries())
      header[is("big-endian") ? "writeUInt32BE" : "writeUInt32LE"](length, 8 + 4 * place);
  }
  const file = join(root, path);
  mkdirSync(dirname(file), { recursive: true });
  const offset = existsSync(file) ? statSync(file).size : 0;
  appendFileSync(file, Buffer.concat([header, stored, Buffer.alloc(1)]));
  const compressed = is("gzip") ? ` C${header.length + stored.length}` : "";
  return `${path} ${/^Message-ID: (\S+)/m.exec(text)[1]} ${offset},${header.length + plain.length}${marks}${compressed}\n`;
}

export const DIABLO_SOURCE = '[[sources]]\ntype = "diablo"\npath = "dqueue"\nspool_root = "spool"\n';

/** `line` stores an article, and `queue` also adds lines for some to a queue file. */
export function diabloSite() {
  const directory = scratch();
  const [root, dqueue] = ["spool", "dqueue"].map((name) => join(directory, name));
  for (const path of [root, dqueue]) mkdirSync(path);
  const expected = new Map();
  const line = (number, { text = article(number), kind, marks, path = `D.01/B.${number % 3}` } = {}) => {
    expected.set(idOf(number), wire(text));
    return storeArticle(root, path, text, kind, marks);
  };
  const at = (name) => join(dqueue, name);
  const queue = (name, numbers, options) =>
    appendFileSync(at(name), numbers.map((number) => line(number, options)).join(""));
  return { directory, root, dqueue, expected, line, at, queue };
}
