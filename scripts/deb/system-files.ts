// What fits the program into the system: units, log rotation, completion and lintian's overrides.

import { join } from "node:path";
import { HOME } from "./program.ts";
import { copy, filesIn, put, read, run } from "./tools.ts";

export function installSystemFiles(root: string): void {
  for (const unit of filesIn("contrib/systemd")) {
    // By its full path, or a copy that npm once put into /usr/local/bin would be run in its place.
    const text = read(join("contrib/systemd", unit)).replaceAll("/usr/bin/env newspump", "/usr/bin/newspump");
    put(join(root, "lib/systemd/system", unit), text);
  }
  copy("packaging/debian/logrotate", join(root, "etc/logrotate.d/newspump"));
  copy("packaging/debian/lintian-overrides", join(root, "usr/share/lintian/overrides/newspump"));

  const completion = run([join(root, HOME, "node"), join(root, "usr/bin/newspump"), "completion", "bash"]);
  put(join(root, "usr/share/bash-completion/completions/newspump"), completion);
  copy("packaging/debian/zsh-completion", join(root, "usr/share/zsh/vendor-completions/_newspump"));
}
