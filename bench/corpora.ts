// The articles. Each corpus is made once, and kept for later runs.
import { execFileSync } from "node:child_process";
import { appendFileSync, chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sampleHeaders, sampleId, sampleText, seededRandom } from "../src/sink/sample-articles.ts";
import { freePort, freshDirectory, innLab, NEWSPUMP, ROOT } from "./lab.ts";

export type CorpusName =
  | "text-wire"
  | "text-lf"
  | "binary-wire"
  | "binary-lf"
  | "text-cnfs"
  | "binary-cnfs"
  | "text-diablo"
  | "binary-diablo"
  | "many-wire";

export interface Corpus {
  /** Where its relative paths start. */
  spool: string;
  /** The INN site that can read it. */
  site: string;
  /** `path-or-token <message-id>`, or the lines of a queue file of Diablo. */
  lines: string[];
}

const TEXT_BYTES = 3000;
const BINARY_BYTES = 740_000;
const TEXTS = 1000;
/** Diablo fills a file for each incoming connection, and starts new ones every ten minutes. */
const DIABLO = { connections: 8, articlesPerDirectory: 20_000, header: 24 };

export async function corpus(name: CorpusName, count: number): Promise<Corpus> {
  const directory = join(ROOT, name);
  const inCnfs = name.endsWith("cnfs");
  const site = inCnfs ? directory : join(ROOT, "site");
  const list = join(directory, "list");
  const read = (): string[] => (existsSync(list) ? readFileSync(list, "latin1").trimEnd().split("\n") : []);
  if (read().length < count) {
    console.error(`making ${count} articles of ${name} in ${directory}`);
    freshDirectory(name);
    writeFileSync(
      list,
      inCnfs
        ? await storeInCnfs(name, directory, count)
        : name.endsWith("diablo")
          ? await storeAsDiablo(name, directory, count)
          : writeFiles(name, count),
    );
    execFileSync("sync", ["-f", list]);
  }
  if (!existsSync(join(site, "etc"))) innLab(["init", site, "11900"]);
  return { spool: join(directory, "articles"), site, lines: read().slice(0, count) };
}

/** The corpus that has the same articles as files. */
export function asFiles(name: CorpusName): CorpusName {
  return name.replace(/cnfs|diablo/, "wire") as CorpusName;
}

/** The corpus that has the same articles where INN's programs can read them. */
export function forInn(name: CorpusName): CorpusName {
  return name.replace("diablo", "cnfs") as CorpusName;
}

export function writeList(file: string, lines: string[]): string {
  writeFileSync(file, `${lines.join("\n")}\n`);
  // INN's programs run as the news user, and write to their lists.
  chmodSync(file, 0o666);
  return file;
}

function writeFiles(name: CorpusName, count: number): string {
  const random = seededRandom(1);
  const binary = name.startsWith("binary");
  const wire = (text: string): string => text.replace(/(^|\n)\./g, "$1..").replaceAll("\n", "\r\n");
  const form = (text: string): Buffer => Buffer.from(name.endsWith("wire") ? wire(text) : text, "latin1");
  const mean = TEXT_BYTES - sampleHeaders(0, "misc.test").length;
  // Most articles are short and a few are long, as on Usenet.
  const textLength = (): number => 200 - (mean - 230) * Math.log(1 - random());
  const bodies = Array.from({ length: binary ? 8 : TEXTS }, () =>
    form(binary ? binaryBody(random) : sampleText(textLength(), random)),
  );
  const end = Buffer.from(name.endsWith("wire") ? ".\r\n" : "");
  let list = "";
  for (let number = 0; number < count; number++) {
    const folder = join(ROOT, name, "articles", String(Math.floor(number / 1000)));
    if (number % 1000 === 0) mkdirSync(folder, { recursive: true });
    const headers = form(sampleHeaders(number, binary ? "alt.binaries.test" : "misc.test"));
    writeFileSync(
      join(folder, String(number)),
      Buffer.concat([headers, bodies[number % bodies.length] as Buffer, end]),
    );
    list += `${Math.floor(number / 1000)}/${number} ${sampleId(number)}\n`;
  }
  return list;
}

/** Like yEnc: lines of 128 bytes, of any value but NUL, CR and LF. */
function binaryBody(random: () => number): string {
  const bytes = Buffer.alloc(BINARY_BYTES - (BINARY_BYTES % 129));
  for (let at = 0; at < bytes.length; at++)
    bytes[at] = at % 129 === 128 ? 10 : 14 + Math.floor(242 * random());
  return bytes.toString("latin1");
}

/** Real innd writes the buffer. It is left with room, since articles that innd is about to overwrite are copied. */
async function storeInCnfs(name: CorpusName, site: string, count: number): Promise<string> {
  const files = await corpus(asFiles(name), count);
  const kibibytes = name === "binary-cnfs" ? 740 * count + 400_000 : 7 * count + 65_536;
  const port = String(await freePort());
  innLab(["init", site, port, "cnfs"], { CYCBUFF_KB: String(kibibytes) });
  innLab(["start", site]);
  try {
    const args = [
      "send",
      "-q",
      "--to",
      `127.0.0.1:${port}`,
      "--connections",
      "1",
      "--state",
      join(site, "state"),
      "--spool-root",
      files.spool,
    ];
    execFileSync(NEWSPUMP[0] as string, [
      ...NEWSPUMP.slice(1),
      ...args,
      writeList(join(site, "input"), files.lines),
    ]);
  } finally {
    innLab(["stop", site]);
  }
  return readFileSync(join(site, "outgoing/batch"), "latin1");
}

/** In wire format, with each article in the file of a connection that is picked at random. */
async function storeAsDiablo(name: CorpusName, directory: string, count: number): Promise<string> {
  const files = await corpus(asFiles(name), count);
  const random = seededRandom(1);
  const sizes = new Map<string, number>();
  const lines = files.lines.map((line, number) => {
    const [file = "", id] = line.split(" ");
    const article = readFileSync(join(files.spool, file));
    const size = DIABLO.header + article.length;
    const header = Buffer.alloc(DIABLO.header);
    header.set([0xff, 0x99, 1, DIABLO.header, 4]);
    for (const [place, length] of [article.indexOf("\r\n\r\n") + 2, article.length, size + 1].entries())
      header.writeUInt32LE(length, 8 + 4 * place);
    const folder = `D.${String(Math.floor(number / DIABLO.articlesPerDirectory)).padStart(8, "0")}`;
    const path = `${folder}/B.000${Math.floor(random() * DIABLO.connections)}`;
    const offset = sizes.get(path) ?? 0;
    if (offset === 0) mkdirSync(join(directory, "articles", folder), { recursive: true });
    appendFileSync(join(directory, "articles", path), Buffer.concat([header, article, Buffer.alloc(1)]));
    sizes.set(path, offset + size + 1);
    return `${path} ${id} ${offset},${size}\n`;
  });
  return lines.join("");
}
