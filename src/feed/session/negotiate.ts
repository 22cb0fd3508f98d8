// The last step of a login: agrees with the server on streaming or IHAVE, and on a header-only feed.

import { LinkError } from "../../link/link-error.ts";
import type { Login } from "../../link/login.ts";
import { CODE } from "../../nntp/codes.ts";
import type { Method } from "../control/fallback.ts";
import type { PeerSettings } from "../settings.ts";

export async function negotiate(
  login: Login,
  settings: PeerSettings,
  from: Method,
  dryRun: boolean,
): Promise<Method> {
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
  const method = await bestMethod(login, settings.mode === "ihave" ? "ihave" : from);
  if (method === "ihave" && dryRun)
    throw new LinkError("protocol", "a dry run needs CHECK, and the server does not stream", true);
  return method;
}

/**
 * For a server that does not stream. public-inbox and sn say 435 to every IHAVE, as if they had the article, so that
 * alone would never show it. One that offers a login may take a feed after that.
 */
export function isForReaders({ capabilities, greeting }: Login): boolean {
  if (!capabilities) return greeting.includes("(sn version ");
  return capabilities.has("READER") && !capabilities.has("IHAVE") && !capabilities.has("AUTHINFO", "USER");
}

/** RFC 4644, 2.3 and 2.5.1: streaming needs the capability or a 203. */
async function bestMethod(login: Login, from: Method): Promise<Method> {
  if (from === "ihave") return "ihave";
  if (from === "streaming" && login.capabilities?.has("STREAMING")) return "streaming";
  return (await login.ask("MODE STREAM")).code === CODE.streamingPermitted ? "mode-stream" : "ihave";
}
