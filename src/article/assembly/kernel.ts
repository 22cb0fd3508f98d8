// The passes over an article's bytes, in AssemblyScript, sixteen bytes a step. A second build, for a processor
// without SIMD, takes the branches under `!ASC_FEATURE_SIMD`, and gives the same results.
// They look one byte before `start`. For a whole article that must be an LF: the end of the TAKETHIS line.
// Several threads share the memory, so this file keeps no data of its own in it.

import * as scalar from "./scalar";
import { CR, DOT, LF, mix, NATIVE, needsDoubling, VERBATIM, WEIGHTS } from "./scalar";

const HYPHEN: u8 = 45;

/** Node 24 builds a constant vector anew at each use, which halves a loop's speed. It cannot know that this is one. */
// biome-ignore lint/style/useConst: the compilers must believe that it can change
export let unknownZero: i32 = 0;

function repeated(byte: u8): v128 {
  return i8x16.splat(<i8>(byte + unknownZero));
}

/** Marks the bytes at `at` that may need encoding: an LF with no CR before it, and a dot after an LF. */
function trouble(at: usize, lf: v128, cr: v128, dot: v128): v128 {
  const here = v128.load(at);
  const before = v128.load(at - 1);
  return v128.or(
    v128.andnot(i8x16.eq(here, lf), i8x16.eq(before, cr)),
    v128.and(i8x16.eq(here, dot), i8x16.eq(before, lf)),
  );
}

/**
 * Marks the LFs in `here` that lack a CR before or have a dot after. It finds what `trouble` does, faster.
 */
function oddLineFeeds(before: v128, here: v128, after: v128, lf: v128, cr: v128, dot: v128): v128 {
  return v128.andnot(i8x16.eq(here, lf), v128.andnot(i8x16.eq(before, cr), i8x16.eq(after, dot)));
}

/** Finds the first byte from `from` that may need encoding, or `end` if none does. */
export function seek(from: usize, end: usize): usize {
  if (!ASC_FEATURE_SIMD) return scalar.seek(from, end);
  const lf = repeated(LF);
  const cr = repeated(CR);
  const dot = repeated(DOT);
  // The last load may pass `end`. What it finds there is ignored.
  for (let at = from; at < end; at += 16) {
    const found = i8x16.bitmask(inline.always(trouble(at, lf, cr, dot)));
    if (found !== 0) return min(at + <usize>ctz(found), end);
    if (at !== from) continue;
    // Nothing was found in the first 16 bytes, so skip 64 at a time until something is.
    for (; at + 80 <= end; at += 64) {
      const a = v128.load(at, 15);
      const b = v128.load(at, 31);
      const c = v128.load(at, 47);
      const d = v128.load(at, 63);

      const odd = v128.or(
        v128.or(
          inline.always(oddLineFeeds(v128.load(at, 14), a, v128.load(at, 16), lf, cr, dot)),
          inline.always(oddLineFeeds(v128.load(at, 30), b, v128.load(at, 32), lf, cr, dot)),
        ),
        v128.or(
          inline.always(oddLineFeeds(v128.load(at, 46), c, v128.load(at, 48), lf, cr, dot)),
          inline.always(oddLineFeeds(v128.load(at, 62), d, v128.load(at, 64), lf, cr, dot)),
        ),
      );
      if (v128.any_true(odd)) break;
    }
    at--;
  }
  return end;
}

/** Marks the LFs among the 32 bytes at `at` that have `wanted` in the same place among those at `later`. */
function lineFeedsBefore(at: usize, later: usize, lf: v128, wanted: v128): v128 {
  return v128.or(
    v128.and(i8x16.eq(v128.load(at), lf), i8x16.eq(v128.load(later), wanted)),
    v128.and(i8x16.eq(v128.load(at, 16), lf), i8x16.eq(v128.load(later, 16), wanted)),
  );
}

/**
 * The first of the runs of 64 bytes from `from` on that has the LF before a line with `byte` in this column, counted
 * from 1. It is `end` or more if none has.
 */
function seekLineWith(byte: u8, column: usize, from: usize, end: usize): usize {
  if (!ASC_FEATURE_SIMD) return from;
  const lf = repeated(LF);
  const wanted = repeated(byte);
  let at = from;
  // With the test last, Node 20 makes the two vectors once and not in each step.
  do {
    const low = inline.always(lineFeedsBefore(at, at + column, lf, wanted));
    const high = inline.always(lineFeedsBefore(at + 32, at + 32 + column, lf, wanted));
    if (v128.any_true(v128.or(low, high))) break;
    at += 64;
  } while (at < end);
  return at;
}

