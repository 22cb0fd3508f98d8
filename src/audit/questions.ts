// The two ways to ask a peer about many articles without sending it any: STAT says whether it has one, and CHECK
// whether it would take one.

import type { Octets } from "../base/octets.ts";
import { negotiate } from "../feed/session/negotiate.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { dialTcp } from "../link/dial.ts";
import { LinkError } from "../link/link-error.ts";
import { Login } from "../link/login.ts";
import { refusal } from "../link/refusal.ts";
import { CODE } from "../nntp/codes.ts";
import { replyMessageId } from "../nntp/reply-parser.ts";
import { askFor } from "./ask-for.ts";

/** No server has this, so its answer shows only whether it understands STAT. */
const NO_ARTICLE = "<newspump-audit@unknown.invalid>";

export type Wish = "wanted" | "unwanted" | "deferred";

const WISHES: Partial<Record<number, Wish>> = {
  [CODE.checkWanted]: "wanted",
  [CODE.checkNotWanted]: "unwanted",
  [CODE.takethisRejected]: "unwanted",
  [CODE.syntaxError]: "unwanted",
  [CODE.checkLater]: "deferred",
};

/** One connection. `ask` pipelines its questions, and throws a LinkError if one gets no fitting answer. */
export interface Questions<Answer> {
  ask(ids: readonly Octets[]): Promise<Answer[]>;
  close(): Promise<void>;
}

function questions<Answer>(login: Login, askOne: (id: Octets) => Promise<Answer>): Questions<Answer> {
  return { ask: (ids) => Promise.all(ids.map(askOne)), close: () => login.connection.quit() };
}

/** Undefined if the peer lets us in and answers no STAT. innd does so to a feeder, and others only to a reader. */
export async function byStat(
  { link }: PeerSettings,
  signal: AbortSignal,
): Promise<Questions<boolean> | undefined> {
  for (const readerMode of [false, true]) {
    const login = new Login(link, { dial: dialTcp, signal, readerMode });
    let letIn = readerMode;
    try {
      await login.run(() => {
        letIn = true;
        return askFor(login, link, NO_ARTICLE, "STAT");
      });
      return questions(login, async (id) => (await askFor(login, link, id, "STAT")) !== undefined);
    } catch (error) {
      if (!(error instanceof LinkError) || !letIn || signal.aborted) throw error;
    }
  }
  return undefined;
}

/** Undefined if the peer does not stream. */
export async function byCheck(
  settings: PeerSettings,
  signal: AbortSignal,
): Promise<Questions<Wish> | undefined> {
  const login = new Login(settings.link, { dial: dialTcp, signal });
  const method = await login.run(() => negotiate(login, { ...settings, mode: "check" }, "streaming", false));
  if (method === "ihave") return void (await login.connection.quit());
  return questions(login, async (id) => {
    const reply = await login.ask(`CHECK ${id}`);
    const wish = WISHES[reply.code];
    if (wish && (replyMessageId(reply.line) ?? id) === id) return wish;
    throw login.connection.close(refusal(login.connection, settings.link, reply));
  });
}
