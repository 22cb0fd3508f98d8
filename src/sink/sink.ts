// A small receiving server for trying feeds. It keeps a history in memory, and nothing else unless asked.

import { once } from "node:events";
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { digest } from "../base/digest.ts";
import { cause, EXIT, UserError } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { formatAddress, formatUrl } from "../nntp/address.ts";
import type { SinkSettings } from "./settings.ts";
import { type SessionOwner, SinkSession } from "./sink-session.ts";

/** At least this many message-ids are remembered, and at most twice as many. */
const HISTORY = 1_000_000;

export class Sink implements SessionOwner {
  readonly counts = { connections: 0, accepted: 0, refused: 0, rejected: 0, bytes: 0 };
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    this.counts.connections++;
    this.sockets.add(socket);
    socket.on("close", () => this.sockets.delete(socket));
    new SinkSession(this, socket).start();
  });
  /** The newer digests, then the older. */
  private history = [new Set<string>(), new Set<string>()] as const;

  private constructor(readonly settings: SinkSettings) {}

  static async listen(given: Partial<SinkSettings> = {}): Promise<Sink> {
    const sink = new Sink({ host: "127.0.0.1", port: 0, want: 100, delay: 0, legacy: "none", ...given });
    const { host, port, store } = sink.settings;
    try {
      if (store !== undefined) mkdirSync(store, { recursive: true });
    } catch (error) {
      throw new UserError(EXIT.io, `cannot store in ${store}: ${cause(error)}`);
    }
    sink.server.on("error", () => {}).listen({ host, port });
    await once(sink.server, "listening").catch((error) => {
      throw new UserError(EXIT.io, `cannot listen on ${formatAddress({ host, port })}: ${cause(error)}`);
    });
    return sink;
  }

  get url(): string {
    const { address, port } = this.server.address() as AddressInfo;
    return formatUrl({ host: address, port, tls: false });
  }

  wants(id: Octets): boolean {
    const key = digest(id);
    return crc32(id) % 100 < this.settings.want && !this.history.some((keys) => keys.has(key));
  }

  /** `block` is dot-stuffed, and is there only if articles are stored. Throws if it cannot be. */
  accept(id: Octets, block: Octets): void {
    const { store } = this.settings;
    const key = digest(id);
    if (store !== undefined) {
      const text = block.replaceAll("\r\n", "\n").replace(/(^|\n)\./g, "$1");
      // A dotfile first, so that a feeder that reads the directory never sees half an article.
      writeFileSync(join(store, `.${key}`), text, "latin1");
      renameSync(join(store, `.${key}`), join(store, key));
    }
    if (this.history[0].size >= HISTORY) this.history = [new Set(), this.history[0]];
    this.history[0].add(key);
    this.counts.accepted++;
  }

  close(): void {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }
}
