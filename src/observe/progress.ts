// Progress while a backfill runs: a bar for each peer on a terminal, and otherwise a log line now and then.

import type { SingleBar } from "cli-progress";
import { printable } from "../base/octets.ts";
import { formatCount, formatDuration, formatSize, SECOND } from "../base/units.ts";
import type { Engine } from "../feed/engine.ts";
import type { LiveStatus } from "./live-status.ts";
import type { Logger } from "./logger.ts";
import type { PeerStatus } from "./peer-status.ts";

/** How often the bars are drawn. */
const REDRAW = SECOND / 5;
/** How often progress is logged without a terminal. */
const LOG_INTERVAL = 10 * SECOND;

/** Returns a function that ends it. `scanning` tells whether the total may still grow. */
export async function showProgress(
  { engine, live }: { engine: Engine; live: LiveStatus },
  logger: Logger,
  bars: boolean,
  scanning: () => boolean,
): Promise<() => void> {
  const before = new Map(
    (await live.peers()).map(({ name, account }) => [name, account.entries - account.pending]),
  );
  const every = (
    interval: number,
    show: (peer: PeerStatus, done: number, total: number, text: string) => void,
  ): NodeJS.Timeout =>
    setInterval(async () => {
      for (const peer of await live.peers().catch(() => [])) {
        const total = peer.account.entries - (before.get(peer.name) ?? 0);
        const done = total - peer.account.pending;
        if (peer.state !== "unconfigured") show(peer, done, total, describe(peer, done, total, scanning()));
      }
    }, interval);

  if (!bars) {
    const timer = every(LOG_INTERVAL, ({ name }, done, total, text) =>
      logger.log.info(text, { peer: name, done, total }),
    );
    return () => clearInterval(timer);
  }

  const { MultiBar, Presets } = (await import("cli-progress")).default;
  const options = {
    format: "{name} {bar} {text}",
    barsize: 12,
    clearOnComplete: true,
    forceRedraw: true,
    linewrap: true,
  };
  const display = new MultiBar(
    { ...options, fps: SECOND / REDRAW, gracefulExit: false },
    Presets.shades_classic,
  );
  const width = Math.max(...engine.settings.map(({ name }) => name.length));
  const rows = new Map<string, SingleBar>(
    engine.settings.map(({ name }) => [
      name,
      display.create(1, 0, { name: printable(name).padEnd(width), text: "connecting" }),
    ]),
  );
  logger.divert = (line) => display.log(line);
  const timer = every(REDRAW, ({ name }, done, total, text) => {
    rows.get(name)?.setTotal(Math.max(1, total));
    rows.get(name)?.update(done, { text: printable(text) });
  });
  return () => {
    clearInterval(timer);
    // Lines that were logged since the last redraw are printed by this one.
    display.update();
    display.stop();
    logger.divert = undefined;
  };
}

function describe(
  { state, mode, rate, byteRate, health }: PeerStatus,
  done: number,
  total: number,
  scanning: boolean,
): string {
  const count = `${formatCount(done)}/${formatCount(total)}${scanning ? "+" : ""}`;
  if (done === total && !scanning) return `${count} done`;
  // Deferrals have no message of their own, as an outage has.
  const why = health.cause === "deferrals" ? `: ${health.detail}` : "";
  if (state !== "feeding") return `${count} ${state === "idle" ? "waiting" : state}${why}`;
  const left = rate > 0 && !scanning ? ` ${formatDuration((SECOND * (total - done)) / rate)} left` : "";
  return `${count} ${formatCount(rate)}/s ${formatSize(byteRate)}/s ${mode ?? ""}${left}`;
}
