// Serves the status page, /metrics and /healthz over HTTP. No request changes anything.

import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { cause, EXIT, UserError } from "../base/errors.ts";
import type { Listen } from "../config/values.ts";
import { formatAddress } from "../nntp/address.ts";
import { PAGE_HEADERS } from "./page/frame.ts";
import { CONTENT_TYPE } from "./publish-metrics.ts";

/** Keeps clients from using up the descriptors that the feed needs. */
const MOST_CONNECTIONS = 64;

export interface Endpoints {
  /** The overview, or the view of one peer. Undefined if there is no such peer. */
  page(peer: string | undefined): Promise<string | undefined>;
  metrics(): Promise<string>;
  /** What is wrong with the process itself, if anything. A peer that is down is not that. */
  trouble(): string | undefined;
}

export class HttpServer {
  private constructor(private readonly server: Server) {}

  static async listen(address: Listen, endpoints: Endpoints): Promise<HttpServer> {
    const server = createServer(async (request, response) => {
      const [path, query] = request.url?.split("?") ?? [];
      if (path === "/" && request.method !== "GET" && request.method !== "HEAD")
        return void response.writeHead(405, { allow: "GET, HEAD" }).end();
      const [status, body] = await answer(path, query, endpoints).catch(
        (error) => [503, `${cause(error)}\n`] as const,
      );
      const headers = path === "/" && status === 200 ? PAGE_HEADERS : { "content-type": CONTENT_TYPE };
      response.writeHead(status, { ...headers, "x-content-type-options": "nosniff" }).end(body);
    });
    server.maxConnections = MOST_CONNECTIONS;
    await new Promise<void>((resolve, reject) => {
      server.on("error", (error) => {
        reject(
          new UserError(EXIT.config, `cannot serve metrics on ${formatAddress(address)}: ${cause(error)}`),
        );
      });
      server.listen(address, resolve);
    });
    return new HttpServer(server);
  }

  get url(): string {
    const { address, port } = this.server.address() as AddressInfo;
    return `http://${formatAddress({ host: address, port })}/metrics`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }
}

async function answer(
  path: string | undefined,
  query: string | undefined,
  endpoints: Endpoints,
): Promise<readonly [number, string]> {
  if (path === "/") {
    const page = await endpoints.page(new URLSearchParams(query).get("peer") ?? undefined);
    return page === undefined ? [404, "There is no such peer.\n"] : [200, page];
  }
  if (path === "/metrics") return [200, await endpoints.metrics()];
  if (path !== "/healthz") return [404, "There are /, /metrics and /healthz.\n"];
  const trouble = endpoints.trouble();
  return trouble ? [503, `${trouble}\n`] : [200, "ok\n"];
}
