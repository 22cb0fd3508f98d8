// A fetch from the brokers that does not end as it should.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { configure, LIST_SOURCE } from "../../support/cli.ts";
import { spoolOf } from "../../support/files.ts";
import { brokers } from "../../support/nats.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { run } from "../../support/site.ts";
import { sleep } from "../../support/wait.ts";

const EXPIRED = /HMSG [^\r]*\r\nNATS\/1\.0 408 [\s\S]*?\r\n\r\n\r\n/;

/** Runs through a relay that edits the first notice of an expired fetch. The peer answers only well after that. */
async function runWith(edit) {
  const { urls, section } = await brokers(1);
  const { hostname, port } = new URL(urls[0]);
  const events = new EventTarget();
  const noticed = once(events, "edited").then(() => sleep(4000));
  let edited = false;
  const relay = createServer((near) => {
    const far = connect(Number(port), hostname).on("error", () => near.destroy());
    near.on("error", () => far.destroy()).pipe(far);
    far.setEncoding("latin1").on("data", (text) => {
      const first = !edited && EXPIRED.test(text);
      edited ||= first;
      if (first) events.dispatchEvent(new Event("edited"));
      near.write(first ? text.replace(EXPIRED, edit) : text, "latin1");
    });
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  const peer = await startPeer({
    command(verb, id, session) {
      if (verb !== "CHECK") return undefined;
      void noticed.then(() => session.send(`238 ${id}`));
      return false;
    },
  });
  const queue = section.replace(`:${port}`, `:${relay.address().port}`);
  return run(configure(spoolOf(1).directory, { peer: [peer, 'mode = "check"'] }, queue + LIST_SOURCE));
}

describeWith(["nats-server"], "a fetch from the brokers", () => {
  test("that expires without notice is no trouble", async () => {
    expect(await runWith(() => "")).toMatchObject({ code: 0, stderr: "", books: { accepted: 1 } });
  });

  test("that fails once ends a run with its cause, though the brokers answer again", async () => {
    const { code, stderr } = await runWith((notice) => notice.replace(" 408 ", " 400 "));
    expect([code, stderr]).toEqual([75, expect.stringContaining("cannot use the broker")]);
  });
});
