// Has innd flush a site: close its file or channel, and open it anew.

import { execFile } from "node:child_process";
import { cause } from "../../base/errors.ts";
import { SECOND } from "../../base/units.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";

/** How long ctlinnd waits for innd. */
const FLUSH_SECONDS = 30;

/** "stopped" means that innd is not running. */
export function flushSite(
  inn: InnConf,
  site: string,
  onFailure: (message: string) => void,
): Promise<"done" | "stopped" | "failed"> {
  const options = { env: { ...process.env, INNCONF: inn.file }, timeout: 2 * FLUSH_SECONDS * SECOND };
  return new Promise((resolve) => {
    execFile(
      `${inn.bin}/ctlinnd`,
      ["-s", "-t", String(FLUSH_SECONDS), "flush", site],
      options,
      (error, stdout, stderr) => {
        const stopped = /No innd\.pid file|dead server|did server die/i.test(stderr);
        if (error && !stopped)
          onFailure(`ctlinnd flush ${site} failed: ${(stderr + stdout).trim() || cause(error)}`);
        resolve(!error ? "done" : stopped ? "stopped" : "failed");
      },
    );
  });
}
