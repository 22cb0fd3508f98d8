// The manual pages, and /usr/share/doc/newspump.

import { rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { HOME } from "./program.ts";
import { copy, filesIn, put, read, template } from "./tools.ts";

interface Release {
  version: string;
  /** In seconds. */
  time: number;
  copyright: string;
}

const putPacked = (file: string, text: string): void => put(`${file}.gz`, gzipSync(text, { level: 9 }));

export function installDocuments(root: string, { version, time, copyright }: Release): void {
  for (const page of ["newspump.1", "feeds.toml.5"]) {
    const built = join(root, HOME, "dist", page);
    putPacked(join(root, `usr/share/man/man${page.at(-1)}`, page), read(built));
    rmSync(built);
  }

  const doc = join(root, "usr/share/doc/newspump");
  // As in the checkout and not compressed, so that the links between them hold.
  const trees = ["docs", "contrib"].flatMap((tree) => filesIn(tree).map((file) => join(tree, file)));
  for (const file of ["README.md", "feeds.example.toml", ...trees]) copy(file, join(doc, file));
  put(join(doc, "README.md"), read("README.md").replace("](LICENSE)", "](copyright)"));
  put(join(doc, "copyright"), copyright);
  const date = new Date(time * 1000).toUTCString().replace("GMT", "+0000");
  putPacked(join(doc, "changelog"), template("changelog", { VERSION: version, DATE: date }));
}
