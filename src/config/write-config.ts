// Writes a new feeds.toml so that the user who will run it can read it, and no other can read its passwords.

import { chmodSync, chownSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { cause, EXIT, errorCode, UserError } from "../base/errors.ts";
import { findUser, isRoot, makeDirectory } from "../base/file-owner.ts";
import { replaceable, replaceText } from "../base/replace-file.ts";

export function writeConfig(path: string, text: string, user: string = "news"): void {
  const file = replaceable(path);
  const secret = /^password =/m.test(text);
  // As INN's own files that hold passwords: root's, and readable by the group.
  const group = secret && isRoot() ? findUser(user)?.gid : undefined;
  try {
    makeDirectory(dirname(resolve(file)));
    replaceText(file, text, 0o600, (temporary) => {
      if (group !== undefined) chownSync(temporary, -1, group);
      chmodSync(temporary, !secret ? 0o644 : group === undefined ? 0o600 : 0o640);
    });
  } catch (error) {
    if (errorCode(error) !== "EACCES") throw error;
    throw new UserError(
      EXIT.io,
      `cannot write ${file}: ${cause(error)}; run this step as root, and ${user} will be able to read the file`,
    );
  }
}
