import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { Duplex, Transform } from "node:stream";
import { TLSSocket } from "node:tls";
import { constants, createDeflateRaw, createInflateRaw } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { send } from "../support/cli.ts";
import { article, filler, spoolOf } from "../support/files.ts";
import { describeWith } from "../support/needs.ts";
import { NntpServer } from "../support/nntp-server.ts";
import { certificate } from "../support/tls.ts";

/** Text that compression shrinks by only a quarter. */
const noise = (bytes) =>
  `${createHash("shake128", { outputLength: 0.75 * bytes })
    .digest("base64")
    .replace(/.{99}/g, "$&\n")}\n`;

/**
 * A peer that reads `rate` bytes a second. `buffer` bytes may wait before it, as in a proxy.
 * With `stopsAt`, its first connection stops reading there for good.
 */
async function slowPeer({ rate, buffer = 16_384, stopsAt = Infinity, tls, compress }) {
  const paced = (stream, limit) => {
    let read = 0;
    const pace = (chunk, _, done) => {
      read += chunk.length;
      if (read < limit) setTimeout(done, (1000 * chunk.length) / rate, null, chunk);
    };
    return stream.pipe(new Transform({ writableHighWaterMark: buffer, transform: pace }));
  };
  const command = (verb, _, session) => {
    if (verb === "CAPABILITIES") return "101\r\nSTREAMING\r\nCOMPRESS DEFLATE\r\n.";
    if (verb !== (compress ? "COMPRESS" : "CHECK")) return undefined;
    const { socket } = session;
    if (compress) session.send("206 compressing");
    const writable = compress ? createDeflateRaw({ flush: constants.Z_SYNC_FLUSH }) : socket;
    if (compress) writable.pipe(socket);
    const readable = compress ? socket.pipe(createInflateRaw().on("error", () => {})) : socket;
    session.use(
      Duplex.from({ readable: paced(readable, session.number === 1 ? stopsAt : Infinity), writable }),
    );
    return compress ? false : undefined;
  };
  const peer = new NntpServer({ command });
  const keys = tls && { isServer: true, cert: readFileSync(tls.cert), key: readFileSync(tls.key) };
  const server = createServer((socket) => {
    onTestFinished(() => void socket.destroy());
    peer.attach(keys ? new TLSSocket(socket, keys) : socket);
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  peer.url = `${tls ? "nntps" : "nntp"}://127.0.0.1:${server.address().port}`;
  return peer;
}

async function feed(body, options) {
  const { list, expected } = spoolOf(1, (number) => article(number, {}, body));
  const tls = options.tls && (await certificate());
  const peer = await slowPeer({ ...options, tls });
  const flags = [...(tls?.flags ?? []), ...(options.compress ? ["--compress"] : [])];
  const { code, stderr } = await send(peer, list, "--reply-timeout", options.timeout, ...flags);
  expect([code, [...peer.articles.values()][0] === [...expected.values()][0]]).toEqual([0, true]);
  return { connections: peer.sessions.length, stderr };
}

describeWith(["openssl"], "a peer that reads steadily is not cut off", () => {
  // Each takes longer than its timeout to read what the buffers hold.
  test("from the kernel's buffers, from a proxy's, through TLS or through compression", async () => {
    const steady = { rate: 600_000, timeout: "3s" };
    const body = noise(6e6);
    const results = await Promise.all([
      feed(body, steady),
      feed(body, { ...steady, buffer: 8e6 }),
      feed(body, { ...steady, tls: true }),
      feed(body, { ...steady, tls: true, compress: true }),
      feed(filler(6e6), { ...steady, compress: true }),
    ]);
    expect(results.map(({ connections }) => connections)).toEqual([1, 1, 1, 1, 1]);
  });

  test("but one that stops is, whether or not the rest has left our buffers", async () => {
    const stopping = { rate: Infinity, stopsAt: 100_000, timeout: "1s" };
    const results = await Promise.all([
      feed(noise(2e6), { ...stopping, tls: true, compress: true }),
      feed(noise(2e6), { ...stopping, buffer: 8e6 }),
    ]);
    expect(results.map(({ stderr }) => stderr)).toEqual([
      expect.stringContaining("the server has read nothing for 1s"),
      expect.stringContaining("no reply for 2s"),
    ]);
  });
});
