// The articles. Each corpus is made once, and kept for later runs.
import { execFileSync } from "node:child_process";
import {
  chmodSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { sampleHeaders, sampleId, sampleText, seededRandom } from "../src/sink/sample-articles.ts";
import { startInnd } from "./innd.ts";
import { ADDRESSES, emptyDirectory, execute, INN_LAB, on, PORT, ROOT, SCRATCH, withHosts } from "./lab.ts";

type Kind = "text" | "binary";
export type CorpusName = `${Kind}-${"wire" | "lf" | "crlf" | "cnfs"}`;

export interface Article {
  /** A relative path, or a token. */
  reference: string;
  id: string;
  /** In wire format. */
  size: number;
}

export interface Corpus {
  directory: string;
  /** Where its relative paths start. */
  spool: string;
  /** An INN site that can read it. */
  site: string;
  articles: Article[];
}

/** Each is far more than a feeder caches, so a list can name the articles over again. */
const COUNTS = { text: 300_000, binary: 2000 };
/** Runs up to this scale use corpora that are this much smaller. */
const SMALL = 0.1;
const CNFS_BLOCK = 4096;
const TEXT_BYTES = 3000;
const BINARY_BYTES = 740_000;

export const kindOf = (name: CorpusName): Kind => name.split("-")[0] as Kind;

/** Call it while no hosts are up, since it may need them. */
export async function corpus(name: CorpusName, scale: number): Promise<Corpus> {
  const count = COUNTS[kindOf(name)] * (scale <= SMALL ? SMALL : 1);
  const directory = join(ROOT, `${name}-${count}`);
  const index = join(directory, "index");
  const inCnfs = name.endsWith("cnfs");
  // Another run may be making the same corpus. The lock lasts until this descriptor is closed.
  const lock = openSync(`${directory}.lock`, "w");
  try {
    execFileSync("flock", ["0"], { stdio: [lock] });
    if (!existsSync(index)) {
      const files = inCnfs ? await corpus(`${kindOf(name)}-wire`, scale) : undefined;
      console.error(`making ${directory}`);
      writeFileSync(
        `${index}.new`,
        files ? await storeInCnfs(files, directory) : writeFiles(name, directory, count),
      );
      execute(["sync", "-f", directory]);
      renameSync(`${index}.new`, index);
    }
  } finally {
    closeSync(lock);
  }
  const site = inCnfs ? directory : join(SCRATCH, "site");
  if (!existsSync(site)) execute([INN_LAB, "init", site, String(PORT)]);
  const articles = readFileSync(index, "latin1")
    .trimEnd()
    .split("\n")
    .map((line) => {
      const [reference = "", id = "", size] = line.split(" ");
      return { reference, id, size: Number(size) };
    });
  if (articles.length !== count) throw new Error(`${index} has ${articles.length} of ${count} articles`);
  return { directory, spool: join(directory, "articles"), site, articles };
}

/** A spool of at least `count` files, which are hard links to the corpus several times over. */
export function linkedCopies(original: Corpus, count: number): Corpus {
  const copies = Array.from({ length: Math.ceil(count / original.articles.length) }, (_, copy) => copy);
  const directory = `${original.directory}-times-${copies.length}`;
  const spool = join(directory, "articles");
  if (!existsSync(spool)) {
    const unfinished = emptyDirectory(`${spool}.new`);
    for (const copy of copies) execute(["cp", "-al", original.spool, join(unfinished, String(copy))]);
    execute(["sync", "-f", directory]);
    renameSync(unfinished, spool);
  }
  const articles = copies.flatMap((copy) =>
    original.articles.map((article) => ({ ...article, reference: `${copy}/${article.reference}` })),
  );
  return { ...original, directory, spool, articles };
}

/** Reads it into the page cache. */
export function warm({ directory }: Corpus): void {
  execFileSync("find", [directory, "-type", "f", "-exec", "cat", "{}", "+"], { stdio: "ignore" });
}

export function writeList(file: string, articles: Article[]): string {
  const descriptor = openSync(file, "w");
  for (let at = 0; at < articles.length; at += 10_000) {
    const lines = articles.slice(at, at + 10_000).map(({ reference, id }) => `${reference} ${id}\n`);
    writeFileSync(descriptor, lines.join(""));
  }
  closeSync(descriptor);
  // innfeed runs as the news user, and writes to its lists.
  chmodSync(file, 0o666);
  return file;
}

/** Returns the index, which has a line "reference <id> size" for each article. */
function writeFiles(name: CorpusName, directory: string, count: number): string {
  emptyDirectory(directory);
  const random = seededRandom(1);
  const binary = kindOf(name) === "binary";
  const crlf = (text: string): string => text.replaceAll("\n", "\r\n");
  const wire = (text: string): string => crlf(text.replace(/(^|\n)\./g, "$1.."));
  const form = name.endsWith("wire") ? wire : name.endsWith("crlf") ? crlf : (text: string): string => text;
  const mean = TEXT_BYTES - sampleHeaders(0, "misc.test").length;
  // Most articles are short and a few are long, as on Usenet.
  const textLength = (): number => 200 - (mean - 230) * Math.log(1 - random());
  const bodies = Array.from({ length: binary ? 8 : 1000 }, () => {
    const text = binary ? binaryBody(random) : sampleText(textLength(), random);
    const inWireFormat = `${wire(text)}.\r\n`;
    return {
      bytes: Buffer.from(form === wire ? inWireFormat : form(text), "latin1"),
      size: inWireFormat.length,
    };
  });
  let index = "";
  for (let number = 0; number < count; number++) {
    const folder = String(Math.floor(number / 1000));
    if (number % 1000 === 0) mkdirSync(join(directory, "articles", folder), { recursive: true });
    const headers = sampleHeaders(number, binary ? "alt.binaries.test" : "misc.test");
    const { bytes, size } = bodies[number % bodies.length] as (typeof bodies)[number];
    const reference = `${folder}/${number}`;
    writeFileSync(join(directory, "articles", reference), Buffer.concat([Buffer.from(form(headers)), bytes]));
    index += `${reference} ${sampleId(number)} ${wire(headers).length + size}\n`;
  }
  return index;
}

/** Like yEnc: lines of 128 bytes, of any value but NUL, CR and LF. */
function binaryBody(random: () => number): string {
  const bytes = Buffer.alloc(BINARY_BYTES - (BINARY_BYTES % 129));
  for (let at = 0; at < bytes.length; at++)
    bytes[at] = at % 129 === 128 ? 10 : 14 + Math.floor(242 * random());
  return bytes.toString("latin1");
}

/** Real innd writes the buffer. Room is left, so that no article is about to be overwritten. */
function storeInCnfs({ spool, articles }: Corpus, site: string): Promise<string> {
  const kibibytes = articles.reduce(
    (sum, { size }) => sum + (CNFS_BLOCK / 1024) * Math.ceil((size + 200) / CNFS_BLOCK),
    400_000,
  );
  return withHosts({}, async () => {
    const innd = await startInnd(site, kibibytes);
    const scratch = emptyDirectory(join(SCRATCH, "run"));
    const peer = ["--to", `${ADDRESSES.far}:${PORT}`, "--connections", "1"];
    const source = ["--spool-root", spool, writeList(join(scratch, "list"), articles)];
    const send = [process.execPath, "bin/newspump.js", "send", "-q", "--state", join(scratch, "state")];
    execute(on("near", [...send, ...peer, ...source]));
    innd.stop();
    return withStoredSizes(site);
  });
}

/** innd has added to the headers, so each size is read from the buffer, at the block that the token names. */
function withStoredSizes(site: string): string {
  const buffer = openSync(join(site, "one"), "r");
  const size = Buffer.alloc(4);
  const index = readFileSync(join(site, "outgoing/batch"), "latin1").replace(/^@.*/gm, (line) => {
    readSync(buffer, size, 0, size.length, CNFS_BLOCK * Number.parseInt(line.slice(21, 29), 16));
    return `${line} ${size.readUInt32BE()}`;
  });
  closeSync(buffer);
  return index;
}
