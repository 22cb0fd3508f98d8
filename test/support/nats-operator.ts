import { join } from "node:path";
import { nkeys } from "@nats-io/transport-node";
import { put, scratch } from "./files.ts";

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

function jwt(issuer, subject, nats) {
  const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
  const signed = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
}

const unlimited = (names) => Object.fromEntries(names.split(" ").map((name) => [name, -1]));

function credentialsFile(account) {
  const user = nkeys.createUser();
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  return put(
    join(scratch(), "user.creds"),
    block("NATS USER JWT", jwt(account, user, { type: "user", ...unlimited("subs data payload") })) +
      block("USER NKEY SEED", Buffer.from(user.getSeed())),
  );
}

/** A broker's `flags` for one account, and the credentials files of a `member` of it and a `stranger`. */
export function operator() {
  const [signer, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const limits = unlimited("subs conn data payload");
  const jetStream = unlimited("mem_storage disk_storage streams consumer");
  const config = {
    operator: jwt(signer, signer, { type: "operator" }),
    system_account: system.getPublicKey(),
    resolver: "MEMORY",
    resolver_preload: {
      [system.getPublicKey()]: jwt(signer, system, { type: "account", limits }),
      [account.getPublicKey()]: jwt(signer, account, {
        type: "account",
        limits: { ...limits, ...jetStream },
      }),
    },
  };
  return {
    flags: ["-c", put(join(scratch(), "nats.conf"), JSON.stringify(config, null, 2))],
    member: credentialsFile(account),
    stranger: credentialsFile(nkeys.createAccount()),
  };
}
