// A worker's stream of the jobs that are ready to resume. It also keeps the worker's leases alive.
import {
  attempts,
  isTransient,
  pause,
  toStatusError,
  Wakeup,
  type ReceiveRunsRequest,
  type ReceiveRunsResponse,
  type TasksClient,
} from '@entente/contracts';

export interface RunAgent {
  name: string;
  closed: AbortSignal;
  report: (error: Error) => void;
}

export interface RunTaker {
  workerId: string;
  /** How many more runs it could start now. */
  room(): number;
  /** Undefined spares the platform its check for runs that were lost on their way. */
  holding(): string[] | undefined;
  /** The first response of each stream is empty. */
  take(response: ReceiveRunsResponse, isFirst: boolean): void;
}

const PING_MS = 2000;
/** Room changes with every handler, so it is told no more often than this while any is left. */
const ROOM_PAUSE_MS = 10;

interface Stream {
  wakeup: Wakeup;
  received: number;
  isPingDue: boolean;
  isOver: boolean;
}

export class RunStream {
  #stream: Stream | undefined;

  constructor(
    private readonly agent: RunAgent,
    private readonly client: TasksClient,
    private readonly taker: RunTaker,
  ) {}

  readonly roomChanged = (): void => this.#stream?.wakeup.notify();

  /** Until the agent closes. */
  async follow(): Promise<void> {
    const { closed: signal, report } = this.agent;
    let lastRefusal = '';
    for await (const attempt of attempts(signal)) {
      const stream = { wakeup: new Wakeup(), received: 0, isPingDue: true, isOver: false };
      this.#stream = stream;
      const pings = setInterval(() => {
        stream.isPingDue = true;
        stream.wakeup.notify();
      }, PING_MS);
      try {
        let isFirst = true;
        for await (const response of this.client.receiveRuns(this.#requests(stream), { signal })) {
          attempt.reset();
          stream.received += response.runs.length;
          this.taker.take(response, isFirst);
          stream.wakeup.notify();
          isFirst = false;
        }
      } catch (cause) {
        const { message } = toStatusError(cause);
        if (!isTransient(cause) && message !== lastRefusal)
          report(new Error(`no jobs can resume: ${message}`, { cause }));
        lastRefusal = message;
      } finally {
        clearInterval(pings);
        stream.isOver = true;
        stream.wakeup.notify();
      }
    }
  }

  async *#requests(stream: Stream): AsyncGenerator<ReceiveRunsRequest> {
    const { agent, taker } = this;
    let told = -1;
    while (!stream.isOver) {
      const limit = stream.received + taker.room();
      if (limit !== told || stream.isPingDue) {
        const ids = stream.isPingDue ? taker.holding() : undefined;
        const holding = ids && { ids };
        stream.isPingDue = false;
        yield { agent: agent.name, workerId: taker.workerId, limit: (told = limit), holding };
      }
      await stream.wakeup.wait();
      await (told > stream.received ? pause(ROOM_PAUSE_MS) : new Promise(setImmediate));
    }
  }
}
