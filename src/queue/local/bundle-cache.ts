// Reads bundles from the table, and keeps the latest ones decoded so that peers in step share them.

import { MIB } from "../../base/units.ts";
import { type Bundle, decodeBundle } from "../bundle.ts";
import { bundleKey } from "./records.ts";
import { damaged, type Table } from "./table.ts";

/** How many bytes of bundles are kept. */
const CACHED_BYTES = 4 * MIB;

export class BundleCache {
  /** Oldest first. */
  private readonly bundles = new Map<number, Bundle>();
  private bytes = 0;

  constructor(private readonly table: Table) {}

  get(id: number): Bundle {
    const cached = this.bundles.get(id);
    if (cached) return cached;
    const stored = this.table.get(bundleKey(id));
    if (!stored) throw damaged(this.table.path, "a record of entries is absent");
    const bundle = decodeBundle(id, stored);
    this.bundles.set(id, bundle);
    this.bytes += bundle.bytes;
    for (const old of this.bundles.values()) {
      if (this.bytes <= CACHED_BYTES) break;
      this.bundles.delete(old.id);
      this.bytes -= old.bytes;
    }
    return bundle;
  }
}
