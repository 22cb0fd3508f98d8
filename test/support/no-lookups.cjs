// Preloaded, it makes every lookup of a name fail. Node passes an address through the same function.
const dns = require("node:dns");
const { isIP } = require("node:net");

const { lookup } = dns;
dns.lookup = (host, ...rest) =>
  isIP(host) ? lookup(host, ...rest) : rest.at(-1)(new Error(`${host} was looked up here`));
