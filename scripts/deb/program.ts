// /usr/lib/newspump, which is laid out as the npm package is, and /usr/bin/newspump.

import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { type Module, runtimeFiles } from "./modules.ts";
import type { PackagedNode } from "./node.ts";
import { copy, put, read, run } from "./tools.ts";

export const HOME = "usr/lib/newspump";

function installBinary(from: string, to: string, mode: number): string {
  copy(from, to, mode);
  run(["strip", "--strip-unneeded", "--remove-section=.comment", to]);
  return to;
}

/** Returns the machine code that it installed. */
export function installProgram(root: string, { binary }: PackagedNode, modules: Module[]): string[] {
  const home = join(root, HOME);
  const node = installBinary(binary, join(home, "node"), 0o755);
  const binaries = [node];

  const abi = run([node, "-p", "process.versions.modules"]).trim();
  for (const module of modules) {
    for (const file of runtimeFiles(module, abi)) {
      const [from, to] = [join(module.path, file), join(home, module.path, file)];
      if (file.endsWith(".node")) binaries.push(installBinary(from, to, 0o644));
      else copy(from, to);
    }
  }

  run([node, "scripts/build.js", home], { env: { ...process.env, NODE_OPTIONS: "" } });

  for (const file of ["package.json", "bin/package.json"]) copy(file, join(home, file));
  // The kernel starts Node itself, so neither PATH nor a shell comes between innd and its channel.
  put(join(home, "bin/newspump.js"), read("bin/newspump.js").replace(/^#!.*/, `#!/${HOME}/node`), 0o755);
  mkdirSync(join(root, "usr/bin"));
  symlinkSync("../lib/newspump/bin/newspump.js", join(root, "usr/bin/newspump"));
  return binaries;
}
