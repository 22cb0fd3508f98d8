// Builds the Debian package for this machine's architecture. It needs no root, and of the checkout it only reads.

import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { writeControl } from "./control.ts";
import { copyright } from "./copyright.ts";
import { installDocuments } from "./documents.ts";
import { productionModules } from "./modules.ts";
import { architecture, fetchNode } from "./node.ts";
import { installProgram } from "./program.ts";
import { installSystemFiles } from "./system-files.ts";
import { BuildError, readJson, run } from "./tools.ts";

const USAGE = "usage: npm run deb -- [--output DIR] [--revision TEXT] [--fast]";
const OPTIONS = {
  output: { type: "string" },
  revision: { type: "string" },
  fast: { type: "boolean" },
} as const;

interface Options {
  output: string;
  revision?: string;
  fast?: boolean;
}

/** The date of the changelog and of the files: the last commit's, if there is one. */
function buildTime(): number {
  try {
    return Number(process.env.SOURCE_DATE_EPOCH ?? run(["git", "log", "-1", "--format=%ct"]));
  } catch {
    return Math.floor(Date.now() / 1000);
  }
}

function build(work: string, { output, revision, fast }: Options): string {
  // To dpkg a hyphen starts Debian's own revision, and a tilde sorts before the release.
  const release = readJson<{ version: string }>("package.json").version.replaceAll("-", "~");
  const version = revision === undefined ? release : `${release}+${revision}`;
  run(["dpkg", "--validate-version", version]);
  const time = buildTime();
  const root = join(work, "debian/newspump");

  const node = fetchNode(work);
  const modules = productionModules();
  const binaries = installProgram(root, node, modules);
  installSystemFiles(root);
  installDocuments(root, { version, time, copyright: copyright(node, modules) });
  writeControl(work, root, version, binaries);

  const compression = fast ? ["-Zgzip", "-z1"] : ["-Zxz"];
  mkdirSync(output, { recursive: true });
  const file = join(output, `newspump_${version}_${architecture().debian}.deb`);
  run(["dpkg-deb", "--root-owner-group", ...compression, "--build", root, file], {
    env: { ...process.env, SOURCE_DATE_EPOCH: String(time) },
  });
  return file;
}

function readOptions(checkout: string): Options {
  try {
    const { output, ...rest } = parseArgs({ options: OPTIONS }).values;
    // npm runs its scripts in the checkout, wherever the command was typed.
    return { ...rest, output: resolve(process.env.INIT_CWD ?? ".", output ?? checkout) };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    return process.exit(64);
  }
}

export function main(checkout: string): void {
  const options = readOptions(checkout);
  process.chdir(checkout);
  process.umask(0o022);
  const work = mkdtempSync(join(tmpdir(), "newspump-deb-"));
  try {
    console.log(build(work, options));
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    console.error(`npm run deb: ${error.message}`);
    process.exitCode = 1;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}
