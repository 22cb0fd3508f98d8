// Finds the files that are installed with newspump, and its version.

import { existsSync, readFileSync } from "node:fs";

// This module runs from dist/ in the build, and from src/base/ under the tests.
const parent = new URL("..", import.meta.url);
const root = existsSync(new URL("package.json", parent)) ? parent : new URL("..", parent);

/** A file that ships with newspump, by its path from the package's root. */
export function packageFile(path: string): URL {
  return new URL(path, root);
}

export const VERSION = (JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string })
  .version;
