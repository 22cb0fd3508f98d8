// The last step of a login: agrees with the server on streaming or IHAVE, and on a header-only feed.

import { LinkError } from "../../link/link-error.ts";
import type { Login } from "../../link/login.ts";
import { CODE } from "../../nntp/codes.ts";
import type { Way } from "../control/fallback.ts";
import type { PeerSettings } from "../settings.ts";

export async function negotiate(
  login: Login,
  settings: PeerSettings,
  from: Way,
  dryRun: boolean,
): Promise<Way> {
  if (settings.headersOnly) {
    const { code, line } = await login.ask("MODE HEADFEED");
    if (code !== CODE.headfeedPermitted) {
      throw new LinkError(
        "protocol",
        `the server takes no header-only feed: ${login.connection.quote(line)}`,
        true,
      );
    }
  }
  const way = await bestWay(login, settings.mode === "ihave" ? "ihave" : from);
  if (way === "ihave" && dryRun)
    throw new LinkError("protocol", "a dry run needs CHECK, and the server does not stream", true);
  return way;
}

/** RFC 4644, 2.3 and 2.5.1: streaming needs the capability or a 203. */
async function bestWay(login: Login, from: Way): Promise<Way> {
  if (from === "ihave") return "ihave";
  if (from === "capabilities" && login.capabilities?.has("STREAMING")) return "capabilities";
  return (await login.ask("MODE STREAM")).code === CODE.streamingPermitted ? "modeStream" : "ihave";
}
