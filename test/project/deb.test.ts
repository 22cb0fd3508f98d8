// The Debian package, built once and unpacked. test/lab/deb-lab installs it for real.
import { execFile } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { tomlName } from "../../src/base/keys.ts";
import { COMMANDS } from "../../src/cli/command-table.ts";
import { isSupportedNode } from "../../src/cli/start.ts";
import { PEER_KEYS, SECTIONS, SOURCE_KEYS } from "../../src/config/schema.ts";
import { addressed } from "../support/channel.ts";
import { configure } from "../support/cli.ts";
import { put, scratch, spoolOf } from "../support/files.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { launch, output } from "../support/process.ts";

const read = (file) => readFileSync(file, "utf8");
const { version, dependencies } = JSON.parse(read("package.json"));
const { packages } = JSON.parse(read("package-lock.json"));
const NO_NODE = { env: { PATH: "/nowhere" } };

describeWith(["dpkg-deb", "dpkg-shlibdeps", "strip", "lintian", "man"], "the Debian package", () => {
  let work = "";
  let deb = "";
  let builtBefore = 0;
  const unpacked = (path) => join(work, "root", path);
  const node = (...args) => [unpacked("usr/lib/newspump/node"), ...args];
  // As the kernel would start it, were it installed.
  const newspump = (...args) => node(unpacked("usr/bin/newspump"), ...args);

  beforeAll(async () => {
    const run = promisify(execFile);
    work = mkdtempSync(join(tmpdir(), "newspump-test-"));
    builtBefore = statSync("dist/main.cjs").mtimeMs;
    deb = (await run("npm", ["run", "--silent", "deb", "--", "--fast", "--output", work])).stdout.trim();
    await run("dpkg-deb", ["--raw-extract", deb, unpacked("")]);
  }, 300_000);
  afterAll(() => rmSync(work, { recursive: true, force: true }));

  test("has the usual name, needs no other Node, and leaves the checkout's build alone", async () => {
    const arch = (await output(["dpkg", "--print-architecture"])).trim();
    expect(basename(deb)).toBe(`newspump_${version}_${arch}.deb`);
    const depends = await output(["dpkg-deb", "--field", deb, "Depends"]);
    expect(depends.match(/lib[^ ,]+|node/g)).toEqual(["libc6", "libgcc-s1", "libstdc++6"]);
    expect(statSync("dist/main.cjs").mtimeMs).toBe(builtBefore);
  });

  test("passes lintian, and each override gives its reason", async () => {
    const { code, stdout } = await launch(["lintian", "--fail-on", "error,warning", deb]).ended;
    expect([stdout, code]).toEqual(["", 0]);
    const groups = read(unpacked("usr/share/lintian/overrides/newspump")).split("\n\n");
    expect(groups.filter((group) => !/^# \w.*\n/.test(group))).toEqual([]);
  }, 300_000);

  test("has the files for the system, and enables nothing", () => {
    expect(read(unpacked("usr/bin/newspump"))).toMatch(/^#!\/usr\/lib\/newspump\/node\n/);
    expect(readdirSync(unpacked("lib/systemd/system"))).toEqual(readdirSync("contrib/systemd"));
    expect(read(unpacked("lib/systemd/system/newspump.service"))).toContain("=/usr/bin/newspump daemon\n");
    expect(readdirSync(unpacked("etc"))).toEqual(["logrotate.d"]);
    expect(read(unpacked("DEBIAN/conffiles"))).toBe("/etc/logrotate.d/newspump\n");
    expect(read(unpacked("usr/share/bash-completion/completions/newspump"))).toContain("-F _newspump");
  });

  test("has only this machine's addons and no development tool, and the licence of all that it has", () => {
    const files = readdirSync(unpacked("usr/lib/newspump"), { recursive: true });
    const addons = files.filter((file) => /\.(node|bare)$/.test(file));
    expect(addons).toEqual(Array(3).fill(expect.stringMatching(`-linux-${process.arch}/(?!.*musl)`)));
    const shipped = Object.keys(packages).filter((path) => files.includes(path));
    expect(shipped.filter((path) => packages[path].dev)).toEqual([]);

    const copyright = read(unpacked("usr/share/doc/newspump/copyright"));
    const title = (path) => `Comment: ${path.split("node_modules/").at(-1)} ${packages[path].version}`;
    expect(shipped.filter((path) => !copyright.includes(title(path)))).toEqual([]);
    expect(copyright).toContain("Copyright Node.js contributors");
    expect(copyright).toContain("The OpenLDAP Public License");
  });

  test.each([
    ["man1/newspump.1", COMMANDS.map(({ name }) => `newspump ${name}`)],
    [
      "man5/feeds.toml.5",
      [PEER_KEYS, ...Object.values(SOURCE_KEYS), ...Object.values(SECTIONS)]
        .flatMap(Object.keys)
        .map(tomlName),
    ],
  ])("has the page %s, complete and without warnings", async (page, words) => {
    const man = ["man", "--warnings", "--local-file", unpacked(`usr/share/man/${page}.gz`)];
    const { stdout, stderr } = await launch(man, { env: { LC_ALL: "C.UTF-8", MANWIDTH: "80" } }).ended;
    expect(stderr).toBe("");
    expect([...words, "/etc/news/feeds.toml"].filter((word) => !stdout.includes(word))).toEqual([]);
    expect(stdout).not.toMatch(/`|\]\(|\| -/);
  });

  test("has a supported Node, which loads every dependency", async () => {
    const script = `require("./dist/main.cjs");
      for (const name of process.argv.slice(1)) require(name);
      const calls = require("koffi").load(null).func("int getpid()")() === process.pid;
      console.log(JSON.stringify({ calls, node: process.versions.node, lts: process.release.lts }));`;
    const names = Object.keys(dependencies);
    const options = { ...NO_NODE, cwd: unpacked("usr/lib/newspump") };
    const found = JSON.parse(await output(node("-e", script, ...names), options));
    const pinned = JSON.parse(read("packaging/node.json")).version;
    expect(found).toEqual({ calls: true, node: pinned, lts: expect.any(String) });
    expect(isSupportedNode(found.node)).toBe(true);
  });

  test("feeds as a channel, with no Node on PATH", async () => {
    const { directory, lines, expected } = spoolOf(20);
    const peer = await startPeer();
    const command = newspump("channel", "--log-level", "error", "-c", configure(directory, { peer }));
    const channel = await launch(command, { ...NO_NODE, input: addressed(lines, "peer"), cwd: directory })
      .ended;
    expect([channel.code, channel.stderr, peer.articles]).toEqual([0, "", expected]);
  });

  test("a purge deletes the logs, keeps every queue, and says where", async () => {
    const root = scratch();
    const queues = ["/var/lib/newspump", "/var/spool/news/newspump", "/etc/newspump/state"];
    const journal = "/var/spool/news/outgoing/newspump-feeds.toml.1.journal";
    const kept = [
      ...queues.flatMap((queue) =>
        ["queue.mdb", "queue.articles/1", "outcomes/1"].map((name) => join(queue, name)),
      ),
      journal,
      "/etc/newspump/feeds.toml",
    ];
    const logs = ["/var/log/newspump/newspump.log", "/var/log/newspump/newspump.log.1.gz"];
    for (const file of [...kept, ...logs]) put(join(root, file), "x");

    const said = await output([unpacked("DEBIAN/postrm"), "purge"], { env: { DPKG_ROOT: root } });
    expect(kept.filter((file) => !existsSync(join(root, file)))).toEqual([]);
    expect(existsSync(join(root, "var/log/newspump"))).toBe(false);
    expect(said.match(/(?<=kept the queue in )[^,]+/g)).toEqual(queues);
    expect(said).toContain(`kept ${journal}`);
  });
});