/** Whether some line in `start`..`end` begins with one dot and not two. Any LF counts as a line's end. */
export function hasSingleDot(start: usize, end: usize): bool {
  for (let at = seekLineWith(DOT, 1, start - 1, end); at < end; at = seekLineWith(DOT, 1, at + 64, end)) {
    for (let next = at + 1; next <= at + 64 && next < end; next++)
      if (load<u8>(next) === DOT && load<u8>(next - 1) === LF && load<u8>(next, 1) !== DOT) return true;
  }
  return false;
}

/**
 * Tells bytes from others that have taken their place, at several times the speed of zlib's CRC-32. It is
 * Fletcher's sum and sum of sums, in lanes of 32 bits that are then mixed.
 */
export function checksum(start: usize, end: usize): i32 {
  if (!ASC_FEATURE_SIMD) return scalar.checksum(start, end);
  const weights = i32x4.splat(WEIGHTS + unknownZero);
  let low = i32x4.splat(0);
  let high = low;
  let lowSums = low;
  let highSums = low;
  let at = start;
  for (; at + 32 <= end; at += 32) {
    low = i32x4.add(low, i32x4.dot_i16x8_s(v128.load(at), weights));
    high = i32x4.add(high, i32x4.dot_i16x8_s(v128.load(at, 16), weights));
    lowSums = i32x4.add(lowSums, low);
    highSums = i32x4.add(highSums, high);
  }
  let sum = mixLanes(mixLanes(mixLanes(mixLanes(<i32>(end - start), low), high), lowSums), highSums);
  for (; at < end; at++) sum = mix(sum, load<u8>(at));
  return sum;
}

function mixLanes(sum: i32, lanes: v128): i32 {
  const half = mix(mix(sum, i32x4.extract_lane(lanes, 0)), i32x4.extract_lane(lanes, 1));
  return mix(mix(half, i32x4.extract_lane(lanes, 2)), i32x4.extract_lane(lanes, 3));
}

/**
 * Copies `start`..`end` to `to` with the line ends and dots of `encoding`, and returns the copy's end.
 * The range may be any part of an article, if the byte before it and the two after it are there too.
 * It writes up to 32 bytes past the end it returns.
 */
export function encode(start: usize, end: usize, to: usize, encoding: i32): usize {
  if (!ASC_FEATURE_SIMD) return scalar.encode(start, end, to, encoding);
  const lf = repeated(LF);
  let at = start;
  let out = to;
  while (at < end) {
    if (load<u8>(at) === DOT && needsDoubling(at, encoding)) store<u8>(out++, DOT);
    let lineFeeds = 0;
    do {
      const low = v128.load(at);
      const high = v128.load(at, 16);
      v128.store(out, low);
      v128.store(out, high, 16);
      lineFeeds = i8x16.bitmask(i8x16.eq(low, lf)) | (i8x16.bitmask(i8x16.eq(high, lf)) << 16);
      at += 32;
      out += 32;
    } while (lineFeeds === 0 && at < end);
    const overshoot: usize = lineFeeds === 0 ? 0 : 32 - <usize>ctz(lineFeeds);
    at -= overshoot;
    out -= overshoot;
    if (at >= end) return out - (at - end);
    if (load<u8>(at - 1) === CR ? encoding === NATIVE : encoding !== VERBATIM) store<u8>(out++, CR);
    store<u8>(out++, LF);
    at++;
  }
  return out;
}

/**
 * Copies to a lower place, or to one that does not overlap. JavaScript copies shared memory a
 * word or a byte at a time, which is five times slower.
 */
export function move(from: usize, to: usize, length: usize): void {
  let done: usize = 0;
  if (!ASC_FEATURE_SIMD) {
    memory.copy(to, from, length);
    return;
  }
  for (; done + 32 <= length; done += 32) {
    const low = v128.load(from + done);
    const high = v128.load(from + done, 16);
    v128.store(to + done, low);
    v128.store(to + done, high, 16);
  }
  for (; done < length; done++) store<u8>(to + done, load<u8>(from + done));
}

/**
 * Whether the first Message-ID header of the article at `start`..`end` is in the usual form, with
 * the `length` bytes at `id` as its value. If not, the article may still have that id.
 */
export function hasMessageId(start: usize, end: usize, id: usize, length: usize): bool {
  for (let at = start; at + 14 + length <= end && load<u8>(at) !== LF && load<u8>(at) !== CR; ) {
    if (isMessageIdLine(at)) {
      if (load<u16>(at, 10) !== 0x203a) return false;
      for (let done: usize = 0; done < length; done++)
        if (load<u8>(at + done, 12) !== load<u8>(id + done)) return false;
      return load<u8>(at + length, 12) === LF || load<u16>(at + length, 12) === 0x0a0d;
    }
    at = nextLine(at, end);
  }
  return false;
}

/**
 * For a whole article of less than 4 MiB whose Message-ID and Newsgroups headers are in the usual form: the
 * offset of its id times 512, plus twice the id's length, plus 1 if it is crossposted. Otherwise 0.
 */
