// `newspump status`: asks the queue and any running instances how each peer stands.

import { sleep } from "../../base/clock.ts";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { SECOND } from "../../base/units.ts";
import { readGaps } from "../../intake/gaps.ts";
import { printJson, printMore } from "../../observe/output.ts";
import { storedPeerStatus } from "../../observe/peer-status.ts";
import { formatStatus, mergeStatus, type Status, statusJson } from "../../observe/status.ts";
import { Stop } from "../../runtime/stop.ts";
import type { Arguments } from "../arguments.ts";
import { accountsOf, openQueue } from "../open-queue.ts";

const CLEAR_SCREEN = "\x1b[H\x1b[2J";

export async function main(args: Arguments): Promise<ExitCode> {
  const watching = args.has("watch") ? new Stop() : undefined;
  let opened = await openQueue(args);
  do {
    const { state, urls } = opened;
    const answers = (await state?.ask<Status>("status")) ?? [];
    const stored = storedPeerStatus(urls, await accountsOf(opened), state?.queue.marks);
    const status = mergeStatus(stored, readGaps(state?.queue.marks), answers);
    if (args.has("json")) printJson(statusJson(status));
    const frame = !watching ? "" : process.stdout.isTTY ? CLEAR_SCREEN : "\n";
    if (!(await printMore(args.has("json") ? "" : frame + formatStatus(status))) || !watching) break;
    await sleep(SECOND, watching.soft);
    if (!state) opened = await openQueue(args);
  } while (!watching.soft.aborted);
  await opened.state?.close();
  return EXIT.ok;
}
