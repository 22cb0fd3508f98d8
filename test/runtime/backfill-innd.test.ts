import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { NEWSPUMP, newspump, send } from "../support/cli.ts";
import { article, filler, googleMbox, idOf, put, range, scratch, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { commandsUnder } from "../support/manual.ts";
import { describeWith } from "../support/needs.ts";
import { FLAWED } from "../support/old-articles.ts";
import { startPeer } from "../support/peer.ts";
import { launch, output } from "../support/process.ts";

const OLD = "5 Apr 93 21:02 GMT";

/** With the settings that Debian ships, where the lab's differ. */
async function siteOnDefaults() {
  const site = await innSite();
  site.edit("inn.conf", /artcutoff.*\nmaxartsize.*/, "artcutoff: 10\nmaxartsize: 1000000");
  site.edit("inn.conf", "wanttrash: true", "wanttrash: false");
  site.edit("newsfeeds", "ME:::", "ME:!*/!local::");
  return site.start();
}

/** Runs the commands under a heading of the guide, with the site's programs and directories. */
function follow(heading, site, directory) {
  const commands = commandsUnder(heading);
  // The manual has them run as news, so each program first gives that user what the shell has made.
  const bin = scratch();
  const programs = { newspump: NEWSPUMP, ctlinnd: site.command("ctlinnd"), makedbz: site.command("makedbz") };
  for (const [name, command] of Object.entries(programs))
    writeFileSync(
      join(bin, name),
      `#!/bin/sh\nchown -R news ${site.directory}/db\nexec ${command.join(" ").replace(/^test/, `${process.cwd()}/test`)} "$@"\n`,
      { mode: 0o755 },
    );
  const script = commands
    .replaceAll("news.example.net", `127.0.0.1:${site.port}`)
    .replaceAll("/etc/news", site.etc(""))
    .replaceAll("/var/lib/news", join(site.directory, "db"));
  return output(["bash", "-eo", "pipefail", "-c", script], {
    cwd: directory,
    env: { PATH: `${bin}:${process.env.PATH}`, XDG_STATE_HOME: scratch() },
  });
}

describeWith(["INN", "zip", "tar", "script"], "a backfill into real innd", () => {
  test("takes a zipped Google mbox and a tarball of early formats, by the steps of the manual", async () => {
    const directory = scratch();
    const posts = range(60, 101).map((number) =>
      article(
        number,
        {
          Path: undefined,
          Date: "1997/09/05",
          Newsgroups: `comp.g${number % 7},misc.x`,
          "Message-ID": `${idOf(number)}#1/1`,
          Distribution: number % 9 ? "world" : "local",
        },
        `>From here\n${filler(number === 110 ? 1_200_000 : 100)}`,
      ),
    );
    put(join(directory, "comp.mbox"), googleMbox(posts));
    FLAWED.forEach(([, text], place) => void put(join(directory, `tape/${place}`), text));
    execFileSync(
      "sh",
      [
        "-c",
        "mkdir archives; zip -q archives/comp.mbox.zip comp.mbox; tar czf archives/tape.tgz tape; touch -d 2001-01-01 archives/*",
      ],
      { cwd: directory },
    );
    const site = await siteOnDefaults();
    const total = posts.length + FLAWED.length;
    const { books } = await send(site, join(directory, "archives"), "--dry-run", "--repair");
    expect(books).toMatchObject({ would_take: total, malformed: 0, too_old: total, too_large: 1 });
    expect(books.lacking_groups).toEqual([...range(7, 0).map((number) => `comp.g${number}`), "misc.x"]);
    expect(await follow("Backfill", site, directory)).toContain(`has ${total} of the ${total} articles`);
    const stored = await site.articles();
    expect([stored.size, stored.get(idOf(101))]).toEqual([
      total,
      expect.stringContaining("\r\n\r\n>From here\r\n"),
    ]);
  });

  test("stops over its first rejections, finds what innd remembers, and recovers it by the manual", async () => {
    const { directory, list } = spoolOf(200, (number) => article(number, { Date: OLD }));
    const site = await siteOnDefaults();
    const flags = [list, "--stop-on-rejections", "--verify", "--state", join(directory, "state")];
    const stopped = await send(site, ...flags);
    expect(stopped).toMatchObject({ code: 75, books: { rejected: 9, pending: 191 } });
    expect(stopped.stderr).toMatch(/rejected 9 of its first 9 articles: 439 \(it is too old.*\n.*stopping/);

    site.edit("inn.conf", "artcutoff: 10", "artcutoff: 0");
    await site.stop().then(site.start);
    const resumed = await send(site, ...flags);
    expect(resumed).toMatchObject({
      code: 65,
      books: { accepted: 191, refused: 9, verified: 191, absent: 9, refused_absent: 9 },
    });

    await follow("Make innd forget its rejections", site, directory);
    expect(await send(site, ...flags)).toMatchObject({
      code: 0,
      books: { accepted: 9, refused: 191, verified: 200 },
    });
  });

  test.each([
    [[], 75, /stopping/],
    [["--keep-going"], 0, /going on/],
  ])("on a terminal with %j, exits with %i after saying why it is rejected", async (flags, code, words) => {
    const { list } = spoolOf(50, (number) => article(number, { Newsgroups: "comp.absent" }));
    const command = [...NEWSPUMP, "send", "--to", (await siteOnDefaults()).url, list, ...flags].join(" ");
    const result = await launch(["script", "-qec", command, "/dev/null"], {
      input: null,
      env: { XDG_STATE_HOME: scratch() },
    }).ended;
    expect(result).toMatchObject({ code, stdout: expect.stringMatching(words) });
    expect(result.stdout).toMatch(/of its first 9 articles: 439 \(the peer carries none of its newsgroups/);
  });

  test("gives each of a few rejections its reason, and counts them against --verify", async () => {
    const odd = {
      300: { Path: undefined },
      400: { Date: "1997/09/05" },
      500: { subject: "Again" },
      600: { Date: OLD },
      700: { Newsgroups: "comp.absent" },
      800: { Newsgroups: "misc.moderated" },
    };
    const { list, directory } = spoolOf(900, (number) => article(number, odd[number]));
    const site = await siteOnDefaults();
    await site.run("ctlinnd", "newgroup", "misc.moderated", "m");
    await send(site, join(directory, "spool/850"));
    const { code, books, json } = await send(site, list, "--verify", "--mode", "take");
    expect([code, books.absent, books.rejected_absent, json.repairable]).toEqual([65, 0, 6, 3]);
    expect(books.rejections).toEqual({
      '439 (it has no "Path" header)': 1,
      '439 (it has an unreadable "Date" header)': 1,
      '439 (it has more than one "Subject" header)': 1,
      "439 (it is too old for innd's default artcutoff)": 1,
      "439 (the peer carries none of its newsgroups)": 1,
      '439 (it is in a moderated group, and has no "Approved" header)': 1,
      "439 (the peer has it already)": 1,
    });
    expect((await send(site, list, "--mode", "ihave")).books.rejections).toEqual({
      '437 Missing "Path" header field': 1,
    });
  });

  test("a dry run counts what is malformed, and prints only names that are safe to pass on", async () => {
    const odd = [
      { Path: undefined },
      { "Message-ID": "<a..b@example.net>" },
      { Newsgroups: "comp.new,-rf,a/b,$(x),misc.test" },
      { Date: "whenever" },
    ];
    const { spool } = spoolOf(4, (number) => article(number, odd[number - 1]));
    const { code, stdout, stderr } = await newspump([
      "send",
      "--to",
      (await siteOnDefaults()).url,
      "--dry-run",
      "--lacking-groups",
      spool,
    ]);
    expect([code, stdout]).toEqual([0, "comp.new\n"]);
    expect(stderr).toMatch(/ 3 +malformed\n.*--repair would mend 2 articles/s);
  });

  test("a CNFS site is sent whole and in order from its history, by arrival and as its newsfeeds allows", async () => {
    const kinds = [
      {},
      { Newsgroups: "local.test" },
      { Distribution: "local" },
      { Path: "far.example.net!x" },
      { Path: "localhost!x" },
      { Newsgroups: "misc.test,secret.test" },
    ];
    const { list } = spoolOf(120, (number) => article(number, { Date: OLD, ...kinds[number % 6] }));
    const old = await innSite("cnfs");
    old.add(
      "newsfeeds",
      "$HOME=!local.*,@secret.*\nlocalhost/far.example.net\\\n  :*,$HOME/!local:Tf,Wnm:\n",
    );
    await old.start();
    for (const group of ["local.test", "secret.test"]) await old.run("ctlinnd", "newgroup", group);
    await send(old, list, "--ordered");
    await send(old, put(join(scratch(), "rejected"), article(999, { Date: "never" })));
    await old.run("ctlinnd", "pause", "moving");
    const resend = async (...flags) => {
      const peer = await startPeer();
      const url = `localhost:${peer.port}`;
      const { code, books } = await send(
        { url },
        join(old.directory, "db/history"),
        "--inn-conf",
        old.conf,
        "--ordered",
        ...flags,
      );
      return [code, books.missing, peer.bodies];
    };
    const routed = (await old.lines("localhost")).map((line) => line.split(" ")[1]);
    expect(routed).toHaveLength(20);
    expect(await resend("--since", "1h")).toEqual([0, 0, routed]);
    expect(await resend("--ignore-newsfeeds")).toEqual([0, 0, range(120).map(idOf)]);
    expect(await resend("--until", "1h")).toEqual([0, 0, []]);

    old.add("newsfeeds", "short:!*,local.*:Tf:\n");
    for (const [file, text] of [
      ["innfeed.conf", "peer short { ip-name: 127.0.0.1 }\n"],
      ["nntpsend.ctl", "short:127.0.0.1::\n"],
    ]) {
      const path = put(join(dirname(old.conf), file), text);
      const { books } = await send(
        await startPeer(),
        join(old.directory, "db/history"),
        "--inn-conf",
        old.conf,
      );
      expect([file, books.accepted]).toEqual([file, 20]);
      put(path, "");
    }
  });
});
