import {
  appendFileSync,
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { machine } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratch } from "./files.ts";
import { INN_ROOT } from "./needs.ts";
import { freePort, launch, output } from "./process.ts";
import { certificate } from "./tls.ts";

const LAB = "test/lab/inn-lab";

/** A real INN site that lasts for the test. `edit` and `add` change its files in etc. */
export async function innSite(method = "tradspool", env = {}) {
  const [directory, port] = [scratch(), await freePort()];
  await output([LAB, "init", directory, port, method], { env });
  const etc = (name) => join(directory, "etc", name);
  const site = {
    directory,
    port,
    url: `nntp://127.0.0.1:${port}`,
    conf: etc("inn.conf"),
    libraries: `${INN_ROOT}/usr/lib/news:${INN_ROOT}/usr/lib/${machine()}-linux-gnu`,
    etc,
    edit: (name, from, to) => writeFileSync(etc(name), readFileSync(etc(name), "utf8").replace(from, to)),
    add: (name, text) => appendFileSync(etc(name), text),
    command: (...args) => [LAB, "run", directory, ...args],
    run: (...args) => output(site.command(...args), { encoding: "latin1" }),
    start: () => output([LAB, "start", directory]).then(() => site),
    stop: () => output([LAB, "stop", directory]),
    /** The lines that innd has written for a file feed. */
    async lines(feed = "batch") {
      await site.run("ctlinnd", "flush", feed);
      return readFileSync(join(directory, "outgoing", feed), "latin1")
        .split("\n")
        .slice(0, -1);
    },
    ids: async (feed) => (await site.lines(feed)).map((line) => line.split(" ")[1]).sort(),
    /** By message-id: each article in wire format, as `sm -R` has it. */
    async articles() {
      const lines = await site.lines();
      const input = lines.map((line) => `${line.split(" ")[0]}\n`).join("");
      const { stdout } = await launch(site.command("sm", "-R"), { input, encoding: "latin1" }).ended;
      return new Map(
        stdout
          .split(/(?<=\r\n\.\r\n)/)
          .filter(Boolean)
          .map((block) => [/^Message-ID: (\S+)/m.exec(block)[1], block]),
      );
    },
  };
  onTestFinished(() => {
    const file = join(directory, "run/innd.pid");
    if (existsSync(file)) process.kill(Number(readFileSync(file, "utf8")), "SIGKILL");
  });
  return site;
}

/** Has the site's nnrpd offer STARTTLS. Returns its certificate. */
export async function offerStartTls(site) {
  const own = await certificate();
  chownSync(own.key, statSync(site.conf).uid, 0);
  chmodSync(own.key, 0o600);
  site.add(
    "inn.conf",
    `tlscertfile: ${own.cert}\ntlskeyfile: ${own.key}\ntlscapath: ${join(own.cert, "..")}\n`,
  );
  return own;
}

/** Without what each server changes: Path and Xref. */
export function relayed(articles) {
  return new Map([...articles].map(([id, block]) => [id, block.replace(/^(Path|Xref): .*\r\n/gm, "")]));
}

/** A copy of the build, and of Node, that the news user can run wherever the checkout is. Returns the command. */
export function installForNews(node = process.execPath) {
  const root = scratch();
  const lock = JSON.parse(readFileSync("package-lock.json", "utf8"));
  const modules = Object.entries(lock.packages).filter(([path, { dev }]) => path && !dev && existsSync(path));
  for (const path of ["package.json", "bin", "dist", ...modules.map(([name]) => name)])
    cpSync(path, join(root, path), { recursive: true });
  cpSync(node, join(root, "node"));
  const command = join(root, "newspump");
  writeFileSync(command, `#!/bin/sh\nexec ${root}/node ${root}/bin/newspump.js "$@"\n`);
  chmodSync(command, 0o755);
  return command;
}
