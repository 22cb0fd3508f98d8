// What kernel.ts does with SIMD, a byte at a time. It says there what each function is for.

export const LF: u8 = 10;
export const CR: u8 = 13;
export const DOT: u8 = 46;

// The encodings of ../encoding.ts, besides text.
const STUFFED = 1;
export const NATIVE = 2;
export const VERBATIM = 3;

/** For the two halves of a lane of the checksum. They are unequal and odd, so that a change in either shows. */
export const WEIGHTS = 0x5bd12f4d;

export function seek(from: usize, end: usize): usize {
  for (let at = from; at < end; at++) {
    const before = load<u8>(at - 1);
    if (load<u8>(at) === LF ? before !== CR : load<u8>(at) === DOT && before === LF) return at;
  }
  return end;
}

export function checksum(start: usize, end: usize): i32 {
  const lanesEnd = end - ((end - start) & 31);
  let sum = <i32>(end - start);
  // Eight sums, and then eight sums of sums.
  for (let lane: usize = 0; lane < 16; lane++) {
    let own = 0;
    let sums = 0;
    for (let at = start + 4 * (lane & 7); at < lanesEnd; at += 32) {
      own += <i32>load<i16>(at) * (WEIGHTS & 0xffff) + <i32>load<i16>(at, 2) * (WEIGHTS >> 16);
      sums += own;
    }
    sum = mix(sum, lane < 8 ? own : sums);
  }
  for (let at = lanesEnd; at < end; at++) sum = mix(sum, load<u8>(at));
  return sum;
}

export function mix(sum: i32, value: i32): i32 {
  return rotl<i32>((sum ^ value) * 0x5bd1e995, 13);
}

/** Whether the dot at `at` must be doubled. */
export function needsDoubling(at: usize, encoding: i32): bool {
  if (load<u8>(at - 1) !== LF) return false;
  const next = load<u8>(at, 1);
  if (encoding === VERBATIM) return next === LF || (next === CR && load<u8>(at, 2) === LF);
  return encoding !== STUFFED || next !== DOT;
}

export function encode(start: usize, end: usize, to: usize, encoding: i32): usize {
  let out = to;
  for (let at = start; at < end; at++) {
    const byte = load<u8>(at);
    if (byte === DOT && needsDoubling(at, encoding)) store<u8>(out++, DOT);
    if (byte === LF && (load<u8>(at - 1) === CR ? encoding === NATIVE : encoding !== VERBATIM))
      store<u8>(out++, CR);
    store<u8>(out++, byte);
  }
  return out;
}

export function nextLine(from: usize, end: usize): usize {
  for (let at = from; at < end; at++) if (load<u8>(at) === LF) return at + 1;
  return end;
}
