// `newspump probe`: prints what audit/probe.ts finds out about a peer.

import { type Findings, type ListResult, Probe } from "../../audit/probe.ts";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { formatCount, MINUTE } from "../../base/units.ts";
import { timeout, wildmat } from "../../config/values.ts";
import { dialTcp } from "../../link/dial.ts";
import { CODE } from "../../nntp/codes.ts";
import { Logger } from "../../observe/logger.ts";
import { printJson } from "../../observe/output.ts";
import { formatTable } from "../../observe/text-layout.ts";
import { Stop } from "../../runtime/stop.ts";
import type { Arguments } from "../arguments.ts";
import { linkKeys, loggerSettings, namedConfig, namedPeer, warnOfConfiguredNames } from "../options.ts";

const METHODS = {
  streaming: "streaming (CHECK and TAKETHIS)",
  "mode-stream": "streaming, after MODE STREAM",
  ihave: "IHAVE, one article at a time",
  none: "none: it takes no feed from here",
};

export async function main(args: Arguments): Promise<ExitCode> {
  const stop = new Stop(args.parsed("timeout", timeout) ?? 2 * MINUTE);
  const config = await namedConfig(args);
  const peer = namedPeer(args, args.operands[0] ?? "", linkKeys(args), config);
  if (!config) await warnOfConfiguredNames(args, args.operands);
  const { log } = await Logger.open(loggerSettings(args, "info", false));
  const trace = (direction: string, line: string): void => log.trace(`${direction} ${line}`);
  const probe = new Probe(
    peer,
    { dial: dialTcp, signal: stop.soft, trace },
    args.parsed("groups", wildmat),
    args.has("require-feed"),
  );
  await probe.run();

  const { findings, error } = probe;
  if (args.has("json")) printJson(findings);
  else if (findings.greeting !== null || findings.tls) process.stdout.write(formatTable(rowsOf(findings)));
  if (error)
    log.error(stop.reason === "timeout" ? "the time is up, and the probe is incomplete" : error.message, {
      peer: peer.name,
    });
  const barred =
    args.has("require-feed") &&
    !findings.let_in &&
    (!error || findings.greeting?.startsWith(String(CODE.notPermitted)));
  if (barred) log.error("it would take no feed from here", { peer: peer.name });
  return findings.credentials === "refused" || barred ? EXIT.credentials : error ? EXIT.workRemains : EXIT.ok;
}

function rowsOf(findings: Findings): string[][] {
  const { url, greeting, software, capabilities, tls, credentials, method, lists, error } = findings;
  const { round_trip_seconds: roundTrip, clock_skew_seconds: skew } = findings;
  const certificate = tls && [
    `${tls.protocol}, ${tls.cipher}`,
    `for ${tls.subject}${tls.names && ` (${tls.names})`}`,
    `by ${tls.issuer}, until ${tls.valid_until}`,
    `SHA-256 ${tls.sha256}`,
    tls.problem ? `NOT TRUSTED: ${tls.problem}` : "trusted",
  ];
  const unless = (absent: string): string[] => (error ? [] : [absent]);
  const sections: [string, string[]][] = [
    ["peer", [url]],
    ["greeting", greeting === null ? [] : [greeting]],
    ["software", software === null ? unless("unknown") : [software]],
    ["capabilities", capabilities ?? unless("unsupported")],
    ["TLS", certificate ?? unless("not in use")],
    ["credentials", credentials === null ? [] : [credentials]],
    ["round trip", roundTrip === null ? [] : [`${(1000 * roundTrip).toFixed(1)} ms`]],
    [
      "clock skew",
      skew === null
        ? unless("unknown")
        : [skew === 0 ? "under a second" : `${Math.abs(skew)} s ${skew > 0 ? "ahead" : "behind"}`],
    ],
    ["let in", [findings.let_in ? "yes" : "no"]],
    ["feed method", method === null ? [] : [METHODS[method]]],
    ...Object.entries(lists).map(([name, result]): [string, string[]] => [
      `LIST ${name.toUpperCase()}`,
      listLines(name, result),
    ]),
  ];
  return sections.flatMap(([heading, lines]) =>
    lines.map((line, position) => [position === 0 ? heading : "", line.replaceAll("\t", "  ")]),
  );
}

function listLines(name: string, { supported, keyword, count, lines }: ListResult): string[] {
  if (!supported) return ["unsupported"];
  const fallBack = keyword === name.toUpperCase() ? [] : [`unsupported; from LIST ${keyword}:`];
  const more = count > lines.length ? [`... ${formatCount(count)} in all (--groups picks some)`] : [];
  return [...fallBack, ...(count === 0 ? ["empty"] : lines), ...more];
}
