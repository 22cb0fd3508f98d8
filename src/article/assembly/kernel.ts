// The two passes over an article's bytes, in AssemblyScript, sixteen bytes a step.
// Both look one byte before `start`, which must be an LF: the end of the TAKETHIS line.
// Several threads share the memory, so this file keeps no data of its own in it.

const LF: u8 = 10;
const CR: u8 = 13;
const DOT: u8 = 46;

/** Marks the bytes at `at` that need attention: an LF with no CR before it, a dot after an LF. */
function trouble(at: usize): v128 {
  const here = v128.load(at);
  const before = v128.load(at - 1);
  const bareLineFeed = v128.andnot(i8x16.eq(here, i8x16.splat(LF)), i8x16.eq(before, i8x16.splat(CR)));
  const leadingDot = v128.and(i8x16.eq(here, i8x16.splat(DOT)), i8x16.eq(before, i8x16.splat(LF)));
  return v128.or(bareLineFeed, leadingDot);
}

/** The first byte from `from` that needs attention, or `end` if none does. */
export function seek(from: usize, end: usize): usize {
  let at = from;
  for (; at + 64 <= end; at += 64) {
    const any = v128.or(v128.or(trouble(at), trouble(at + 16)), v128.or(trouble(at + 32), trouble(at + 48)));
    if (v128.any_true(any)) break;
  }
  // The last load may pass `end`. What it finds there is ignored.
  for (; at < end; at += 16) {
    const found = i8x16.bitmask(trouble(at));
    if (found !== 0) return min(at + <usize>ctz(found), end);
  }
  return end;
}

/**
 * Copies `start`..`end` to `to` with CRLF line ends and dot-stuffing, and returns the copy's end.
 * With `stuffed`, a line that starts with two dots is left as it is. It writes up to 16 bytes
 * past the end it returns.
 */
export function encode(start: usize, end: usize, to: usize, stuffed: bool): usize {
  let at = start;
  let out = to;
  while (at < end) {
    if (load<u8>(at) === DOT && !(stuffed && at + 1 < end && load<u8>(at + 1) === DOT)) {
      store<u8>(out++, DOT);
    }
    let lineFeeds = 0;
    do {
      const bytes = v128.load(at);
      v128.store(out, bytes);
      lineFeeds = i8x16.bitmask(i8x16.eq(bytes, i8x16.splat(LF)));
      at += 16;
      out += 16;
    } while (lineFeeds === 0 && at < end);
    const overshoot: usize = lineFeeds === 0 ? 0 : 16 - <usize>ctz(lineFeeds);
    at -= overshoot;
    out -= overshoot;
    if (at >= end) return out - (at - end);
    if (load<u8>(at - 1) !== CR) store<u8>(out++, CR);
    store<u8>(out++, LF);
    at++;
  }
  return out;
}
