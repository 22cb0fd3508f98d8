import { type ChildProcessByStdio, spawn } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import { sleep } from "../base/clock.ts";
import { cause } from "../base/errors.ts";
import { printable } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";

/**
 * Sends lines to syslog as news.notice, under another program's name. Node cannot write to a Unix
 * datagram socket, so logger(1) does. Resolves to what went wrong, if anything did.
 */
export async function syslog(
  program: string,
  lines: readonly string[],
  socket?: string,
): Promise<string | undefined> {
  const args = ["-p", "news.notice", "-t", `${program}[${process.pid}]`, ...(socket ? ["-u", socket] : [])];
  const logger: ChildProcessByStdio<Writable, null, Readable> = spawn("logger", args, {
    stdio: ["pipe", "ignore", "pipe"],
  });
  const ended = new AbortController();
  let complaint = "";
  logger.on("error", (error) => {
    complaint = `cannot run logger: ${cause(error)}`;
  });
  logger.stderr?.on("data", (text: Buffer) => {
    complaint ||= text.toString().trim();
  });
  logger.on("close", () => ended.abort());
  logger.stdin?.on("error", () => {}).end(lines.map((line) => `${printable(line)}\n`).join(""));
  await sleep(2 * SECOND, ended.signal);
  if (!ended.signal.aborted && logger.kill()) return "logger did not finish";
  return complaint || undefined;
}
