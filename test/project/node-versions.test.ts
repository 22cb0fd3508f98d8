// The build is made by one Node and run by another, as after an update.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { COMMANDS } from "../../src/cli/command-table.ts";
import { isSupportedNode } from "../../src/cli/start.ts";
import { addressed } from "../support/channel.ts";
import { configure, NEWSPUMP } from "../support/cli.ts";
import { scratch, spoolOf } from "../support/files.ts";
import { describeWith, otherNode } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { launch, output } from "../support/process.ts";

const under = (name, ...args) => [otherNode(name), NEWSPUMP[1], ...args];

describeWith(["Node 20", "Node 22", "Node 24"], "a supported Node", () => {
  test.each(["20", "22", "24"])("%s runs the channel, demo and the help", async (name) => {
    const { directory, lines, expected } = spoolOf(20);
    const peer = await startPeer();
    const config = configure(directory, { peer }, '[metrics]\ntextfile = "newspump.prom"\n');
    const input = addressed(lines, "peer");
    const args = ["channel", "--log-level", "error", "-c", config];
    const channel = await launch(under(name, ...args), { input, cwd: directory }).ended;
    expect([channel.code, channel.stderr, peer.articles]).toEqual([0, "", expected]);
    const metrics = readFileSync(join(directory, "newspump.prom"), "utf8");
    expect(metrics).toMatch(new RegExp(`node_version="v?${name}\\.`));
    const demo = JSON.parse(await output(under(name, "demo", "--json", "--articles", 200)));
    expect(demo.peers.streaming.accepted).toBe(200);
    expect(await output(under(name, "channel", "--help"))).toContain("--inn-conf");
  });
});

describeWith(["Node 8", "Node 18"], "a Node that is too old", () => {
  test.each([
    ["18", ["--version", "--help", ...COMMANDS.map(({ name }) => name)]],
    ["8", ["--version", "channel"]],
  ])("%s gets one line from every command", async (name, commands) => {
    const line = new RegExp(`^newspump: \\S+ is Node ${name}\\.[\\d.]+, but newspump needs Node 20.19 .*\n$`);
    for (const command of commands) {
      expect(await launch(under(name, command), { cwd: scratch() }).ended).toEqual({
        code: command === "innxmit" ? 1 : 78,
        stdout: "",
        stderr: expect.stringMatching(line),
      });
    }
  });
});

test("the supported releases are those of package.json", () => {
  const versions = ["18.20.8", "20.18.3", "20.19.0", "21.7.3", "22.11.0", "22.12.0", "23.0.0", "26.1.0"];
  expect(versions.filter(isSupportedNode)).toEqual(["20.19.0", "22.12.0", "23.0.0", "26.1.0"]);
  expect(JSON.parse(readFileSync("package.json", "utf8")).engines.node).toBe("^20.19 || >=22.12");
});