export function usualHeaders(start: usize, end: usize): i32 {
  let id = 0;
  let crossposted = -1;
  for (let at = start; at + 12 < end && load<u8>(at) !== LF && load<u8>(at) !== CR; ) {
    const next = nextLine(at, end);
    const isId = id === 0 && isMessageIdLine(at);
    // "newsgroups", in either case.
    const isGroups =
      crossposted < 0 &&
      (load<u32>(at) | 0x20202020) === 0x7377656e &&
      (load<u32>(at, 4) | 0x20202020) === 0x756f7267 &&
      (load<u16>(at, 8) | 0x2020) === 0x7370;
    if (isId || isGroups) {
      const folded = load<u8>(next) === 0x20 || load<u8>(next) === 9;
      if (next >= end || folded || load<u16>(at, 10) !== 0x203a) return 0;
      const last = next - (load<u8>(next - 2) === CR ? 3 : 2);
      if (isGroups) {
        crossposted = 0;
        for (let byte = at + 12; byte <= last; byte++) if (load<u8>(byte) === 0x2c) crossposted = 1;
      } else if (isMessageId(at + 12, last)) id = <i32>(((at + 12 - start) << 9) + ((last - at - 11) << 1));
      else return 0;
      if (id > 0 && crossposted >= 0) return id + crossposted;
    }
    at = next;
  }
  return 0;
}

/** Where the empty line after the header section starts, or 0 if there is none before `end`. */
export function headersEnd(start: usize, end: usize): usize {
  for (let at = nextLine(start, end); at < end; at = nextLine(at, end))
    if (load<u8>(at) === LF || (at + 1 < end && load<u16>(at) === 0x0a0d)) return at;
  return 0;
}

/** Whether a line after the first in `start`..`end` looks like the start of yEnc or uuencode, or a full line of that. */
export function mayBeEncoded(start: usize, end: usize): bool {
  if (!ASC_FEATURE_SIMD) {
    for (let at = nextLine(start, end); at < end; at = nextLine(at, end))
      if (startsEncoding(at, end)) return true;
    return false;
  }
  const equals = repeated(0x3d);
  const b = repeated(0x62);
  const m = repeated(0x4d);
  const lf = repeated(LF);
  for (let at = start; at < end; at += 16) {
    const next = v128.load(at, 1);
    const starts = v128.or(v128.or(i8x16.eq(next, equals), i8x16.eq(next, b)), i8x16.eq(next, m));
    for (
      let found = i8x16.bitmask(v128.and(i8x16.eq(v128.load(at), lf), starts));
      found !== 0;
      found &= found - 1
    )
      if (startsEncoding(at + <usize>ctz(found) + 1, end)) return true;
  }
  return false;
}

function startsEncoding(line: usize, end: usize): bool {
  const word = load<u32>(line);
  // "=ybe", "begi", or "M" and 60 or 61 more before the line's end.
  return (
    word === 0x6562793d ||
    word === 0x69676562 ||
    ((word & 0xff) === 0x4d && nextLine(line, end) - line - 62 <= 2)
  );
}

/** Whether a line after the first in `start`..`end` starts like a Message-ID header. */
export function hasMessageIdLine(start: usize, end: usize): bool {
  for (let at = seekLineWith(HYPHEN, 8, start, end); at < end; at = seekLineWith(HYPHEN, 8, at + 64, end)) {
    for (let next = at + 1; next <= at + 64 && next < end; next++)
      if (load<u8>(next - 1) === LF && isMessageIdLine(next)) return true;
  }
  return false;
}

/** As nntp/message-id.ts has it. `last` is the place of the last byte. */
function isMessageId(start: usize, last: usize): bool {
  if (last < start + 2 || last - start >= 250 || load<u8>(start) !== 0x3c || load<u8>(last) !== 0x3e)
    return false;
  for (let at = start + 1; at < last; at++) {
    const byte = load<u8>(at);
    if (byte <= 0x20 || byte > 0x7e || byte === 0x3e) return false;
  }
  return true;
}

/** Whether it starts with "message-id", in either case. */
function isMessageIdLine(at: usize): bool {
  return (
    (load<u32>(at) | 0x20202020) === 0x7373656d &&
    (load<u32>(at, 4) | 0x00202020) === 0x2d656761 &&
    (load<u16>(at, 8) | 0x2020) === 0x6469
  );
}

/** At least `end` if there is none. */
function nextLine(from: usize, end: usize): usize {
  if (!ASC_FEATURE_SIMD) return scalar.nextLine(from, end);
  const lf = repeated(LF);
  for (let at = from; at < end; at += 16) {
    const lineFeeds = i8x16.bitmask(i8x16.eq(v128.load(at), lf));
    if (lineFeeds !== 0) return at + <usize>ctz(lineFeeds) + 1;
  }
  return end;
}
