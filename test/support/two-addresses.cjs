// Preloaded in place of a name server: two.example.net has two addresses, and no other name has any.
const dns = require("node:dns");

dns.lookup = (host, _options, done) => {
  const addresses = ["127.0.0.2", "127.0.0.1"].map((address) => ({ address, family: 4 }));
  const absent = Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), { code: "ENOTFOUND" });
  setImmediate(() => (host === "two.example.net" ? done(null, addresses) : done(absent)));
};
