// As a user installs it: outside the checkout, and not as root.
import { chmodSync, cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { scratch, spoolOf } from "../support/files.ts";
import { describeWith, otherNode } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { launch, output } from "../support/process.ts";

const AS_USER = process.getuid() === 0 ? ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"] : [];
const NPM = ["--prefer-offline", "--no-audit", "--no-fund"];

/** The files that git would have, as a repository of their own. */
async function repository() {
  const directory = scratch();
  const files = (await output(["git", "ls-files", "--cached", "--others", "--exclude-standard"]))
    .trim()
    .split("\n");
  for (const file of files.filter(existsSync)) cpSync(file, join(directory, file));
  const git = (...args) =>
    output(["git", "-c", "user.name=test", "-c", "user.email=test@example.net", ...args], { cwd: directory });
  await git("init", "-q");
  await git("add", ".");
  await git("commit", "-qm", "test");
  return directory;
}

async function tarball() {
  const directory = scratch();
  // Without its prepare script, which would build anew under the other tests.
  const manifest = JSON.parse(readFileSync("package.json", "utf8"));
  for (const path of [...manifest.files, "README.md"])
    cpSync(path, join(directory, path), { recursive: true });
  writeFileSync(join(directory, "package.json"), JSON.stringify({ ...manifest, scripts: {} }));
  return join(directory, (await output(["npm", "pack", "--silent"], { cwd: directory })).trim());
}

test.each([
  ["npm pack's tarball", tarball],
  ["a git URL", async () => `git+file://${await repository()}`],
])(
  "from %s, demo and send work",
  async (_, source) => {
    const home = scratch();
    await output(["npm", "install", ...NPM, "--prefix", home, await source()], { cwd: home });
    // Node itself may be where only root can reach it.
    cpSync(process.execPath, join(home, "node"));
    chmodSync(home, 0o777);
    const options = {
      cwd: home,
      env: { HOME: home, XDG_STATE_HOME: "", PATH: `${home}:${process.env.PATH}` },
    };
    const newspump = async (...args) =>
      JSON.parse(await output([...AS_USER, "node_modules/.bin/newspump", ...args, "--json"], options));

    expect((await newspump("demo", "--articles", 300)).peers.streaming.accepted).toBe(300);
    const { spool, expected } = spoolOf(20);
    const peer = await startPeer();
    await newspump("send", "--to", peer.url, spool);
    expect(peer.articles).toEqual(expected);
    expect(readFileSync(join(home, "node_modules/newspump/dist/newspump.1"), "utf8")).toContain(
      ".TH NEWSPUMP 1",
    );
    expect(readFileSync(join(home, "node_modules/newspump/dist/feeds.toml.5"), "utf8")).toContain(
      ".TH FEEDS.TOML 5",
    );
  },
  240_000,
);

describeWith(["Node 20"], "on Node 20, npm warns of no engine", () => {
  // A dry run checks the engines as a real one does, and unpacks nothing.
  async function expectNoWarning(args, cwd) {
    const env = { PATH: `${dirname(otherNode("20"))}:${process.env.PATH}` };
    expect(await output(["npm", "version", "--json"], { cwd, env })).toMatch(/"node": "20\./);
    const command = ["npm", ...args, ...NPM, "--dry-run", "--ignore-scripts", "--loglevel=warn"];
    const { code, stdout, stderr } = await launch(command, { cwd, env }).ended;
    expect(stderr).not.toContain("EBADENGINE");
    expect([code, stdout], stderr).toEqual([0, expect.stringContaining("@nats-io/nuid")]);
  }

  test("in a checkout", async () => {
    const directory = scratch();
    for (const file of ["package.json", "package-lock.json"]) cpSync(file, join(directory, file));
    await expectNoWarning(["ci"], directory);
  });

  // Neither the lock file nor `overrides` apply here.
  test("when the tarball is installed globally", async () => {
    const prefix = scratch();
    mkdirSync(join(prefix, "lib"));
    await expectNoWarning(["install", "--global", "--prefix", prefix, await tarball()], prefix);
  }, 240_000);
});
