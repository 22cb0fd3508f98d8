// Asks a server whether it has an article.

import { isStrictId } from "../article/flaws.ts";
import { MAX_HEADER_BYTES } from "../article/headers.ts";
import type { Octets } from "../base/octets.ts";
import type { Login } from "../link/login.ts";
import { refusal } from "../link/refusal.ts";
import type { LinkSettings } from "../link/settings.ts";
import { CODE } from "../nntp/codes.ts";
import { type Reply, replyMessageId } from "../nntp/reply-parser.ts";

/** Undefined if it has not. Any other answer closes the connection, and throws a LinkError. */
export async function askFor(
  login: Login,
  link: LinkSettings,
  id: Octets,
  command: "STAT" | "HEAD",
): Promise<Reply | undefined> {
  const reply = await login.ask(`${command} ${id}`, { block: [CODE.headFollows, 2 * MAX_HEADER_BYTES] });
  const named = replyMessageId(reply.line.replace(/^(\d{3}) +\d+/, "$1")) ?? id;
  if (reply.code === (command === "STAT" ? CODE.articleExists : CODE.headFollows) && named === id)
    return reply;
  if (reply.code === CODE.noSuchArticle || (reply.code === CODE.syntaxError && !isStrictId(id)))
    return undefined;
  throw login.connection.close(refusal(login.connection, link, reply));
}
