// `include`, NEWSPUMP_CONFIG, reloads that fail or are needed, and values that could be misread.
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { addressed, channelSite } from "../support/channel.ts";
import { configure, LIST_SOURCE, newspump, start, status, withConfig } from "../support/cli.ts";
import { idOf, put, range, scratch, spoolOf } from "../support/files.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { until } from "../support/wait.ts";

const INCLUDE = 'include = "peers.d/*.toml"\n';
const peerTable = (name, url = `${name}.example.net`) => `[peers.${name}]\nurl = "${url}"\n`;

function files(texts) {
  const directory = scratch();
  for (const [name, text] of Object.entries(texts)) put(join(directory, name), text);
  return join(directory, "feeds.toml");
}

test("included files add peers and sources, in the order of their names, with paths from their own place", () => {
  const file = files({
    "feeds.toml": `include = ["peers.d/*.toml", "*.toml"]\n[defaults]\nweight = 3\n${peerTable("main")}`,
    "peers.d/b.toml": `${peerTable("b")}password_file = "b.secret"\n[[sources]]\ntype = "SPOOL"\npath = "spool"\npeers = "main"`,
    "peers.d/b.secret": "secret\n",
    "peers.d/a.toml": `${peerTable("a")}mode = "IHAVE"`,
    "peers.d/.#a.toml": "an editor's",
    "peers.d/a.toml~": "an editor's",
  });
  const { peers, sources } = loadConfig(file);
  expect(peers).toMatchObject([
    { name: "main" },
    { name: "a", weight: 3, mode: "ihave" },
    { name: "b", link: { password: "secret" } },
  ]);
  expect(sources).toMatchObject([{ type: "spool", path: join(file, "../peers.d/spool") }]);
});

test.each([
  [`\n${peerTable("b")}rate = "fast"`, /peers.d\/b.toml:4: peers.b.rate: "fast" is not a rate/],
  [`${peerTable("b")}rate = fast`, /peers.d\/b.toml:3: rate: not valid TOML/],
  [`\n\n${peerTable("a")}`, /peers.d\/b.toml:3: peers.a: this peer is named at .*feeds.toml:4 too/],
  ["\n[defaults]\nweight = 2", /peers.d\/b.toml:2: defaults: unknown key here; it belongs in .*feeds.toml/],
  ['include = "x"', /peers.d\/b.toml:1: include: unknown key here; it belongs in/],
  [`${peerTable("b")}delay = "2d"`, /peers.d\/b.toml:3: peers.b.delay: articles would pass max_age/],
  [`${peerTable("b")}tls = true`, /b.toml:3: peers.b.tls: unknown key; for TLS, start the url with nntps:/],
  [
    `${peerTable("b")}max_age = "1M"`,
    /b.toml:3: peers.b.max_age: "1M" may mean minutes or months; write "1m" or "30d"/,
  ],
])("a mistake in an included file names that file: %j", (text, message) => {
  const main = `${INCLUDE}[defaults]\nmax_age = "1d"\n${peerTable("a")}`;
  expect(() => loadConfig(files({ "feeds.toml": main, "peers.d/b.toml": text }))).toThrow(message);
});

