import { chmodSync, chownSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findUser } from "../../src/base/file-owner.ts";
import { configure, newspump, SPOOL_SOURCE, withConfig } from "../support/cli.ts";
import { article, filler, put, rnews, scratch, spoolOf } from "../support/files.ts";
import { describeWith } from "../support/needs.ts";
import { absentPeer } from "../support/peer.ts";

describeWith(["root"], "as root", () => {
  const news = findUser("news");
  const newsDirectory = () => {
    const directory = scratch();
    chownSync(directory, news.uid, news.gid);
    return directory;
  };

  test("all that is made in a directory of news belongs to news", async () => {
    const { directory } = spoolOf(2);
    put(join(directory, "spool/batch"), rnews([article(3, {}, filler(1_500_000))]));
    const home = newsDirectory();
    const rest = `[queue]\npath = "${home}/deep/queue"\n[log]\nfile = "${home}/log"\n${SPOOL_SOURCE}`;
    const down = await absentPeer();
    const config = configure(directory, { alpha: down, none: [down, 'groups = "x"'] }, rest);
    await withConfig(config, "run");
    await newspump([
      "queue",
      "export",
      "alpha",
      "-c",
      config,
      "-o",
      `${home}/list`,
      "--articles",
      `${home}/articles`,
    ]);
    const made = readdirSync(home, { recursive: true });
    expect(made.join(" ")).toMatch(/(?=.*\.segment)(?=.*queue\.articles\/)(?=.*\barticles\/)(?=.*mdb-lock)/);
    expect(made.filter((name) => statSync(join(home, name)).uid !== news.uid)).toEqual([]);
  });

  test("import-inn writes passwords so that news can read them, and no other", async () => {
    const directory = scratch();
    const conf = put(join(directory, "innfeed.conf"), "peer alpha {\n username: me\n password: secret\n}\n");
    const config = join(directory, "feeds.toml");
    await newspump([
      "import-inn",
      conf,
      "--no-backlog",
      "-o",
      config,
      "--state",
      join(newsDirectory(), "queue"),
    ]);
    const { uid, gid, mode } = statSync(config);
    expect([uid, gid, mode & 0o777]).toEqual([0, news.gid, 0o640]);
    expect((await newspump(["check", config, "--json"])).json).toMatchObject({
      ok: true,
      user: "news",
      warnings: [],
    });
  });

  test.each(["feeds.toml", "password", "spool", "queue/queue.mdb"])(
    "check finds that news cannot use %s",
    async (name) => {
      const directory = newsDirectory();
      for (const file of ["password", "queue/queue.mdb"])
        chownSync(put(join(directory, file), "x"), 0, news.gid);
      mkdirSync(join(directory, "spool"));
      chownSync(join(directory, "queue"), news.uid, news.gid);
      chmodSync(join(directory, "queue/queue.mdb"), 0o660);
      const keys = 'username = "me"\npassword_file = "password"';
      const config = configure(
        directory,
        { alpha: [await absentPeer(), keys] },
        `[queue]\npath = "queue"\n${SPOOL_SOURCE}`,
      );
      expect((await newspump(["check", config])).code).toBe(0);
      chmodSync(join(directory, name), 0o700);
      const { code, stderr } = await newspump(["check", config]);
      expect([code, stderr]).toEqual([
        78,
        expect.stringMatching(new RegExp(`the user news.*${name}.*permission denied`)),
      ]);
      expect((await newspump(["check", config, "--user", "root"])).code).toBe(0);
    },
  );
});
