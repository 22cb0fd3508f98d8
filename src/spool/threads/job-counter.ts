// Lets the pool take back the jobs that a thread has not begun, even while it is blocked and reads no messages.
// Jobs are numbered for each thread. A thread begins one only by moving a shared counter past its
// number, and the pool takes back all that wait by moving the counter past them.

/** The cell that holds the number of the next job. */
const NEXT = 0;
/** The cell that is 1 while a job runs. */
const RUNNING = 1;

export class JobCounter {
  private readonly cells: Int32Array;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(8)) {
    this.cells = new Int32Array(memory);
  }

  /** On the thread. Returns false if the job has been taken back. */
  begin(number: number): boolean {
    if (Atomics.compareExchange(this.cells, NEXT, number, number + 1) !== number) return false;
    Atomics.store(this.cells, RUNNING, 1);
    return true;
  }

  end(): void {
    Atomics.store(this.cells, RUNNING, 0);
  }

  /** While a job is running: a number that changes when another is begun. */
  get running(): number | undefined {
    return Atomics.load(this.cells, RUNNING) === 1 ? Atomics.load(this.cells, NEXT) : undefined;
  }

  /** Takes back the jobs before `next` that have not been begun, and returns how many they are. */
  takeBack(next: number): number {
    return (next - Atomics.exchange(this.cells, NEXT, next)) | 0;
  }
}
