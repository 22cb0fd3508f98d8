// The Node that the package carries: the official build, as npm has it, pinned in packaging/node.json.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { BuildError, read, readJson, run } from "./tools.ts";

export interface PackagedNode {
  version: string;
  binary: string;
  licence: string;
}

const PIN = "packaging/node.json";
const DEBIAN_NAMES: Record<string, string> = { x64: "amd64", arm64: "arm64" };

/** Always this machine's, since the native modules are those that npm installed here. */
export function architecture(): { npm: string; debian: string } {
  const debian = DEBIAN_NAMES[process.arch];
  if (process.platform !== "linux" || !debian)
    throw new BuildError("the package can be built only on Linux, on x64 or arm64");
  return { npm: process.arch, debian };
}

export function fetchNode(work: string): PackagedNode {
  const { version, integrity } = readJson<{ version: string; integrity: Record<string, string> }>(PIN);
  const { npm: arch } = architecture();
  const name = `node-linux-${arch}@${version}`;
  const packed = run(["npm", "pack", "--loglevel=error", "--prefer-offline", name], { cwd: work });
  const tarball = join(work, packed.trim());
  const digest = `sha512-${createHash("sha512").update(readFileSync(tarball)).digest("base64")}`;
  if (digest !== integrity[arch]) throw new BuildError(`${name} is ${digest}, which is not as in ${PIN}`);
  run(["tar", "-xzf", tarball, "--no-same-owner", "package/bin/node", "package/LICENSE"], { cwd: work });
  return { version, binary: join(work, "package/bin/node"), licence: read(join(work, "package/LICENSE")) };
}
