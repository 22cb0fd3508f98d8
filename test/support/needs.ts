import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { describe, test } from "vitest";

/** The path of a program, or undefined. */
export function tool(name) {
  return spawnSync("test/lab/debian-tool", [name], { encoding: "utf8" }).stdout.trim() || undefined;
}

/** The path of another release of Node, by its name in test/lab/node-lab, or undefined. */
export function otherNode(name) {
  return spawnSync("test/lab/node-lab", [name], { encoding: "utf8" }).stdout.trim() || undefined;
}

export const INN_ROOT = process.env.INN_LAB_ROOT ?? "/var/tmp/inn-lab";

function lack(need) {
  if (need === "root") return process.getuid() === 0 ? undefined : "it must run as root";
  if (need.startsWith("Node "))
    return otherNode(need.slice(5)) ? undefined : `there is no ${need} (test/lab/node-lab --unpack)`;
  if (need !== "INN") return tool(need) ? undefined : `there is no ${need} (see docs/development.md)`;
  return (
    lack("root") ??
    (existsSync(`${INN_ROOT}/.complete`) ? undefined : "INN is not unpacked (test/lab/inn-lab unpack)")
  );
}

/** A suite that needs INN, root, programs or, say, "Node 22". Without them it says why it skips; in CI it fails. */
export function describeWith(needs, title, body) {
  const why = needs.map(lack).find(Boolean);
  if (!why) describe(title, body);
  else if (process.env.CI) {
    test(title, () => {
      throw new Error(`nothing may be skipped in CI, but ${why}`);
    });
  } else {
    process.stderr.write(`SKIPPED "${title}": ${why}\n`);
    describe.skip(title, body);
  }
}
