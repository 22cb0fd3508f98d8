// Opens connections to one peer, one at a time, and holds back while a wait after a failure lasts.
// It reports each result, and leaves to the Peer whether to call again.

import type { Dial } from "../link/dial.ts";
import { LinkError } from "../link/link-error.ts";
import { Login } from "../link/login.ts";
import type { LinkSettings } from "../link/settings.ts";
import type { Method } from "./control/fallback.ts";
import type { PeerLog } from "./peer-log.ts";

export interface DiallerEvents {
  /** The login's last step. It is repeated on a new connection if the server hangs up over it. */
  prepare(login: Login): Promise<Method>;
  /** May throw a LinkError, which counts as a failed login. */
  connected(login: Login, method: Method): void;
  failed(error: LinkError): void;
  /** A call has ended, either way. */
  called(): void;
  /** A wait has ended. */
  waited(): void;
}

export class Dialler {
  calling = false;
  /** When the wait after a failure ends, while it lasts. */
  nextCall: number | undefined;
  private readonly stopping = new AbortController();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly link: LinkSettings,
    private readonly dial: Dial,
    private readonly log: PeerLog,
    private readonly events: DiallerEvents,
  ) {}

  /** Whether it is calling, or waiting to be allowed to. */
  get busy(): boolean {
    return this.calling || this.timer !== undefined;
  }

  get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  async call(): Promise<void> {
    const { events } = this;
    const { signal } = this.stopping;
    this.calling = true;
    const login = new Login(this.link, { dial: this.dial, signal, trace: this.log.trace() });
    try {
      events.connected(login, await login.run(() => events.prepare(login)));
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      if (signal.aborted) this.log.say("debug", "stopped while connecting");
      else events.failed(error);
    }
    this.calling = false;
    events.called();
  }

  wait(milliseconds: number): void {
    clearTimeout(this.timer);
    if (this.stopped) return;
    this.nextCall = Date.now() + milliseconds;
    this.timer = setTimeout(() => this.endWait(), milliseconds);
  }

  endWait(): void {
    clearTimeout(this.timer);
    this.timer = this.nextCall = undefined;
    this.events.waited();
  }

  /** For good. A login that is under way is broken off. */
  stop(): void {
    this.stopping.abort();
    clearTimeout(this.timer);
  }
}
