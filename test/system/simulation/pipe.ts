import { Duplex } from "node:stream";

/** Two ends of a connection on fake time, which may be cut or stall after any byte. */
export function pipe(dice, latency, fragile) {
  const ends = [0, 1].map((side) => {
    let left = fragile ? dice.upTo(dice.pick([50, 1000, 20_000, 500_000])) : Infinity;
    const stalls = dice.chance(0.2);
    const later = (act) => setTimeout(() => ends[1 - side].destroyed || act(ends[1 - side]), latency);
    return new Duplex({
      read() {},
      writev(chunks, done) {
        // The bytes are taken late, so that memory which was reused too soon shows.
        setTimeout(() => {
          if (this.destroyed) return;
          const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk));
          const through = bytes.subarray(0, left);
          const cut = dice.upTo(through.length);
          for (const piece of [through.subarray(0, cut), through.subarray(cut)])
            later((other) => other.push(piece));
          left -= bytes.length;
          if (left >= 0) done();
          else if (!stalls) this.destroy(new Error("reset"));
        }, dice.upTo(2));
      },
      final(done) {
        later((other) => other.push(null));
        done();
      },
      destroy(error, done) {
        later((other) => other.destroy(new Error("reset")));
        done(error);
      },
    });
  });
  return ends;
}

/** Two ends of a sound connection whose round trip is exact: it is all spent on the way there. */
export function steadyPipe(roundTrip) {
  const ends = [(act) => setTimeout(act, roundTrip), queueMicrotask].map((later, side) => {
    const pass = (bytes, done) => {
      later(() => ends[1 - side].push(bytes));
      done();
    };
    return new Duplex({
      read() {},
      writev: (chunks, done) => pass(Buffer.concat(chunks.map(({ chunk }) => chunk)), done),
      final: (done) => pass(null, done),
    });
  });
  return ends;
}
