import { Duplex } from "node:stream";
import { constants, createDeflateRaw, createInflateRaw } from "node:zlib";
import { KIB } from "../base/units.ts";
import { LinkError } from "./link-error.ts";

/** The compression layer of RFC 8054: raw DEFLATE each way, flushed at the end of every write. */
export function deflateLayer(socket: Duplex): Duplex {
  // The fastest level: the higher ones save a few percent at a third of the speed.
  const deflate = createDeflateRaw({ level: 1, flush: constants.Z_SYNC_FLUSH, chunkSize: 64 * KIB });
  const inflate = createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH });
  const layer = new Duplex({
    // The copy also frees the caller's memory from zlib's thread, which a destroy does not stop.
    writev: (chunks, done) => deflate.write(Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer)), done),
    read: () => inflate.resume(),
    destroy(error, done) {
      for (const stream of [socket, deflate, inflate]) stream.destroy();
      done(error);
    },
  });
  deflate.pipe(socket).pipe(inflate);
  inflate.on("data", (chunk: Buffer) => layer.push(chunk) || inflate.pause());
  inflate.on("end", () => layer.push(null));
  for (const stream of [deflate, inflate]) {
    stream.on("error", (error) =>
      layer.destroy(new LinkError("protocol", `compression failed: ${error.message}`)),
    );
  }
  return layer;
}
