import { NntpServer } from "../../support/nntp-server.ts";

/**
 * A server with a random mix of every misbehaviour. What it thinks of each article never changes,
 * so the right outcome is known: it is `unwanted`, `bad`, has an `odd` id, or must arrive.
 * An `orderly` one answers in turn, and stores no article after one that it has been sent and has put off.
 */
export function randomPeer(dice, ids, orderly) {
  const some = (...shares) => {
    const share = dice.pick(shares);
    return new Set(ids.filter(() => dice.chance(share)));
  };
  const [unwanted, bad, odd] = [some(0, 0, 0.03, 0.5, 0.9), some(0, 0.02, 0.3), some(0, 0, 0.01)];
  const kind = dice.pick(["streaming", "streaming", "streaming", "mode-stream", "ihave", "liar", "touchy"]);
  const quirks = Object.fromEntries(
    ["reorders", "bare", "lf", "relay", "early", "single"].map((name) => [name, dice.chance(0.25)]),
  );
  quirks.reorders &&= !orderly;
  const rate = dice.pick([0, 0.002, 0.02]);
  const trouble = (scale = 1) => !server.calm && dice.chance(rate * scale);

  function disturb(session) {
    if (!trouble()) return undefined;
    return dice.pick([
      () => session.hangUp("400 going down"),
      () => session.hangUp(),
      () =>
        session.hangUp(
          dice.pick(["500 too old", "503 timeout", "480 who?", "483 TLS!", "401 MODE", "403 oops"]),
        ),
      () => Object.assign(session, { mute: true }) && false,
      () => session.send(`${dice.pick([238, 239, 438, 439])} <stray@example.net>`),
      () => session.hangUp("noise"),
    ])();
  }

  function offered(verb, id) {
    if (odd.has(id)) return "501 bad id";
    if (verb === "TAKETHIS") return quirks.early && bad.has(id) ? `439 ${id}` : undefined;
    if (trouble(5)) return verb === "CHECK" ? `431 ${id}` : "436 later";
    if (unwanted.has(id)) return verb === "IHAVE" ? "435 no" : `${quirks.relay ? 439 : 438} ${id}`;
    return undefined;
  }

  const server = new NntpServer({
    greet(session) {
      const busy =
        quirks.single && server.sessions.some((other) => other !== session && other.socket.writable);
      return busy || trouble(10) ? session.hangUp(dice.pick(["400 busy", "502 no"])) : undefined;
    },
    command(verb, id, session) {
      if (verb === "CAPABILITIES" || verb === "MODE") {
        if (kind === "touchy") return session.hangUp();
        return kind === "ihave" || (kind === "mode-stream" && verb !== "MODE") ? "500 what?" : undefined;
      }
      if (verb === "QUIT") return undefined;
      if (kind === "liar" && verb !== "IHAVE") return "500 what?";
      if (verb === "TAKETHIS") return offered(verb, id);
      return (
        (trouble(0.3) ? session.hangUp(verb === "CHECK" ? `239 ${id}` : "235 thanks") : disturb(session)) ??
        offered(verb, id)
      );
    },
    article(id, _block, session) {
      const ihave = session.lastVerb === "IHAVE";
      if (orderly && !ihave && trouble(3)) return session.hangUp();
      if (orderly && !ihave) return bad.has(id) || unwanted.has(id) ? `439 ${id}` : undefined;
      if (trouble(3)) return ihave ? "436 later" : `431 ${id}`;
      return (
        disturb(session) ?? (bad.has(id) || unwanted.has(id) ? (ihave ? "437 no" : `439 ${id}`) : undefined)
      );
    },
    write(text, session) {
      if (session.mute) return;
      const named = /^\d+ <\d/.test(text);
      // Replies that are both out of order and bare could not be told apart by anyone.
      let line =
        named && quirks.bare && !quirks.reorders && dice.chance(0.5) ? text.replace(/ <.*>/, "") : text;
      if (quirks.lf) line = line.replaceAll("\r", "");
      const flush = () =>
        session.socket.writable && session.socket.write(session.held.splice(0).join(""), "latin1");
      session.held ??= [];
      session.held.splice(
        named && quirks.reorders ? dice.upTo(session.held.length) : session.held.length,
        0,
        line,
      );
      if (named && quirks.reorders) queueMicrotask(flush);
      else flush();
    },
  });
  return Object.assign(server, {
    unwanted,
    bad,
    odd,
    latency: dice.pick([0, 1, 25, 200]),
    fragility: dice.pick([0, 0.3, 0.8]),
  });
}
