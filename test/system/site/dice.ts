// Seeded choices. They come from a hash, since the model may use nothing of the program's.
import { createHash } from "node:crypto";

/** The same `key` always gives the same choices. */
export function diceFor(...key) {
  let [bytes, used] = [Buffer.from(key.join(" ")), Infinity];
  const random = () => {
    if (used >= 32) [bytes, used] = [createHash("sha256").update(bytes).digest(), 0];
    used += 4;
    return bytes.readUInt32BE(used - 4) / 2 ** 32;
  };
  const between = (least, most) => least + Math.floor(random() * (most - least + 1));
  return {
    between,
    chance: (share) => random() < share,
    pick: (choices) => choices[between(0, choices.length - 1)],
    /** From one to `most` of the choices, in any order. */
    some(choices, most = choices.length) {
      const left = [...choices];
      const length = Math.min(left.length, between(1, most));
      return Array.from({ length }, () => left.splice(between(0, left.length - 1), 1)[0]);
    },
    /** One of the choices, each as likely as its `weight`. */
    weighted(choices) {
      let rest = random() * choices.reduce((total, { weight }) => total + weight, 0);
      return choices.find(({ weight }) => {
        rest -= weight;
        return rest < 0;
      });
    },
  };
}
