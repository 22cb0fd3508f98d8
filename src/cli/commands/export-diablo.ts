// `newspump export-diablo`: hands each peer's backlog back to dnewslink, as one more rotated queue file.

import { existsSync, readdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { replaceFile, syncDirectory } from "../../base/replace-file.ts";
import type { DiabloSourceConfig } from "../../config/config.ts";
import { usualConfig } from "../../diablo/diablo-config.ts";
import { fromDiablo } from "../../diablo/from-diablo.ts";
import { ExportedLines } from "../../observe/export.ts";
import { warn } from "../../observe/output.ts";
import { marksOnly } from "../../queue/queue.ts";
import { diabloPrefix } from "../../sources/diablo/diablo-source.ts";
import { addRotated, filesByLabel } from "../../sources/diablo/queue-directory.ts";
import { CONFIGURED } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";
import { type Fill, HandBack } from "../hand-back.ts";
import { knownPeers, openQueue } from "../open-queue.ts";

const NOT_SENT =
  "dspoolout would not send it: its label needs a hostname, and neither nobatch nor maxparallel 0";

export async function main(args: Arguments): Promise<ExitCode> {
  const opened = await openQueue(args, { create: true });
  const { config, state } = opened;
  try {
    if (!config || !state) throw args.misuse("name the configuration with -c feeds.toml");
    const sources = config.sources.filter((source) => source.type === "diablo");
    if (sources.length === 0)
      throw new UserError(EXIT.config, `${config.file} has no source of type "diablo"`);
    const sent = batchLabels(args, sources);
    const handBack = new HandBack(args, opened, "dspoolout");
    await handBack.begin(config, state);

    for (const peer of await knownPeers(args, opened)) {
      if (!(await handBack.hasEntries(peer))) continue;
      const configured = [...config.peerKeys.keys()];
      const source = sources.find(({ peers = configured }) => peers.includes(peer));
      const lines = new ExportedLines(undefined, "Diablo");
      if (!source) handBack.keep(peer, "Diablo does not feed it");
      else if (sent?.includes(peer) === false) handBack.keep(peer, NOT_SENT);
      else await handBack.handOver(peer, lines, (fill) => store(handBack, source.path, peer, fill));
    }
    // dnewslink will remove files that these marks know. Should newspump come back, that must not count as a gap.
    const marks = sources.flatMap(({ path }) =>
      state.queue.marks.list(diabloPrefix(CONFIGURED, path), Infinity),
    );
    await state.queue.append(marksOnly(marks.map(([key]) => [key, undefined])));
    return handBack.finish();
  } finally {
    await state?.close();
  }
}

/** The labels whose rotated files dspoolout sends, or undefined if diablo.config is not found. */
function batchLabels(args: Arguments, sources: readonly DiabloSourceConfig[]): string[] | undefined {
  const ofDicmd = sources
    .flatMap(({ dicmd = [] }) => dicmd)
    .find((word) => /^-C./.test(word))
    ?.slice(2);
  const file = args.operands[0] ?? ofDicmd ?? usualConfig();
  if (args.operands.length > 0 || existsSync(file)) return fromDiablo(resolve(file)).batchLabels;
  warn(`there is no ${file}, so see for yourself that dspoolout has a hostname for each label`);
  return undefined;
}

async function store(handBack: HandBack, directory: string, label: string, fill: Fill): Promise<string> {
  const temporary = join(directory, `.${label}.newspump`);
  try {
    await replaceFile(temporary, fill, { mode: 0o644 });
    const rotated = (): number[] => filesByLabel(readdirSync(directory)).get(label)?.rotated ?? [];
    const file = await handBack.waitFor(() => addRotated(directory, label, temporary, rotated()));
    if (file === undefined)
      throw new UserError(EXIT.workRemains, `dspoolout is at work on ${label}; run this again`);
    syncDirectory(directory);
    return file;
  } finally {
    rmSync(temporary, { force: true });
  }
}
