import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";

test.each(["0027", "0077", "0000"])("the textfile has mode 644 under umask %s", async (umask) => {
  const { directory } = spoolOf(1);
  const rest = `${LIST_SOURCE}[metrics]\ntextfile = "newspump.prom"\n`;
  const config = configure(directory, { alpha: await startPeer() }, rest);
  await newspump(["run", "-c", config], { under: ["sh", "-c", `umask ${umask}; exec "$@"`, "sh"] });
  expect(statSync(join(directory, "newspump.prom")).mode & 0o777).toBe(0o644);
});
