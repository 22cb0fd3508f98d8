// Machines that are not like a developer's: an old processor, Alpine, systemd's sandbox, and containers.
import { chmodSync, chownSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, NEWSPUMP, newspump, SPOOL_SOURCE, start } from "../support/cli.ts";
import { article, filler, put, scratch, spoolOf } from "../support/files.ts";
import { installForNews } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { freePort, launch, output } from "../support/process.ts";
import { until } from "../support/wait.ts";

test.runIf(process.arch === "x64")("a processor without SSE4.1 feeds the same bytes", async () => {
  const { spool, expected } = spoolOf(20, (number) =>
    article(number, {}, `.a\n${filler(number ** 5 / 2)}.\n`),
  );
  const [node, ...program] = NEWSPUMP;
  const old = [node, "--no-enable-sse4-1"];
  const hasSimd = 'WebAssembly.validate(fs.readFileSync("dist/kernel.wasm"))';
  expect(await output([...old, "-p", hasSimd])).toBe("false\n");
  const peer = await startPeer();
  await output([...old, ...program, "send", "--state", scratch(), "--to", peer.url, spool]);
  expect(peer.articles).toEqual(expected);
});

test("a user is found by a getent that takes every argument for a key, as Alpine's does", async () => {
  const bin = scratch();
  const entry = `someone:x:${process.getuid()}:${process.getgid()}::/:/bin/sh`;
  chmodSync(put(join(bin, "getent"), `#!/bin/sh\n[ "$2" = someone ] && echo ${entry}\n`), 0o755);
  const config = configure(spoolOf(0).directory, { peer: { url: "127.0.0.1:1" } }, SPOOL_SOURCE);
  const { json } = await newspump(["check", "--json", "--user", "someone", config], {
    env: { PATH: `${bin}:${process.env.PATH}` },
  });
  expect(json.user).toBe("someone");
});

test("no unit has a setting by which systemd bars devices, since a CNFS buffer may be one", () => {
  for (const name of readdirSync("contrib/systemd"))
    expect(readFileSync(join("contrib/systemd", name), "utf8")).not.toMatch(
      /^(ProtectClock|PrivateDevices|DeviceAllow|DevicePolicy)=/m,
    );
});

describeWith(["root", "unshare"], "in containers", () => {
  const OWN_IDS = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const processOne = async ({ child }) =>
    Number(await until(() => output(["pgrep", "-P", child.pid]).catch(() => "")));

  test("it is process 1 as news on a read-only root, is healthy, reloads and stops cleanly", async () => {
    const { directory, add, expected } = spoolOf(3);
    const [peer, port, state, command] = [
      await startPeer(),
      await freePort(),
      join(directory, "state"),
      installForNews(),
    ];
    mkdirSync(state);
    chownSync(state, Number(await output(["id", "-u", "news"])), 0);
    const env = {
      NEWSPUMP_CONFIG: configure(directory, { peer }, `[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`),
    };
    const contained = (script) =>
      launch(
        [
          ...OWN_IDS,
          "sh",
          "-ec",
          `mount --bind ${state} ${state}
           for place in / $(findmnt -no TARGET -T ${directory}); do mount -o remount,bind,ro $place; done
           if touch ${directory}/x 2>/dev/null; then exit 9; fi
           exec setpriv --reuid news --regid news --clear-groups sh -c "$0"`,
          script.replace("newspump", command),
        ],
        { env },
      );
    const [, check] = /^HEALTHCHECK .*CMD (.*)/m.exec(
      readFileSync("contrib/container/Containerfile", "utf8"),
    );
    const health = async () => (await contained(check).ended).code;

    const daemon = contained("exec newspump daemon");
    await daemon.says(/feeding/);
    await until(() => peer.articles.size === 3);
    expect([await health(), (await fetch(`http://127.0.0.1:${port}/healthz`)).status]).toEqual([0, 200]);
    const pid = await processOne(daemon);
    process.kill(pid, "SIGHUP");
    await daemon.says(/reloaded/);
    add(4);
    await until(() => peer.articles.size === 4);
    process.kill(pid, "SIGTERM");
    const { code, stderr } = await daemon.ended;
    expect([code, peer.articles, peer.commands.at(-1), await health()]).toEqual([0, expected, "QUIT", 1]);
    expect(stderr).not.toMatch(/cannot|warn/i);
  });

  test("two that share a queue can both be process 1", async () => {
    const { directory, add } = spoolOf(3);
    const peer = await startPeer();
    const config = configure(directory, { peer }, SPOOL_SOURCE);
    const contained = (...args) => start([...args, "-c", config], { under: OWN_IDS });
    const first = contained("daemon");
    await until(() => peer.articles.size === 3);
    expect((await contained("status", "--json").ended).json).toMatchObject({
      running: true,
      instances: [{ pid: 1 }],
    });

    // Now the daemon is the one that comes second.
    const watching = contained("status", "-w");
    process.kill(await processOne(first), "SIGTERM");
    await first.ended;
    const holder = contained("status", "-w");
    await until(() => holder.stdout !== "" && watching.stdout !== "");
    const second = contained("daemon");
    add(4);
    await until(() => peer.articles.size === 4);
    process.kill(await processOne(second), "SIGTERM");
    expect(await second.ended).toMatchObject({ code: 0, stderr: expect.stringContaining("stopped") });
  });
});

test("the manifest's feeds.toml is valid", async () => {
  const [, text] = /feeds\.toml: \|\n(.*?)^---/ms.exec(
    readFileSync("contrib/container/kubernetes.yml", "utf8"),
  );
  const { stdout } = await newspump([
    "check",
    put(join(scratch(), "feeds.toml"), text.replace("/var/lib/newspump", "state")),
  ]);
  expect(stdout).toContain("is valid: 1 source, 1 peer");
});
