// Metrics for a process that Prometheus cannot scrape. A failure here is logged and stops nothing.

import { chmod, rename, rm, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { cause } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { clamp, SECOND } from "../base/units.ts";
import type { MetricsConfig } from "../config/config.ts";

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8";
/** For all attempts together. */
const PUSH_TIME = 3 * SECOND;

export async function publishMetrics(
  text: string,
  config: MetricsConfig,
  log: Log,
  timeLeft: number = PUSH_TIME,
): Promise<void> {
  const { textfile, pushgateway } = config;
  await Promise.all([
    textfile &&
      writeAtomically(textfile, text).catch((error) => log.warn(`cannot write ${textfile}: ${cause(error)}`)),
    pushgateway &&
      push(new URL(pushgateway), text, config, clamp(timeLeft, SECOND, PUSH_TIME)).catch((error) =>
        log.warn(`cannot push metrics to ${new URL(pushgateway).origin}: ${cause(error)}`),
      ),
  ]);
}

async function writeAtomically(file: string, text: string): Promise<void> {
  // node_exporter reads only names that end in .prom.
  const temporary = `${file}.${process.pid}.tmp`;
  try {
    await writeFile(temporary, text);
    // Whatever the umask: node_exporter runs as another user.
    await chmod(temporary, 0o644);
    await rename(temporary, file);
  } finally {
    await rm(temporary, { force: true }).catch(() => {});
  }
}

/** A PUT replaces the whole group, so that the series of a peer that was removed go too. */
async function push(
  base: URL,
  text: string,
  { job = "newspump", instance = hostname() }: MetricsConfig,
  time: number,
): Promise<void> {
  const { Agent, RetryAgent, request } = await import("undici");
  const group = Object.entries({ job, instance }).map(([label, value]) =>
    // A slash cannot be percent-encoded for the Pushgateway.
    /^\w[\w.:-]*$/.test(value)
      ? `${label}/${value}`
      : `${label}@base64/${Buffer.from(value).toString("base64url")}`,
  );
  const prefix = base.pathname.replace(/\/$/, "");
  const path = prefix.includes("/metrics/job") ? prefix : `${prefix}/metrics/${group.join("/")}`;
  const credentials = `${decodeURIComponent(base.username)}:${decodeURIComponent(base.password)}`;
  const dispatcher = new RetryAgent(new Agent({ connectTimeout: PUSH_TIME }), {
    maxRetries: 2,
    minTimeout: 100,
    maxTimeout: SECOND,
    retryAfter: false,
  });
  try {
    const { statusCode, body } = await request(base.origin + path, {
      method: "PUT",
      body: text,
      headers: {
        "content-type": CONTENT_TYPE,
        ...(base.username && { authorization: `Basic ${Buffer.from(credentials).toString("base64")}` }),
      },
      dispatcher,
      signal: AbortSignal.timeout(Math.ceil(time)),
    });
    if (statusCode < 300) return await body.dump();
    const { value = "" } = await body[Symbol.asyncIterator]().next();
    throw new Error(`it answered ${statusCode} ${String(value).slice(0, 200).trim()}`);
  } finally {
    void dispatcher.destroy();
  }
}
