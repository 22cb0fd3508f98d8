import { type Octets, toText } from "../base/octets.ts";
import { idAt, type Packed, pack, referenceAt } from "../base/packed.ts";
import type { Lease } from "../queue/lease.ts";
import type { Body } from "../spool/bodies.ts";
import { describeReference, parseOrigin, type Reference } from "../spool/reference.ts";

/** Goes before the id (if there is one) of an entry whose article could not be read at intake. */
export const UNSCREENED = "?";

export function plainId(id: Octets): Octets {
  return id.startsWith(UNSCREENED) ? id.slice(UNSCREENED.length) : id;
}

/** After this many lost connections an article is sent on its own, to see whether it is the cause. */
export const SOLO_STRIKES = 2;

/** One entry on its way to a peer. */
export class Offer {
  /** The command that is open for it, or that it waits to be sent with. */
  command: "CHECK" | "TAKETHIS" | "IHAVE" = "CHECK";
  /** Where that command ends in the connection's bytes. */
  mark = 0;
  /** Whether it goes without a CHECK. */
  unchecked = false;
  /** The length of its data block, once that has been sent on this connection. */
  size = 0;
  body: Body | undefined = undefined;
  /** Whether the peer may have seen it before. */
  repeated: boolean;
  /** How many connections were lost while it was on them. */
  strikes = 0;
  /** For an entry that was queued unscreened: its id, or empty while that is not known. */
  foundId: Octets | undefined = undefined;

  constructor(
    readonly lease: Lease,
    readonly index: number,
  ) {
    this.repeated = lease.attempts > 0;
  }

  get id(): Octets {
    return this.foundId ?? idAt(this.lease.batch, this.index);
  }

  get reference(): Reference {
    return referenceAt(this.lease.batch, this.index);
  }

  /** For people: where the article is. */
  get place(): string {
    return describeReference(this.reference, parseOrigin(this.lease.batch.origin));
  }

  toString(): string {
    return this.id ? `${toText(this.id)} (${this.place})` : this.place;
  }
}

export function packOffers(offers: readonly Offer[]): Packed {
  return pack(
    offers.map(({ id }) => plainId(id)),
    offers.map(({ reference }) => reference),
  );
}
