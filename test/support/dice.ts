import { seededRandom } from "../../src/sink/sample-articles.ts";

export function diceOf(seed) {
  const random = seededRandom(Math.imul(seed, 2_654_435_761));
  const upTo = (most) => Math.floor(random() * (most + 1));
  return {
    random,
    upTo,
    chance: (share) => random() < share,
    pick: (choices) => choices[upTo(choices.length - 1)],
  };
}
