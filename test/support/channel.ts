import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { configure, send, status } from "./cli.ts";
import { put, range, spoolOf } from "./files.ts";
import { innSite, installForNews } from "./inn.ts";
import { output } from "./process.ts";
import { until } from "./wait.ts";

/** A list's lines, as innd would write them for these peers. */
export const addressed = (lines, peers) => lines.map((line) => `${line.trimEnd()} ${peers}\n`).join("");

export const journalsIn = (directory) =>
  readdirSync(directory)
    .filter((name) => name.includes(".journal"))
    .map((name) => join(directory, name));

/** The process id of a first stage's main program. */
export const childOf = (pid) =>
  until(async () => Number(await output(["pgrep", "-P", pid, "-f", "newspump.js"]).catch(() => 0)));

/** A site whose newsfeeds has newspump in innfeed's place. `post` gives it the next articles. */
export async function channelSite(method, peer, { node, rest } = {}) {
  const site = await innSite(method);
  const config = configure(site.directory, { peer }, rest);
  const command = installForNews(node);
  site.add("newsfeeds", `newspump!:!*:Tc,Wnm*:${command} channel -c ${config}\npeer:*:Tm:newspump!\n`);
  const { directory, add, expected } = spoolOf(0);
  const post = (count) =>
    send(
      site,
      put(
        join(directory, "list"),
        range(count, expected.size + 1)
          .map(add)
          .join(""),
      ),
    );
  const instance = async () => (await status(config)).instances[0];
  onTestFinished(async () => {
    await site.stop();
    await until(() =>
      output(["pgrep", "-f", config]).then(
        () => false,
        () => true,
      ),
    );
  });
  const errlog = () => readFileSync(join(site.directory, "log/errlog"), "utf8");
  return { site, config, command, post, expected, instance, errlog };
}
