import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { put, scratch } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { output } from "../support/process.ts";
import { expectTakesNoFeed, expectTrueArticles, inetd, upstream } from "../support/programs.ts";

/** Its paths are built in, so each of its programs gets mounts of its own. */
async function leafnode() {
  const [inn, root] = [await upstream(), scratch()];
  const spool = join(root, "spool/news");
  // It refuses a name that is reserved for examples.
  const settings = `expire = 20\nhostname = leaf.newspump.lab\nserver = 127.0.0.1\nport = ${inn.port}\n`;
  put(join(root, "etc/news/leafnode/config"), settings);
  for (const group of ["misc.test", "alt.binaries.test"]) put(join(spool, "interesting.groups", group), "");
  mkdirSync(join(spool, "leaf.node"));
  await output(["sh", "-c", `touch ${spool}/interesting.groups/*; chown -R news:news ${root}/*`]);
  const mounts = `mount --bind ${root}/spool /var/spool; mount -t overlay overlay -o lowerdir=${root}/etc:/etc /etc`;
  const command = (program) => ["unshare", "--mount", "sh", "-ec", `${mounts}; exec ${tool(program)}`];
  await output(command("fetchnews"));
  return { root, spool, server: await inetd(command("leafnode")) };
}

describeWith(["INN", "leafnode", "unshare"], "leafnode", () => {
  test("is a source and a spool, without its placeholders and files, and takes no feed", async () => {
    const { root, spool, server } = await leafnode();
    await expectTrueArticles([server.url, "--groups", "*"]);
    await expectTrueArticles([spool]);
    await output(["tar", "-czf", "spool.tgz", "spool"], { cwd: root });
    await expectTrueArticles([join(root, "spool.tgz")]);
    await expectTakesNoFeed(server);
  });
});
