import { ValueError } from "../base/errors.ts";

export interface Address {
  host: string;
  port: number;
  /** TLS from the first byte: nntps. */
  tls: boolean;
}

const FORM =
  /^(?:([a-z][a-z0-9+.-]*):\/\/)?(?:\[([0-9a-f:.]+(?:%[\w.-]+)?)\]|([\p{L}\p{N}_.-]+))(?::([^/]*))?\/?$/iu;

/** Reads nntp://host[:119], nntps://host[:563] or host[:port], with IPv6 in brackets. */
export function parseAddress(url: string): Address {
  // The message must not repeat the URL here: it may hold a password.
  if (url.includes("@")) throw new ValueError("a peer's URL cannot hold a user name or password");
  const [, scheme = "nntp", ipv6, name, port] = FORM.exec(url) ?? [];
  const host = ipv6 ?? name;
  if (host === undefined || port?.includes(":")) {
    throw new ValueError(`"${url}" is not of the form nntp://host[:port] (IPv6 goes in brackets)`);
  }
  if (!/^nntps?$/i.test(scheme)) throw new ValueError(`"${url}" must start with nntp:// or nntps://`);
  const tls = scheme.toLowerCase() === "nntps";
  if (port === undefined) return { host, port: tls ? 563 : 119, tls };
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    throw new ValueError(`the port in "${url}" must be a number from 1 to 65535`);
  }
  return { host, port: Number(port), tls };
}

export function formatAddress({ host, port }: Pick<Address, "host" | "port">): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function formatUrl(address: Address): string {
  return `${address.tls ? "nntps" : "nntp"}://${formatAddress(address)}`;
}
