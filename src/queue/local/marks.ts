// Reads the marks in the local queue. They are written with entries, in transaction.ts.

import type { Octets } from "../../base/octets.ts";
import type { Marks } from "../queue.ts";
import { KEY } from "./records.ts";
import { firstKeys, type Table, under } from "./table.ts";

export function marksOf(table: Table): Marks {
  const get = (key: Octets): Octets | undefined => table.get(KEY.mark + key)?.toString("latin1");
  return {
    get,
    count: (prefix) => table.count(under(KEY.mark + prefix)),
    list(prefix, limit, after) {
      const span = under(KEY.mark + prefix);
      if (after !== undefined) span.start = `${KEY.mark}${after}\0`;
      const keys = firstKeys(table, span, limit).map((key) => key.slice(KEY.mark.length));
      return keys.map((key) => [key, get(key) as Octets]);
    },
  };
}
