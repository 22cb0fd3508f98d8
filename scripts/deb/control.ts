// DEBIAN/: what dpkg reads and runs.

import { createHash } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { architecture } from "./node.ts";
import { copy, filesIn, put, run, template } from "./tools.ts";

/** The libraries that the binaries link to, at the versions that their symbols need. */
function libraries(work: string, binaries: string[]): string {
  // dpkg-shlibdeps runs only in what looks like a source package.
  put(join(work, "debian/control"), "Source: newspump\n\nPackage: newspump\nArchitecture: any\n");
  const line = run(["dpkg-shlibdeps", "-O", ...binaries.map((file) => `-e${file}`)], { cwd: work });
  return line.trim().replace("shlibs:Depends=", "");
}

export function writeControl(work: string, root: string, version: string, binaries: string[]): void {
  const files = filesIn(root);
  const control = (name: string): string => join(root, "DEBIAN", name);
  const isConffile = (file: string): boolean => file.startsWith("etc/");
  const md5 = (file: string): string =>
    createHash("md5")
      .update(readFileSync(join(root, file)))
      .digest("hex");

  const conffiles = files.filter(isConffile).map((file) => `/${file}\n`);
  put(control("conffiles"), conffiles.join(""));
  const sums = files.filter((file) => !isConffile(file)).map((file) => `${md5(file)}  ${file}\n`);
  put(control("md5sums"), sums.join(""));
  for (const script of ["postinst", "prerm", "postrm"])
    copy(join("packaging/debian", script), control(script), 0o755);
  const fields = {
    VERSION: version,
    ARCHITECTURE: architecture().debian,
    KIB: files.reduce((sum, file) => sum + Math.ceil(statSync(join(root, file)).size / 1024), 0),
    LIBRARIES: libraries(work, binaries),
  };
  put(control("control"), template("control", fields));
}
