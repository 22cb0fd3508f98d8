/** The known word that `written` is most likely a slip for, if any is close. */
export function suggest(written: string, known: readonly string[]): string | undefined {
  const plain = (word: string): string => word.toLowerCase().replace(/[-_]/g, "");
  const word = plain(written.slice(0, 64));
  const scored = known.map((candidate) => ({ candidate, cost: distance(word, plain(candidate)) }));
  const [best] = scored.sort((a, b) => a.cost - b.cost);
  if (best && best.cost <= Math.max(1, word.length / 3)) return best.candidate;
  return word.length < 4
    ? undefined
    : scored.find(({ candidate }) => plain(candidate).includes(word))?.candidate;
}

/** Insertions, deletions, changes and swaps of neighbours. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number): number => rows[row]?.[column] ?? Infinity;
  for (let row = 1; row <= a.length; row++) {
    const costs = [row];
    rows.push(costs);
    for (let column = 1; column <= b.length; column++) {
      const swapped = a[row - 1] === b[column - 2] && a[row - 2] === b[column - 1];
      const changed = at(row - 1, column - 1) + (a[row - 1] === b[column - 1] ? 0 : 1);
      costs.push(
        Math.min(
          changed,
          at(row - 1, column) + 1,
          at(row, column - 1) + 1,
          swapped ? at(row - 2, column - 2) + 1 : Infinity,
        ),
      );
    }
  }
  return at(a.length, b.length);
}
