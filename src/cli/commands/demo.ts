// `newspump demo`: feeds a made-up spool to two sinks on loopback.

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ExitCode } from "../../base/errors.ts";
import { toOctets } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import { wholeNumber } from "../../config/values.ts";
import { BACKFILL_PATIENCE } from "../../feed/completion.ts";
import { defaultPeer } from "../../feed/settings.ts";
import { Selection } from "../../intake/selection.ts";
import { parseAddress } from "../../nntp/address.ts";
import { Logger } from "../../observe/logger.ts";
import { backfill } from "../../runtime/backfill.ts";
import { Stop } from "../../runtime/stop.ts";
import { sampleHeaders, sampleText, seededRandom } from "../../sink/sample-articles.ts";
import { Sink } from "../../sink/sink.ts";
import { DirectorySource } from "../../sources/directory/directory-source.ts";
import type { Arguments } from "../arguments.ts";
import { loggerSettings, logsArticles } from "../options.ts";

const GROUPS = ["comp.lang.c", "misc.test", "news.software.nntp"];

export async function main(args: Arguments): Promise<ExitCode> {
  const count = args.parsed("articles", wholeNumber(1, 1_000_000)) ?? 5000;
  const logging = loggerSettings(args, "info", false);
  const logger = await Logger.open(logging);
  const stop = new Stop();
  const directory = mkdtempSync(join(tmpdir(), "newspump-demo-"));
  // With a delay, as over a real link, the difference between the two shows.
  const sinks = {
    streaming: await Sink.listen({ delay: 1 }),
    "ihave-only": await Sink.listen({ delay: 1, legacy: "ihave", want: 70 }),
  };
  try {
    const spool = join(directory, "spool");
    writeSpool(spool, count);
    logger.log.info(
      `feeding ${plural(count, "made-up article")} to a sink that streams, and to one that has only IHAVE and wants 70%`,
    );
    const settings = { scope: "", format: "auto", final: true, settle: 0 } as const;
    return await backfill({
      ...{ stop, logger, scope: "", temporary: true },
      json: args.has("json"),
      logArticles: logsArticles(args),
      peers: Object.entries(sinks).map(([name, sink]) => defaultPeer(name, parseAddress(sink.url))),
      sources: async () => [new DirectorySource(toOctets(spool), settings)],
      directory: join(directory, "state"),
      selection: new Selection(),
      patience: BACKFILL_PATIENCE,
      bars: process.stderr.isTTY === true && logging.level === "info" && logging.format === "text",
    });
  } finally {
    for (const sink of Object.values(sinks)) sink.close();
    rmSync(directory, { recursive: true, force: true });
  }
}

function writeSpool(root: string, count: number): void {
  const random = seededRandom(1);
  const directoryOf = (group: string): string => join(root, ...group.split("."));
  for (const group of GROUPS) mkdirSync(directoryOf(group), { recursive: true });
  for (let number = 1; number <= count; number++) {
    const group = GROUPS[number % GROUPS.length] as string;
    writeFileSync(
      join(directoryOf(group), String(number)),
      sampleHeaders(number, group) + sampleText(5000 * random(), random),
    );
  }
}
