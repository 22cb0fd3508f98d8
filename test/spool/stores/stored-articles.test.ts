// What real innd stored, when that is large or has odd line ends.
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newspump, send } from "../../support/cli.ts";
import { article, idOf, put, scratch, spoolOf, wire } from "../../support/files.ts";
import { innSite, offerStartTls } from "../../support/inn.ts";
import { BEYOND_BUFFERS, digests, longBody } from "../../support/large.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { freePort, launch, listening } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

const ODD = [
  "bare\nLF\n.dot\r\n",
  "CR CR LF\r\r\nbare\rCR\r\n",
  "one\n.\r\nQUIT\r\ntwo\n.\nthree\r\n.\nfour\r\n",
  "\r\n..stuffed\r\n",
];
const LONG = wire(longBody(2_500_000)).slice(0, -3);
/** Each odd body is in a small article and in a large one. */
const BLOCKS = new Map(
  [...ODD, ...ODD.map((body) => LONG + body)].map((body, place) => [
    idOf(place + 1),
    `${wire(article(place + 1, {}, "")).slice(0, -3)}${body}.\r\n`,
  ]),
);

/** By a plain socket, so that innd gets these very bytes. */
async function store(site, blocks) {
  const socket = connect(site.port, "127.0.0.1");
  let replies = "";
  socket.on("data", (text) => {
    replies += text;
  });
  socket.write(
    `MODE STREAM\r\n${[...blocks].map(([id, block]) => `TAKETHIS ${id}\r\n${block}`).join("")}QUIT\r\n`,
    "latin1",
  );
  await once(socket, "close");
  expect(replies.match(/^239/gm)).toHaveLength(blocks.size);
}

const safe = (articles) =>
  digests([...articles].map(([id, block]) => [id, block.replace(/(?<=\n)\.(?=\r?\n.)/gs, "..")]));
const listOf = (lines) => put(join(scratch(), "list"), `${lines.join("\n")}\n`);

async function sent(...args) {
  const peer = await startPeer();
  expect((await send(peer, ...args)).code).toBe(0);
  return digests(peer.articles);
}

describeWith(["INN", "openssl"], "articles that innd stored", () => {
  test.each([
    ["tradspool", "true"],
    ["tradspool", "false"],
    ["timehash", "true"],
    ["timehash", "false"],
    ["timecaf", "true"],
    ["timecaf", "false"],
    ["cnfs", "true"],
    ["cnfs", "false"],
  ])("in %s (wireformat: %s) go out as sm -R has them, but for a lone dot", async (method, WIREFORMAT) => {
    const site = await (await innSite(method, { WIREFORMAT })).start();
    await store(site, BLOCKS);
    const [lines, stored] = [await site.lines(), await site.articles()];
    expect([stored.size, stored.get(idOf(2))]).toEqual([8, expect.stringContaining("\r\r\n")]);
    expect(await sent(listOf(lines), "--inn-conf", site.conf)).toEqual(safe(stored));
    if (method !== "tradspool") return;
    const paths = lines.map((line, place) => `misc/test/${place + 1} ${line.split(" ")[1]}`);
    expect(await sent(listOf(paths), "--inn-conf", site.conf)).toEqual(safe(stored));
    if (WIREFORMAT === "true") expect(await sent(join(site.directory, "articles"))).toEqual(safe(stored));
  });

  test("a buffer that wraps while its article is being sent leaves that unfinished and missing", async () => {
    const site = await (await innSite("cnfs", { CYCBUFF_KB: "24000" })).start();
    const body = longBody(BEYOND_BUFFERS);
    await store(site, new Map([[idOf(1), wire(article(1, {}, body))]]));
    const peer = await startPeer({
      command: (verb, _, { socket }) => void (verb === "TAKETHIS" && socket.pause()),
    });
    const sending = send(peer, listOf(await site.lines()), "--inn-conf", site.conf);
    await until(() => peer.count("TAKETHIS") === 1);
    await store(site, new Map([[idOf(2), wire(article(2, {}, `Another\n${body}`))]]));
    peer.sessions[0].socket.resume();
    const { code, books } = await sending;
    expect([code, books.missing, peer.bodies]).toEqual([0, 1, []]);
  });

  test("large ones are fetched from nnrpd, and fed to it, under STARTTLS and COMPRESS", async () => {
    const site = await innSite("cnfs", { READERS: "true" });
    const own = await offerStartTls(site);
    site.add("inn.conf", "localmaxartsize: 0\n");
    await store(await site.start(), BLOCKS);
    const port = await freePort();
    launch(site.command("nnrpd", "-D", "-f", "-b", "127.0.0.1", "-p", port));
    await listening(port);
    const url = `nntp://127.0.0.1:${port}`;

    const [peer, XDG_STATE_HOME] = [await startPeer(), scratch()];
    const from = [url, "--groups", "misc.*", "--from-starttls", "--from-tls-ca", own.cert, "--from-compress"];
    const { code, stderr } = await newspump(["send", "--to", peer.url, ...from], { env: { XDG_STATE_HOME } });
    expect(code, stderr).toBe(0);
    expect([digests(peer.articles), readdirSync(`${XDG_STATE_HOME}/newspump`)]).toEqual([
      safe(await site.articles()),
      [],
    ]);

    const { list, expected } = spoolOf(1, () => article(9, {}, longBody(3_000_000)));
    put(list, "spool/1\n");
    expect((await send({ url }, list, "--starttls", ...own.flags, "--compress")).books.accepted).toBe(1);
    // nnrpd adds headers.
    const bodyOf = (block) => block.slice(block.indexOf("\r\n\r\n"));
    expect(bodyOf((await site.articles()).get(idOf(9))) === bodyOf(expected.get(idOf(1)))).toBe(true);
  });
});
