// The files that hold a channel's lines while the channel cannot.
import { appendFileSync, readFileSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { type InnConf, logicalLines } from "../spool/inn/inn-conf.ts";

/** Where a channel that could not start has put what it was sent. */
export function rescueFile(inn: InnConf, configFile: string): string {
  return join(inn.outgoing, `newspump-${basename(configFile)}.unsent`);
}

/** Where innd spools for the channels of newsfeeds that run newspump with this configuration. */
export function spillFiles(inn: InnConf, configFile: string): string[] {
  let text: string;
  try {
    text = readFileSync(join(inn.etc, "newsfeeds"), "utf8");
  } catch {
    return [];
  }
  const channels = logicalLines(text)
    .map((line) => line.split(":"))
    .map(([site = "", , flags = "", ...command]) => ({
      site: site.split("/")[0] ?? "",
      flags: flags.split(","),
      command: command.join(":"),
    }))
    .filter(({ flags }) => flags.includes("Tc") || flags.includes("Tx"));
  const exact = channels.filter(({ command }) => command.split(/[\s=]+/).includes(configFile));
  // One that names another configuration is another instance's.
  const likely = channels.filter(
    ({ site, command }) => /newspump/.test(site + command) && !/(\s-c|--config)[\s=]*\//.test(command),
  );
  return (exact.length > 0 ? exact : likely).map(({ site, flags }) => {
    const file = resolve(inn.outgoing, flags.find((flag) => flag.startsWith("F"))?.slice(1) ?? site);
    return statSync(file, { throwIfNoEntry: false })?.isDirectory() ? join(file, "togo") : file;
  });
}

export function startedByInnd(): boolean {
  try {
    return readFileSync(`/proc/${process.ppid}/comm`, "utf8").trim() === "innd";
  } catch {
    return false;
  }
}

/** Whole lines only, since a channel that has started may rename the file between two writes. */
export async function rescue(input: AsyncIterable<Buffer>, file: string): Promise<void> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of input) {
    const bytes = Buffer.concat([rest, chunk]);
    const end = bytes.lastIndexOf(10) + 1;
    appendFileSync(file, bytes.subarray(0, end));
    rest = bytes.subarray(end);
  }
}
