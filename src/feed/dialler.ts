// Opens connections to one peer, and holds back while a wait after a failure lasts. It reports each result, and
// leaves to the caller whether to call again.

import { formatDuration } from "../base/units.ts";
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
  called(connected: boolean): void;
  /** A wait has ended. */
  waited(): void;
}

export class Dialler {
  /** How many are under way. */
  calls = 0;
  /** When the wait after a failure ends, while it lasts. */
  nextCall: number | undefined;
  /** How long the last good login took. */
  loginTime = 0;
  stopped = false;
  private readonly aborts = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly link: LinkSettings,
    private readonly dial: Dial,
    private readonly log: PeerLog,
    private readonly events: DiallerEvents,
  ) {}

  /** Whether it is calling, or waiting to be allowed to. */
  get busy(): boolean {
    return this.calls > 0 || this.timer !== undefined;
  }

  /** `patience` bounds the whole login, and `brief` is as for a Login. */
  async call(patience?: number, brief?: boolean): Promise<void> {
    const { events } = this;
    const own = new AbortController();
    const abort = (): void => own.abort();
    const timer = patience === undefined ? undefined : setTimeout(abort, patience);
    this.aborts.add(abort);
    this.calls++;
    const login = new Login(this.link, {
      dial: this.dial,
      signal: own.signal,
      trace: this.log.trace(),
      brief,
    });
    const started = performance.now();
    let failure: LinkError | undefined;
    try {
      const method = await login.run(() => events.prepare(login));
      this.loginTime = performance.now() - started;
      events.connected(login, method);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      failure = error;
    }
    clearTimeout(timer);
    this.aborts.delete(abort);
    this.calls--;
    if (failure && this.stopped) this.log.say("debug", "stopped while connecting");
    else if (failure && own.signal.aborted)
      events.failed(
        new LinkError("timeout", `another login got no answer in ${formatDuration(patience ?? 0)}`),
      );
    else if (failure) events.failed(failure);
    events.called(!failure);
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
    this.stopped = true;
    for (const abort of this.aborts) abort();
    clearTimeout(this.timer);
  }
}
