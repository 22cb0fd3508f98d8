// A peer's reasons for rejecting articles, in forms that many articles can share.

/** "439 <id> Too old" becomes "439 Too old". */
export function withoutId(reply: string, id: string): string {
  return reply.replace(/^(\d{3}) +(<[^>]*>)/, (all, code, named) => (named === id ? code : all)).trimEnd();
}

/** Without the particulars of one article. The name of a header is not one of those. */
export function generalised(reply: string): string {
  return (
    reply
      .replace(/ *<[^\s<>@]*@[^\s<>]*>/g, "")
      .replace(/("[\w.-]{1,40}" header)|"[^"]*"/g, (_, header) => header ?? '"..."')
      .replace(/(?<=.)\b\d{4,}\b/g, "N")
      // Diablo starts with the article's size and type.
      .replace(/^(\d{3}) \d+ N /, "$1 N N ")
  );
}

/** Whether it is a code and nothing else. */
export function isUnexplained(reason: string): boolean {
  return /^\d+$/.test(reason);
}

export function describeReason(reason: string): string {
  return isUnexplained(reason) ? `${reason} (no reason given)` : reason;
}
