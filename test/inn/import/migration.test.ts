import { chmodSync, existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, NEWSPUMP, newspump, SPOOL_SOURCE, send, start } from "../../support/cli.ts";
import { article, put, range, scratch, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { describeWith, INN_ROOT } from "../../support/needs.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { launch, output } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

function outgoing(site, name, text) {
  const file = put(join(site.directory, name), text);
  chmodSync(file, 0o666);
  return file;
}

describeWith(["INN"], "beside INN's own programs", () => {
  test.each([[[]], [["-s"]], [["-c"]], [["-H"]]])(
    "innxmit %j: the same bytes, statistics and batch",
    async (flags) => {
      const site = await (await innSite("cnfs")).start();
      await send(site, spoolOf(6, (number) => article(number, number === 2 ? { Bytes: "99" } : {})).list);
      const lines = await site.lines();
      const runWith = async (command, name) => {
        const peer = await startPeer({
          command: (_, rest) => (rest === "HEADFEED" ? "250 go on" : undefined),
        });
        const batch = outgoing(site, `outgoing/${name}`, `${lines.join("\n")}\n`);
        const { code, stdout } = await launch(
          [...command, "-v", ...flags, "-P", peer.port, "127.0.0.1", name],
          { env: { INNCONF: site.conf } },
        ).ended;
        return {
          code,
          stats: /.* stats .* missing \d+/.exec(stdout)[0],
          articles: peer.articles,
          left: existsSync(batch),
        };
      };
      const theirs = await runWith(site.command("innxmit"), "theirs");
      expect(theirs.articles.size).toBe(6);
      expect(await runWith([...NEWSPUMP, "innxmit"], "ours")).toEqual(theirs);
    },
  );

  test("innfeed's backlog is taken over, and an export goes back to innfeed and innxmit", async () => {
    const site = await (await innSite("timehash")).start();
    await send(site, spoolOf(40).list);
    const [lines, stored, peer] = [await site.lines(), await site.articles(), await absentPeer()];
    const conf = put(
      site.etc("innfeed.conf"),
      `initial-sleep: 0\npeer alpha {\n ip-name: 127.0.0.1\n port-number: ${peer.port}\n}\n`,
    );
    // With its peer down, innfeed writes the backlog itself.
    await output(site.command("innfeed", "-c", conf), {
      input: lines.map((line) => `${line} alpha\n`).join(""),
    });
    const config = join(scratch(), "feeds.toml");
    expect(
      (await newspump(["import-inn", "--json", "--inn-conf", site.conf, "-o", config])).json.backlog,
    ).toEqual({ alpha: 40 });

    const { stdout } = await newspump(["queue", "export", "alpha", "-c", config]);
    await peer.up();
    writeFileSync(join(site.directory, "innfeed/alpha.output"), "");
    outgoing(site, "innfeed/alpha.input", stdout);
    outgoing(site, "outgoing/exported", stdout);
    const feeders = [
      site.command("innfeed", "-x", "-c", conf),
      site.command("innxmit", "-P", peer.port, "127.0.0.1", "exported"),
      [...NEWSPUMP, "run", "-c", config],
    ];
    for (const command of feeders) {
      peer.articles.clear();
      await output(command);
      expect(peer.articles).toEqual(stored);
    }
  });

  test("what innd writes on to the work file of a stopped nntpsend is sent", async () => {
    const [site, peer, { directory, lines }] = [
      await (await innSite("cnfs")).start(),
      await startPeer(),
      spoolOf(25),
    ];
    const post = (some) => send(site, put(join(directory, "some"), some.join("")));
    await post(lines.slice(0, 15));
    await site.lines();
    renameSync(join(site.directory, "outgoing/batch"), join(site.directory, "outgoing/batch.work"));
    put(site.etc("nntpsend.ctl"), `batch:127.0.0.1::-P ${peer.port}\n`);
    const config = join(scratch(), "feeds.toml");
    await newspump(["import-inn", "--nntpsend", "--inn-conf", site.conf, "-o", config]);
    await post(lines.slice(15));
    for (const _ of range(2))
      expect((await newspump(["run", "-c", config], { env: { LD_LIBRARY_PATH: site.libraries } })).code).toBe(
        0,
      );
    expect([peer.articles.size, peer.count("CHECK")]).toEqual([25, 25]);
  });

  test("innreport adds up the checkpoint lines", async () => {
    const site = await innSite();
    const { directory, add } = spoolOf(7);
    const socket = join(directory, "log");
    const listen = `use IO::Socket::UNIX; $|=1; $s = IO::Socket::UNIX->new(Type => SOCK_DGRAM, Local => "${socket}") or die; warn "ready"; print "$_\\n" while $s->recv($_, 4096), 1`;
    const syslog = launch(["perl", "-e", listen]);
    await syslog.says(/ready/);
    const peer = await startPeer({ article: (id) => (id.startsWith("<3") ? `439 ${id}` : undefined) });
    const rest = `[log]\ninnreport = true\ninnreport_interval = "300ms"\nsyslog_socket = "${socket}"\n`;
    const daemon = start(["daemon", "-c", configure(directory, { alpha: peer }, rest + SPOOL_SOURCE)]);
    await until(() => /accepted 6/.test(syslog.stdout));
    add(8);
    await until(() => peer.articles.size === 7);
    await daemon.stop();
    await until(() => /accepted 1/.test(syslog.stdout));

    // INN's Perl has the installed paths written into it.
    const relocate = (from, to) =>
      put(
        join(directory, to),
        readFileSync(INN_ROOT + from, "latin1")
          .replaceAll("/usr/lib/news", `${INN_ROOT}/usr/lib/news`)
          .replaceAll("/usr/share/perl5", directory),
      );
    relocate("/usr/share/perl5/INN/Config.pm", "INN/Config.pm");
    const innreport = [
      "perl",
      relocate("/usr/lib/news/bin/innreport", "innreport"),
      "-f",
      relocate("/etc/news/innreport.conf", "innreport.conf"),
    ];
    const report = await output(innreport, {
      input: syslog.stdout.replace(/^<\d+>(.{15}) /gm, "$1 host "),
      env: { INNCONF: site.conf, LD_LIBRARY_PATH: site.libraries },
    });
    expect(report).toMatch(/Outgoing feeds \(innfeed\) by articles.*\n.*\nalpha +8 +7 +0 +1 +0/i);
    expect(report).not.toMatch(/Unknown entries/i);
  });
});
