// Writes a new feeds.toml so that the user who will run it can read it, and no other can read its passwords.

import { chmodSync, chownSync, rmSync, writeFileSync } from "node:fs";
import { cause, EXIT, errorCode, UserError } from "../base/errors.ts";
import { findUser, giveAway, isRoot } from "../base/ownership.ts";
import { replaceable } from "../base/replace-file.ts";

export function writeConfig(path: string, text: string, user: string = "news"): void {
  const file = replaceable(path);
  const secret = /^password =/m.test(text);
  try {
    rmSync(file, { force: true });
    writeFileSync(file, text, { mode: 0o600, flag: "wx" });
  } catch (error) {
    if (errorCode(error) !== "EACCES") throw error;
    throw new UserError(
      EXIT.io,
      `cannot write ${file}: ${cause(error)}; run this step as root, and ${user} will be able to read the file`,
    );
  }
  // As INN's own files that hold passwords: root's, and readable by the group.
  const group = secret && isRoot() ? findUser(user)?.gid : undefined;
  giveAway(file);
  if (group !== undefined) chownSync(file, -1, group);
  chmodSync(file, !secret ? 0o644 : group === undefined ? 0o600 : 0o640);
}
