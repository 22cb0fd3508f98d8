// The members of a zip, in the order of its central directory. That is at its end, so it must be a file.

import { read } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { crc32, inflateRawSync } from "node:zlib";
import { type Entry, fromRandomAccessReaderPromise, RandomAccessReader, type ZipFile } from "yauzl";
import { attempt, cause, errorCode } from "../../../base/errors.ts";
import { KIB, MIB } from "../../../base/units.ts";
import { chunksOf, readAt } from "../../fingerprint.ts";
import { isPadding } from "../byte-reader.ts";
import { bunzip2 } from "../compression/bzip2.ts";
import type { Decode } from "../compression/decompress.ts";
import { damagedData, PackingError } from "../compression/error.ts";
import type { Expansion } from "../compression/expansion.ts";
import { unxz } from "../compression/xz.ts";
import { inflate } from "../compression/zlib.ts";
import { unzstd } from "../compression/zstd.ts";
import type { Member } from "./member.ts";

const DEFLATE = 8;
/** By the number of the compression method. */
const DECODERS: Record<number, Decode> = {
  0: (chunks) => chunks,
  [DEFLATE]: inflate,
  12: bunzip2,
  93: unzstd,
  95: unxz,
};
const DIRECTORY_ENTRY = Buffer.from("PK\x01\x02");
/** A member that is packed to at most this size is inflated in one call. */
const SMALL_MEMBER = 112 * KIB;
/** The type in a Unix mode, which is the upper half of the external attributes. */
const FILE_TYPE = { mask: 0o170000, link: 0o120000 };

/** The last record is this long, and ends with the length of a comment. */
const LAST_RECORD = { magic: "PK\x05\x06", length: 22 };

export async function* zipMembers(
  file: FileHandle,
  from: number,
  expansion: Expansion,
): AsyncGenerator<Member> {
  const reader = Object.assign(Reflect.construct(RandomAccessReader, []) as RandomAccessReader, {
    read: read.bind(undefined, file.fd),
  });
  const options = { decodeStrings: false, validateEntrySizes: false, autoClose: false };
  const zip = await fromRandomAccessReaderPromise(reader, await sizeWithoutPadding(file), options).catch(
    (error) => {
      if (!/signature not found|multi-disk/.test(cause(error))) throw zipError(error);
      const advice = "it may have been cut off, or be a part of a split zip, which zip -s 0 joins";
      throw new PackingError(`it is a zip without its directory, which comes last: ${advice}`, true);
    },
  );
  const entries = zip.eachEntry();
  for (let index = 0; ; index++) {
    // Programs without zip64 let the count of 16 bits wrap, so only the directory's own end is believed.
    if (
      index === zip.entryCount &&
      (await readAt(file, Number(zip.readEntryCursor), 4)).equals(DIRECTORY_ENTRY)
    )
      zip.entryCount++;
    const { done, value: entry } = await entries.next().catch((error) => Promise.reject(zipError(error)));
    if (done) return;
    const path = entry.fileNameRaw.toString("latin1").replaceAll("\\", "/");
    const link = ((entry.externalFileAttributes >>> 16) & FILE_TYPE.mask) === FILE_TYPE.link;
    if (index < from || path.endsWith("/")) continue;
    const chunks = checked(zip, file, entry);
    const isPacked = entry.compressionMethod !== 0;
    yield {
      index,
      path,
      chunks: isPacked ? expansion.limit(chunks) : chunks,
      link: link ? "" : undefined,
      broke: false,
    };
  }
}

/** bsdtar pads a zip that it writes to a pipe, and the library wants the last record at the very end. */
async function sizeWithoutPadding(file: FileHandle): Promise<number> {
  const { size } = await file.stat();
  const start = Math.max(0, size - 128 * KIB);
  const tail = await readAt(file, start, size - start);
  const record = tail.lastIndexOf(LAST_RECORD.magic, undefined, "latin1");
  if (record < 0 || record + LAST_RECORD.length > tail.length) return size;
  const end = record + LAST_RECORD.length + tail.readUInt16LE(record + LAST_RECORD.length - 2);
  return tail.subarray(end).every(isPadding) ? Math.min(size, start + end) : size;
}

/** The last chunk is held back until the CRC is known to be right, so that a damaged article is not sent. */
async function* checked(zip: ZipFile, file: FileHandle, entry: Entry): AsyncGenerator<Buffer> {
  let crc = 0;
  let last: Buffer | undefined;
  for await (const chunk of decoded(zip, file, entry)) {
    if (last) yield last;
    crc = crc32(chunk, crc);
    last = chunk;
  }
  if (crc !== entry.crc32) throw damagedData("zip", "its CRC is wrong");
  if (last) yield last;
}

async function* decoded(zip: ZipFile, file: FileHandle, entry: Entry): AsyncGenerator<Buffer> {
  const { compressionMethod: method, compressedSize } = entry;
  const decode = DECODERS[method];
  if (entry.isEncrypted()) throw new PackingError("it is encrypted; unzip it first");
  if (!decode)
    throw new PackingError(
      `it is packed by zip's method ${method}, which newspump does not read; unzip it first`,
    );
  const { fileDataStart: start } = await zip
    .readLocalFileHeaderPromise(entry, { minimal: true })
    .catch((error) => Promise.reject(zipError(error)));
  // Setting up a stream costs more than inflating an article.
  const small = method === DEFLATE && compressedSize <= SMALL_MEMBER && entry.uncompressedSize <= MIB;
  const packed = small ? await readAt(file, start, compressedSize) : undefined;
  const whole = packed && attempt(() => inflateRawSync(packed, { maxOutputLength: MIB }));
  if (whole) yield whole;
  else yield* decode(chunksOf(file, start, start + compressedSize));
}

/** An I/O error stays one. */
function zipError(error: unknown): unknown {
  return errorCode(error) === undefined ? damagedData("zip", cause(error)) : error;
}
