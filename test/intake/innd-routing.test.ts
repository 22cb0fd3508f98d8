import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, send, start } from "../support/cli.ts";
import { article, idOf, scratch, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";

const control = (Control, Newsgroups) => ({ Control, Newsgroups, Approved: "admin@example.net" });
const spoolWith = (headers) => spoolOf(headers.length, (number) => article(number, headers[number - 1]));

describeWith(["INN"], "routing, beside real innd", () => {
  test("only_carried_groups passes just what innd takes, group control messages included", async () => {
    const { list } = spoolWith([
      control("newgroup not.carried", "not.carried"),
      control("RmGroup not.carried", "not.carried"),
      control("checkgroups", "not.admin"),
      control("cancel <gone@example.net>", "misc.test.ctl"),
      control("cancel <lost@example.net>", "not.carried"),
      { Newsgroups: "not.carried", Subject: "cmsg newgroup not.carried" },
      { Newsgroups: "misc.test.ctl" },
    ]);
    const site = await innSite();
    site.edit("inn.conf", "wanttrash: true", "wanttrash: false");
    const { books } = await send(await site.start(), list, "--only-carried-groups");
    expect([books.accepted, books.filtered, await site.ids()]).toEqual([4, 3, [1, 2, 3, 4].map(idOf)]);
    expect((await send(site, list)).books).toMatchObject({ accepted: 0, refused: 4, rejected: 3 });
  });

  test("the rules pick the articles that their counterparts in newsfeeds pick", async () => {
    const { directory } = spoolWith([
      {},
      { Newsgroups: "alt.binaries.test" },
      { Newsgroups: "misc.test, alt.binaries.test" },
      { Distribution: "local" },
      { Distribution: "local, world" },
      { Path: "a.example.net!!B.example.net!.POSTED!not-for-mail" },
      { Path: "a.example.net\n !b.example.net!not-for-mail" },
      control("newgroup misc.new", "misc.new"),
      control("cancel <a@example.net>", "alt.binaries.test"),
      control("cancel <b@example.net>", "misc.test.ctl"),
    ]);
    const feeds = {
      hierarchy: [":misc.*:", 'groups = "misc.*"'],
      group: [":misc.test:", 'groups = "misc.test"'],
      poison: [":*,@alt.*:", 'groups = "*,@alt.*"'],
      cancels: [":control.cancel:", 'groups = "control.cancel"'],
      controls: [":control,control.*,@alt.*:", 'groups = "control,control.*,@alt.*"'],
      home: [":*,!alt.*,!control,!control.*:", 'groups = "*,!alt.*"'],
      path: ["/b.example.net:*:", 'exclude_path = ["b.example.net"]'],
      world: [":*/world:", 'distributions = ["world"]'],
      abroad: [":*/!local:", 'distributions = ["!local"]'],
      single: [":*:G1,", "max_crossposts = 1"],
      share: [":*:Q1-2/5_4,", 'hashfeed = "1-2/5_4"'],
    };
    const [site, peers] = [await innSite(), {}];
    for (const [name, [theirs, ours]] of Object.entries(feeds)) {
      site.add("newsfeeds", `${name}${theirs}Tf,Wnm:\n`);
      peers[name] = [await startPeer(), ours];
    }
    await send(await site.start(), `${directory}/list`);
    await newspump(["run", "-c", configure(directory, peers, LIST_SOURCE)]);
    for (const [name, [peer]] of Object.entries(peers)) {
      expect([name, peer.bodies.sort()]).toEqual([name, await site.ids(name)]);
      expect([0, 10]).not.toContain(peer.bodies.length);
    }
  });

  test("a paused innd is a source that is away, not one without articles", async () => {
    const site = await innSite("tradspool", { READERS: "true" });
    await send(await site.start(), spoolOf(3).list);
    const peer = await startPeer();
    const source = `[[sources]]\ntype = "server"\nurl = "${site.url}"\ngroups = "misc.test"\nstart = "oldest"\n`;
    const config = configure(scratch(), { alpha: peer }, source);
    await site.run("ctlinnd", "pause", "test");
    const daemon = start(["daemon", "-c", config]);
    await daemon.says(/takes only feeds now/);
    await daemon.stop();
    await site.run("ctlinnd", "go", "test");
    expect([(await newspump(["run", "-c", config])).code, peer.articles.size]).toEqual([0, 3]);
  });
});