test.each([
  [INCLUDE, /feeds.toml:1: include: cannot read .*peers.d: no such file/],
  ['include = "other.toml"\n', /other.toml: cannot read it: no such file/],
  ['include = "*/a.toml"\n', /feeds.toml:1: include: only a file's name can hold/],
  [`[log]\n${INCLUDE}`, /feeds.toml:2: log.include: unknown key here; it belongs at the top/],
])("an include that leads nowhere is a mistake: %j", (text, message) => {
  expect(() => loadConfig(files({ "feeds.toml": text + peerTable("a") }))).toThrow(message);
});

test("a capital M is refused where it would drop articles, and brings a warning elsewhere", async () => {
  const file = files({
    "feeds.toml": `${peerTable("a")}delay = "5M"\nmax_size = "1M"\nidle_timeout = "5 MIN"`,
  });
  const { code, json } = await withConfig(file, "check");
  expect([code, json.warnings]).toEqual([
    0,
    [expect.stringMatching(/:3: peers.a.delay: "5M" may mean minutes or months/)],
  ]);
  const since = await withConfig(file, "resend", "--to", "a", "--since", "1M");
  expect([since.code, since.stderr]).toEqual([
    64,
    expect.stringMatching(/--since: "1M" may mean minutes or months/),
  ]);
});

test("- is stdout for --report, and no peer or file elsewhere", async () => {
  const [{ directory, list }, peer] = [spoolOf(2), await startPeer()];
  const run = (...flags) => newspump(["send", list, ...flags], { cwd: directory });
  const { code, stdout, stderr } = await run("--to", peer.url, "--report", "-");
  expect([code, stdout.match(/^\w+/gm), stderr]).toEqual([
    0,
    ["accepted", "accepted"],
    expect.stringContaining("Took"),
  ]);
  for (const flags of [
    ["--to", "-"],
    ["--state", "-"],
    ["--metrics-textfile", "-"],
    ["--report", "-", "--json"],
  ])
    expect((await run("--to", peer.url, ...flags)).code).toBe(64);
  expect(readdirSync(directory).sort()).toEqual(["list", "spool"]);
});

test("NEWSPUMP_CONFIG stands for -c, which wins over it", async () => {
  const [{ directory, list, lines }, peer] = [spoolOf(3), await startPeer()];
  const options = { env: { NEWSPUMP_CONFIG: configure(scratch(), { alpha: peer }) }, cwd: directory };
  expect((await newspump(["send", "--to", "alpha", put(list, lines[0])], options)).code).toBe(0);
  expect((await newspump(["channel"], { ...options, input: lines[1] })).code).toBe(0);
  expect(peer.bodies).toEqual(range(2).map(idOf));
  const peersOf = async (...flags) =>
    Object.keys((await newspump(["status", "--json", ...flags], options)).json.peers);
  expect([await peersOf(), await peersOf("-c", configure(scratch(), { beta: peer }))]).toEqual([
    ["alpha"],
    ["beta"],
  ]);
});

test("status and the metrics say when a reload is needed, and when it has failed", async () => {
  const [{ directory }, peer] = [spoolOf(3), await startPeer()];
  const rest = `${INCLUDE}[queue]\npath = "elsewhere"\n[metrics]\nlisten = 0\n${LIST_SOURCE}`;
  const config = configure(directory, { alpha: peer }, rest);
  put(join(directory, "peers.d/README"), "");
  const daemon = start(["daemon", "-c", config]);
  const [, url] = await daemon.says(/metrics are at (\S+)/);
  const seen = async () => {
    const [{ code, json }, metrics] = [await withConfig(config, "status"), await (await fetch(url)).text()];
    return [
      code,
      json.instances[0].reload,
      json.peers.beta?.state,
      metrics.match(/^newspump_reload_\w+ 1/gm),
    ];
  };
  expect(await seen()).toEqual([0, null, undefined, null]);

  const added = put(join(directory, "peers.d/beta.toml"), peerTable("beta", peer.url));
  expect(await seen()).toEqual([0, "needed", "reload needed", ["newspump_reload_needed 1"]]);
  expect((await newspump(["status", "-c", config])).stdout).toMatch(/^Reload needed/m);

  const good = readFileSync(config, "utf8");
  appendFileSync(config, "rate = fast\n");
  daemon.kill("SIGHUP");
  await daemon.says(/not reloaded/);
  expect(await seen()).toEqual([78, "failed", undefined, ["newspump_reload_failed 1"]]);
  expect((await newspump(["status", "-c", config])).stdout).toMatch(
    /^Reload failed.*rate:\s+not\s+valid\s+TOML.*alpha/ms,
  );

  put(config, good);
  daemon.kill("SIGHUP");
  await daemon.says(/reloaded, with 2 peers/);
  expect((await seen()).toSpliced(2, 1)).toEqual([0, null, null]);
  rmSync(added);
  expect((await seen())[1]).toBe("needed");
});

test("a channel feeds by its last good settings even if feeds.toml has gone, and keeps their passwords private", async () => {
  const [{ directory, lines }, peer] = [spoolOf(2), await startPeer()];
  put(join(directory, "peers.d/a.toml"), peerTable("a", peer.url));
  const config = put(join(directory, "feeds.toml"), `${INCLUDE}[queue]\npath = "elsewhere"`);
  const channel = (line) =>
    newspump(["channel", "-c", config], { input: addressed([line], "a"), cwd: directory });
  await channel(lines[0]);
  for (const name of ["feeds.toml", "peers.d"]) rmSync(join(directory, name), { recursive: true });
  const { code, stderr } = await channel(lines[1]);
  expect([code, peer.bodies.length, stderr]).toEqual([
    0,
    2,
    expect.stringMatching(/cannot read it.*last good settings/s),
  ]);
  const copy = readdirSync(directory).find((name) => name.endsWith(".good"));
  expect(statSync(join(directory, copy)).mode & 0o777).toBe(0o600);
});

describeWith(["INN"], "under real innd", () => {
  test("a typo and a flush stop no peer, and the mended file is read by itself", async () => {
    const peer = await startPeer();
    const { site, config, post, instance, errlog } = await channelSite("cnfs", peer);
    await site.start();
    await post(5);
    await until(() => peer.articles.size === 5);
    const good = readFileSync(config, "utf8");
    put(config, `${good}mod = "check"\n`);
    await site.run("ctlinnd", "flush", "newspump!");
    await post(5);
    await until(() => peer.articles.size === 10);
    expect(errlog()).toMatch(
      /feeds.toml:\d+: peers.peer.mod: unknown key.*feeding by its last good settings/s,
    );
    await until(async () => (await instance())?.reload === "failed");
    put(config, `${good}mode = "check"\n`);
    await until(async () => (await instance()).reload === null);
    expect((await status(config)).peers.peer).toMatchObject({ accepted: 10, pending: 0 });
  });
});
