// Made-up articles, for the demo and the benchmark.

const WORDS =
  "the of a feed news peer spool queue article server group path header body line stream offer window batch".split(
    " ",
  );

/** The same numbers from 0 to 1 for the same seed. */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

export function sampleId(number: number): string {
  return `<${number}.${((number * 2_654_435_761) % 2 ** 32).toString(36)}@sample.example.net>`;
}

export function sampleHeaders(number: number, group: string): string {
  const headers = [
    "Path: relay.example.net!news.example.net!not-for-mail",
    "From: poster@example.net",
    `Newsgroups: ${group}`,
    `Subject: Sample article ${number}`,
    `Date: ${new Date().toUTCString()}`,
    `Message-ID: ${sampleId(number)}`,
  ];
  return `${headers.join("\n")}\n\n`;
}

/** About `bytes` of prose with LF line ends. One line in two hundred starts with a dot. */
export function sampleText(bytes: number, random: () => number): string {
  let text = "";
  while (text.length < bytes) {
    let line = random() < 0.005 ? "." : "";
    for (const width = 40 + 30 * random(); line.length < width; )
      line += `${WORDS[Math.floor(random() * WORDS.length)]} `;
    text += `${line.trimEnd()}\n`;
  }
  return text;
}
