import { resolve } from "node:path";
import { expect, test } from "vitest";
import { configure, newspump, SPOOL_SOURCE, send, withConfig } from "../support/cli.ts";
import { range, scratch, spoolOf } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { freePort, launch, listening } from "../support/process.ts";
import { readerServer } from "../support/reader-server.ts";
import { certificate, stunnel } from "../support/tls.ts";

/** Its connections come from 127.0.0.2, which tells them from direct ones. */
async function microsocks(...flags) {
  const port = await freePort();
  launch([tool("microsocks"), "-i", "127.0.0.1", "-p", port, "-b", "127.0.0.2", ...flags]);
  await listening(port);
  return `127.0.0.1:${port}`;
}

const noting = (callers) => ({ greet: ({ socket }) => void callers.add(socket.remoteAddress) });
const NO_LOOKUPS = {
  env: { NODE_OPTIONS: `--require ${JSON.stringify(resolve("test/support/no-lookups.cjs"))}` },
};

describeWith(["microsocks", "stunnel"], "through a real SOCKS proxy", () => {
  test("a peer is probed and fed with a login, and only socks5h leaves its name to the proxy", async () => {
    const [proxy, callers] = [await microsocks("-u", "news", "-P", "p@ss"), new Set()];
    const peer = await startPeer(noting(callers));
    const { spool, expected } = spoolOf(20);
    const by = (scheme) => [`localhost:${peer.port}`, "--proxy", `${scheme}://news:p%40ss@${proxy}`];
    expect((await newspump(["probe", "--require-feed", ...by("socks5h")], NO_LOOKUPS)).code).toBe(0);
    expect((await newspump(["send", "--verify", "--to", ...by("socks5h"), spool], NO_LOOKUPS)).code).toBe(0);
    expect((await newspump(["probe", ...by("socks5")], NO_LOOKUPS)).stderr).toContain("looked up here");
    expect((await newspump(["probe", ...by("socks5")])).code).toBe(0);
    expect([peer.articles, [...callers]]).toEqual([expected, ["127.0.0.2"]]);
  });

  test("a source server and a TLS peer take it from feeds.toml", async () => {
    const [proxy, source, peer, own] = [
      await microsocks(),
      await readerServer(),
      await startPeer(),
      await certificate("DNS:localhost"),
    ];
    source.post("misc.test", range(5));
    const callers = new Set();
    source.interfere = (_verb, _argument, { socket }) => void callers.add(socket.remoteAddress);
    const config = configure(
      scratch(),
      {
        peer: [
          { url: (await stunnel(peer, own)).url.replace("127.0.0.1", "localhost") },
          `tls_ca = "${own.cert}"`,
        ],
      },
      `[defaults]\nproxy = "socks5h://${proxy}"\n[[sources]]\ntype = "server"\nurl = "${source.url}"\ngroups = "*"\nproxy = "socks5h://${proxy}"`,
    );
    const { code } = await newspump(["run", "-c", config], NO_LOOKUPS);
    expect([code, peer.articles.size, [...callers]]).toEqual([0, 5, ["127.0.0.2"]]);
  });

  test("a proxy that fails is named, and never bypassed", async () => {
    const [proxy, peer] = [await microsocks("-u", "news", "-P", "right"), await startPeer()];
    const failure = async (target, url) => {
      const { code, stderr } = await send(target, spoolOf(1).spool, "--proxy", url, "--patience", "1s");
      expect(stderr).not.toMatch(/right|wrong/);
      return `${code} ${stderr}`;
    };
    expect(await failure(peer, `socks5h://news:wrong@${proxy}`)).toMatch(
      /^77 .*through the proxy .* refused the login/,
    );
    expect(await failure(peer, `socks5h://127.0.0.1:${await freePort()}`)).toMatch(
      /^75 .*connect to the proxy .* refused/,
    );
    expect(await failure({ url: `127.0.0.1:${await freePort()}` }, `socks5h://news:right@${proxy}`)).toMatch(
      /^75 .*through the proxy .*: connection refused/,
    );
    expect(await failure(peer, "http://news:wrong@127.0.0.1")).toMatch(/^64 .*must be socks5h/);
    expect(peer.sessions).toEqual([]);
  });
});

test("check warns of an onion that would be looked up here", async () => {
  const onion = (name) => ({ url: `${name}.onion` });
  const peers = {
    a: [onion("a"), 'proxy = "none"'],
    b: [onion("b"), 'proxy = "socks5://127.0.0.1"'],
    c: onion("c"),
  };
  const config = configure(
    spoolOf(0).directory,
    peers,
    `[defaults]\nproxy = "socks5h://127.0.0.1"\n${SPOOL_SOURCE}`,
  );
  const { warnings } = (await withConfig(config, "check")).json;
  expect(warnings.filter((text) => text.includes("onion")).map((text) => text[0])).toEqual(["a", "b"]);
});
