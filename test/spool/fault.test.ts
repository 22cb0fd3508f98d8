// Why an article could not be read decides what becomes of it.
import { resolve } from "node:path";
import { expect, test } from "vitest";
import { NEWSPUMP } from "../support/cli.ts";
import { idOf, scratch, spoolOf } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";
import { launch } from "../support/process.ts";

test.each([
  ["TypeError", 70, { failed: 1 }, /internal error: planted, while reading <2@.*kept as failed/],
  ["EBADF", 70, { failed: 1 }, /internal error/],
  ["EIO", 75, { pending: 1 }, /cannot read <2@.*will try again/],
  // Another program holds a lease on the file.
  ["EAGAIN", 75, { pending: 1 }, /cannot read <2@.*will try again/],
  ["EISDIR", 65, { failed: 1 }, /not a regular file/],
])("%s while an article is read gives exit %i, and keeps the entry", async (THROWS, exit, books, said) => {
  const peer = await startPeer();
  const { code, stdout, stderr } = await launch(
    [...NEWSPUMP, "send", "--json", "--patience", "0", "--to", peer.url, spoolOf(3).list],
    {
      env: {
        ...{ THROWS, XDG_STATE_HOME: scratch(), NEWSPUMP_PORTABLE: "1" },
        NODE_OPTIONS: `--require ${resolve("test/support/throwing-reader.cjs")}`,
      },
    },
  ).ended;
  expect([code, peer.bodies, stderr]).toEqual([exit, [idOf(1), idOf(3)], expect.stringMatching(said)]);
  expect(Object.values(JSON.parse(stdout).peers)[0]).toMatchObject({ accepted: 2, ...books });
});
