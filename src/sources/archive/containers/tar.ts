// The members of a tar, in one pass: the old format, ustar, GNU's and pax. A library's reader hides a member's type,
// and what lies between and behind the members. But a rescued disk or an unfinished download has zeros there.

import type { Octets } from "../../../base/octets.ts";
import { KIB, MIB } from "../../../base/units.ts";
import { ByteReader, isPadding } from "../byte-reader.ts";
import { cutOffData, damagedData } from "../compression/error.ts";
import { containerOf, TAR_BLOCK } from "../formats.ts";
import type { Member } from "./member.ts";

/** A tar ends with two blocks of zeros, and is then padded to a whole record. */
const END_MARK = 2 * TAR_BLOCK;
const USUAL_RECORD = 20 * TAR_BLOCK;
const RECORDS = [USUAL_RECORD, 126 * TAR_BLOCK, 32 * KIB, 64 * KIB, 128 * KIB, 256 * KIB, 512 * KIB, MIB];
/** pixz lists the members behind the end mark. */
const PIXZ_INDEX = Buffer.from("a64c322ed614aedb", "hex");

/** By the type's letter. */
const FILES = "\x0007";
const LINKS = "12";
/** Devices, directories, FIFOs, and GNU's listings of directories and labels of volumes. */
const NO_CONTENT = "3456DV";
/** These are about the member that follows, or about all. */
const PREFIXES = "LKxXg";
const SPARSE = "S";

const corrupt = (): Error => damagedData("tar", "a member's header is corrupt");
const textOf = (bytes: Buffer, from: number, to: number): Octets =>
  bytes.toString("latin1", from, to).split("\0", 1)[0] as Octets;

export async function* tarMembers(
  chunks: AsyncIterable<Buffer>,
  onDamage: (cause: string, index: number) => void,
): AsyncGenerator<Member> {
  const input = new ByteReader(chunks);
  let given = new Map<string, Octets>();
  for (let index = 0; ; ) {
    const header = await nextHeader(input, (cause) => onDamage(cause, index));
    if (!header) return;
    const type = header.toString("latin1", 156, 157);
    if (PREFIXES.includes(type)) {
      const size = sizeOf(header);
      if (size > MIB) throw corrupt();
      const data = (await readBlocks(input, size)).subarray(0, size);
      if (type === "L" || type === "K") given.set(type === "L" ? "path" : "linkpath", textOf(data, 0, size));
      else if (type !== "g") given = new Map([...given, ...paxRecords(data)]);
      continue;
    }
    // GNU's map of a sparse file may go on in further blocks.
    for (let more = type === SPARSE && header[482]; more; ) more = (await readBlocks(input, TAR_BLOCK))[504];
    const prefix = header.toString("latin1", 257, 263) === "ustar\0" ? textOf(header, 345, 500) : "";
    const path =
      given.get("GNU.sparse.name") ?? given.get("path") ?? (prefix && `${prefix}/`) + textOf(header, 0, 100);
    const size = LINKS.includes(type) || type === "5" ? 0 : Number(given.get("size") ?? sizeOf(header));
    if (!Number.isSafeInteger(size) || size < 0) throw corrupt();

    const content = contentOf(input, size, () => {
      member.broke = true;
    });
    // This has no `return` method, so a reader that stops early leaves the rest to be skipped here.
    const chunks = { [Symbol.asyncIterator]: () => ({ next: () => content.next() }) };
    const member: Member = { index: index++, path, chunks, broke: false };
    if (LINKS.includes(type)) member.link = given.get("linkpath") ?? textOf(header, 157, 257);
    else if (type === SPARSE || [...given.keys()].some((key) => key.startsWith("GNU.sparse.")))
      member.unread = "it is stored as a sparse file, which newspump does not read; unpack it first";
    else if (!FILES.includes(type))
      member.unread = `it is a member of type "${type}", which newspump does not read`;
    if (!NO_CONTENT.includes(type) && !path.endsWith("/")) yield member;
    while (!(await content.next()).done);
    given = new Map();
  }
}

async function* contentOf(input: ByteReader, size: number, onBreak: () => void): AsyncGenerator<Buffer> {
  try {
    for (let left = size; left > 0; ) {
      const bytes = await input.some(left);
      if (bytes.length === 0) throw cutOffData("tar");
      left -= bytes.length;
      yield bytes;
    }
  } catch (error) {
    onBreak();
    throw error;
  }
}

async function readBlocks(input: ByteReader, size: number): Promise<Buffer> {
  const length = size + (-size & (TAR_BLOCK - 1));
  const bytes = await input.read(length);
  if (bytes.length < length) throw cutOffData("tar");
  return bytes;
}

/** Undefined at the end. Tars may have been joined, so an end mark is not the end. */
async function nextHeader(input: ByteReader, onDamage: (cause: string) => void): Promise<Buffer | undefined> {
  const rest = -input.position & (TAR_BLOCK - 1);
  if (rest > 0) await input.read(rest);
  const start = input.position;
  let block = await input.read(TAR_BLOCK);
  while (block.length === TAR_BLOCK && block.every((byte) => byte === 0)) block = await input.read(TAR_BLOCK);
  const end = input.position - block.length;
  const zeros = end - start;
  const isHeader = containerOf(block) === "tar";
  let last = false;
  if (!isHeader && zeros > 0) {
    input.unread(block);
    last = block.subarray(0, PIXZ_INDEX.length).equals(PIXZ_INDEX);
    last = !(await input.skipWhile(last ? () => true : isPadding));
  }
  const padded = RECORDS.some(
    (record) => end % record === 0 && zeros >= END_MARK && zeros < END_MARK + record,
  );
  // The padding of compressed data may add a record to the tar's own.
  if (zeros > 0 && !padded && !(last && zeros < END_MARK + 2 * USUAL_RECORD))
    onDamage(`it has ${zeros} bytes of zeros at byte ${start}, where members may have been lost`);
  if (isHeader || last) return isHeader ? block : undefined;
  throw block.length < TAR_BLOCK ? cutOffData("tar") : corrupt();
}

/** In octal, or in binary after a byte of 128. */
function sizeOf(header: Buffer): number {
  if (header[124] === 128) return header.readUIntBE(130, 6);
  return Number.parseInt(textOf(header, 124, 136).trim() || "0", 8);
}

/** Each is "LENGTH KEY=VALUE\n". */
function* paxRecords(data: Buffer): Generator<[string, Octets]> {
  for (let at = 0; at < data.length && data[at] !== 0; ) {
    const [start = "", length, key = ""] =
      /^(\d+) ([^=]+)=/.exec(data.toString("latin1", at, at + KIB)) ?? [];
    if (!(Number(length) > start.length)) throw corrupt();
    yield [key, data.toString("latin1", at + start.length, at + Number(length) - 1)];
    at += Number(length);
  }
}
