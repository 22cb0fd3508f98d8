// The command line of each feeder, with the files that it needs for one run.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Corpus, writeList } from "./corpora.ts";
import { keyLines } from "./innd.ts";
import { ADDRESSES, emptyDirectory, INN_LAB, PORT, SCRATCH } from "./lab.ts";

/** A built checkout of newspump, and how it is run. */
export interface Contestant {
  name: string;
  /** Up to the name of a command. */
  command: string[];
}

export type Tuning = readonly [connections: number, window: number];

/** A feeder is given `articles` as its backlog. */
export interface Job extends Pick<Corpus, "spool" | "site" | "articles"> {
  peers?: number;
  /** Without it, the feeder gets a list and exits at its end. innfeed gets a list in place of a directory. */
  input?: "directory" | "channel";
  /** For newspump's channel. */
  maxConnections?: number;
}

export const peerName = (place: number): string => `p${place}`;

const runDirectory = (): string => emptyDirectory(join(SCRATCH, "run"));
const portsOf = ({ peers = 1 }: Job): number[] => Array.from({ length: peers }, (_, place) => PORT + place);

export function newspump({ command }: Contestant, job: Job): string[] {
  const directory = runDirectory();
  const list = (): string => writeList(join(directory, "list"), job.articles);
  const innConf = ["--inn-conf", join(job.site, "etc/inn.conf")];
  if (job.input === "channel") {
    const config = join(directory, "feeds.toml");
    const lines = [
      `[[sources]]\ntype = "batch"\npath = "${list()}"\nspool_root = "${job.spool}"`,
      `[peers.${peerName(0)}]\nurl = "${ADDRESSES.far}:${PORT}"`,
      job.maxConnections ? `max_connections = ${job.maxConnections}\n` : "",
    ];
    writeFileSync(config, lines.join("\n"));
    return [...command, "channel", "-c", config, ...innConf];
  }
  const peers = portsOf(job).flatMap((port) => ["--to", `${ADDRESSES.far}:${port}`]);
  const source = job.input === "directory" ? [job.spool] : ["--spool-root", job.spool, list()];
  return [...command, "send", "--state", join(directory, "state"), ...peers, ...innConf, ...source];
}

export function innfeed([connections, window]: Tuning, job: Job): string[] {
  const directory = runDirectory();
  const settings = keyLines({
    "news-spool": job.spool,
    "backlog-directory": directory,
    "pid-file": join(directory, "innfeed.pid"),
    "log-file": join(directory, "innfeed.log"),
    "status-file": join(directory, "innfeed.status"),
    "initial-sleep": 0,
    "use-mmap": false,
    "dynamic-method": 0,
    "initial-connections": connections,
    "max-connections": connections,
    "max-queue-size": window,
  });
  const peers = portsOf(job).map((port, place) => {
    writeList(join(directory, `${peerName(place)}.input`), job.articles);
    return `peer ${peerName(place)} {\n${keyLines({ "ip-name": ADDRESSES.far, "port-number": port })}}\n`;
  });
  const config = join(directory, "innfeed.conf");
  writeFileSync(config, settings + peers.join(""));
  return [INN_LAB, "run", job.site, "innfeed", ...(job.input === "channel" ? [] : ["-x"]), "-c", config];
}

export function bare(job: Job): string[] {
  const list = writeList(join(runDirectory(), "list"), job.articles);
  return [join(SCRATCH, "bare"), list, ADDRESSES.far, ...portsOf(job).map(String)];
}
