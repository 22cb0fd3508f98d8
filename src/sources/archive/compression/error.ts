/** An archive's compression or container is damaged, or of a kind that is not read. What came before is good. */
export class PackingError extends Error {
  constructor(
    message: string,
    /** Whether all that is wrong may be that its end has not been written yet. */
    readonly cutOff: boolean = false,
  ) {
    super(message);
  }
}

export function damagedData(kind: string, why: string, cutOff: boolean = false): PackingError {
  return new PackingError(`its ${kind} data is damaged: ${why}`, cutOff);
}

export function cutOffData(kind: string): PackingError {
  return damagedData(kind, "unexpected end of file", true);
}
