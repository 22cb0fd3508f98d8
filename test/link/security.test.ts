import { readFileSync } from "node:fs";
import { TLSSocket } from "node:tls";
import { expect, test } from "vitest";
import { newspump, send } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { certificate } from "../support/tls.ts";

const login = (peer, ...flags) =>
  newspump(
    [
      "send",
      "--to",
      peer.url,
      "--username",
      "u",
      "--password-env",
      "P",
      "--patience",
      "0",
      spoolOf(1).list,
      ...flags,
    ],
    { env: { P: "pw" } },
  );

test.each([
  ["does not offer it", () => undefined],
  [
    "refuses it",
    (verb) => ({ CAPABILITIES: "101\r\nSTARTTLS\r\nSTREAMING\r\n.", STARTTLS: "580 not now" })[verb],
  ],
])("with --starttls, a peer that %s gets no password and no article", async (_, command) => {
  const peer = await startPeer({ command });
  const { code, stderr } = await login(peer, "--starttls");
  expect([code, stderr, peer.commands.filter((line) => !/^(CAPABILITIES|STARTTLS)$/.test(line))]).toEqual([
    75,
    expect.stringContaining("STARTTLS"),
    [],
  ]);
});

test.each(["281 welcome", "502 none needed"])(
  "no password follows a user name that got %s",
  async (reply) => {
    const peer = await startPeer({ command: (verb) => (verb === "AUTHINFO" ? reply : undefined) });
    expect((await login(peer)).code).toBe(0);
    expect(peer.commands.slice(0, 3)).toEqual(["CAPABILITIES", "AUTHINFO USER u", "CAPABILITIES"]);
  },
);

test.each([
  ["AUTHINFO", 0, []],
  ["AUTHINFO\r\nSTARTTLS", 75, ["AUTHINFO USER u"]],
])("a peer that lists only %j gets no password", async (listed, exit, sent) => {
  const replies = { CAPABILITIES: `101\r\nSTREAMING\r\n${listed}\r\n.`, AUTHINFO: "483 TLS first" };
  const peer = await startPeer({ command: (verb) => replies[verb] });
  const { code } = await login(peer);
  expect([code, peer.commands.filter((line) => line.startsWith("AUTHINFO"))]).toEqual([exit, sent]);
});

test.each([
  [["--username", "u"], "the server wants a password too, and none is set: 381"],
  [["--username", "u", "--password-env", "P"], "the credentials were refused: 481"],
  [["--username", "u v", "--password-env", "P"], "(not every server keeps white space in them): 481"],
])("a login with %j fails with its likely cause", async (flags, cause) => {
  const command = (verb, rest) =>
    verb === "AUTHINFO" ? (rest.startsWith("USER") ? "381 more" : "481 no") : undefined;
  const { url } = await startPeer({ command });
  const { code, stderr } = await newspump(["send", "--to", url, spoolOf(1).list, ...flags], {
    env: { P: "pw" },
  });
  expect([code, stderr]).toEqual([77, expect.stringContaining(cause)]);
});

test("nntps:// to a plain port says so", async () => {
  const { port } = await startPeer();
  expect((await send({ url: `nntps://127.0.0.1:${port}` }, spoolOf(1).list)).stderr).toContain(
    "does not speak TLS",
  );
});

test("--source-address is where connections come from", async () => {
  const from = [];
  await send(
    await startPeer({ greet: ({ socket }) => void from.push(socket.remoteAddress) }),
    spoolOf(1).list,
    "--source-address",
    "127.0.0.9",
    "--ip-family",
    4,
  );
  expect(from).toEqual(["127.0.0.9"]);
});

describeWith(["openssl"], "STARTTLS", () => {
  test("what arrives before the handshake is discarded, and capabilities are asked again", async () => {
    const { cert, key, flags } = await certificate();
    const command = (verb, _, session) => {
      if (verb === "CAPABILITIES" && !session.socket.encrypted) return "101\r\nSTARTTLS\r\n.";
      if (verb === "AUTHINFO") return session.socket.encrypted ? "281 welcome" : "483 no";
      if (verb !== "STARTTLS") return undefined;
      session.send("382 go on\r\n101 forged\r\n.\r\n400 forged");
      session.use(
        new TLSSocket(session.socket, { isServer: true, cert: readFileSync(cert), key: readFileSync(key) }),
      );
      return false;
    };
    const peer = await startPeer({ command });
    expect((await login(peer, "--starttls", ...flags)).code).toBe(0);
    expect(peer.commands.map((line) => line.split(" ")[0]).join(" ")).toBe(
      "CAPABILITIES STARTTLS CAPABILITIES AUTHINFO CAPABILITIES CHECK TAKETHIS QUIT",
    );
  });
});
