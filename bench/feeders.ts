// The command line of each feeder, for a run that is ready to go.
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Corpus, writeList } from "./corpora.ts";
import { freshDirectory, INN_LAB, NEWSPUMP, ROOT } from "./lab.ts";
import type { Tuning, Workload } from "./workloads.ts";

export type Feeder = (
  workload: Pick<Workload, "input" | "receiver" | "checks">,
  corpus: Corpus,
  ports: number[],
) => string[];

function scratch(): string {
  const directory = freshDirectory("run");
  chmodSync(directory, 0o777);
  return directory;
}

export const peerName = (place: number): string => `p${place}`;

/** A feeds.toml with only peers, and whatever is in `more`. */
export function writeConfig(directory: string, ports: number[], more: string = ""): string {
  const peers = ports.map((port, place) => `[peers.${peerName(place)}]\nurl = "127.0.0.1:${port}"\n`);
  writeFileSync(join(directory, "feeds.toml"), [more, ...peers].join("\n"));
  return join(directory, "feeds.toml");
}

export const newspump: Feeder = ({ input, receiver, checks }, { spool, site, lines }, ports) => {
  const directory = scratch();
  const innConf = ["--inn-conf", join(site, "etc/inn.conf")];
  if (input === "channel") return [...NEWSPUMP, "channel", "-c", writeConfig(directory, ports), ...innConf];
  const tls = receiver === "tls";
  const peers = ports.flatMap((port) => ["--to", `${tls ? "nntps" : "nntp"}://127.0.0.1:${port}`]);
  const source =
    input === "directory" ? [spool] : ["--spool-root", spool, writeList(join(directory, "list"), lines)];
  const trust = tls ? ["--tls-ca", join(ROOT, "tls/server.pem")] : [];
  return [
    ...NEWSPUMP,
    "send",
    "--state",
    join(directory, "state"),
    ...peers,
    ...trust,
    ...(checks ? ["--mode", "check"] : []),
    ...innConf,
    ...source,
  ];
};

export function innfeed([connections, window]: Tuning): Feeder {
  return ({ input, checks }, { spool, site, lines }, ports) => {
    const directory = scratch();
    const settings = {
      "news-spool": spool,
      "backlog-directory": directory,
      "initial-sleep": 0,
      "use-mmap": false,
      "dynamic-method": 0,
      "initial-connections": connections,
      "max-connections": connections,
      "max-queue-size": window,
      ...(checks && { "no-check-high": "100.0", "no-check-low": "100.0" }),
      // Otherwise it spools a channel's lines to disk, and reads them a minute later.
      ...(input === "channel" && { "host-queue-highwater": lines.length }),
    };
    const peers = ports.map(
      (port, place) => `peer ${peerName(place)} {\n ip-name: 127.0.0.1\n port-number: ${port}\n}\n`,
    );
    const file = join(directory, "innfeed.conf");
    writeFileSync(
      file,
      Object.entries(settings)
        .map(([key, value]) => `${key}: ${value}\n`)
        .join("") + peers.join(""),
    );
    if (input === "channel") return [INN_LAB, "run", site, "innfeed", "-c", file];
    for (const place of ports.keys()) writeList(join(directory, `${peerName(place)}.input`), lines);
    return [INN_LAB, "run", site, "innfeed", "-x", "-c", file];
  };
}

export const innxmit: Feeder = (_, { spool, site, lines }, [port]) => {
  const absolute = lines.map((line) => (line.startsWith("@") ? line : `${spool}/${line}`));
  return [
    INN_LAB,
    "run",
    site,
    "innxmit",
    "-P",
    String(port),
    "127.0.0.1",
    writeList(join(scratch(), "batch"), absolute),
  ];
};

export const bare: Feeder = (_, { lines }, ports) => [
  join(ROOT, "bare"),
  writeList(join(scratch(), "list"), lines),
  ...ports.map(String),
];
