import { PassThrough } from 'node:stream';
import {
  hasCode,
  sendOptions,
  StatusError,
  type SendBatchesRequest,
  type SendBatchesResponse,
  type SendResult,
} from '@entente/contracts';
import type { TasksDeps } from '../deps.js';
import { renumber, type Batch } from '../sql/outbox.js';

interface Stream {
  requests: PassThrough;
  responses: AsyncIterator<SendBatchesResponse>;
}

/** Sends the outbox's batches under their stored numbers, on one stream for as long as that lasts. */
export class BatchSender {
  #stream: Stream | undefined;

  constructor(
    private readonly deps: TasksDeps,
    private readonly signal: AbortSignal,
  ) {}

  /** Returns the results of each batch. */
  async send(batches: Batch[]): Promise<SendResult[][]> {
    if (batches.length === 0) return [];
    const { requests, responses } = (this.#stream ??= this.#open());
    const results: SendResult[][] = [];
    try {
      for (const batch of batches) requests.write(this.#requestOf(batch));
      while (results.length < batches.length) {
        const response = await responses.next();
        if (response.done) throw new StatusError('UNAVAILABLE', 'the transport ended the stream');
        if (response.value.sequence > 0) results.push(response.value.results);
      }
      return results;
    } catch (error) {
      this.close();
      if (hasCode(error, 'FAILED_PRECONDITION'))
        await this.deps.writer.run(({ transaction, head }) =>
          renumber(transaction, head, batches[results.length]!),
        );
      throw error;
    }
  }

  close(): void {
    this.#stream?.requests.end();
    this.#stream?.responses.return?.().catch(() => {});
    this.#stream = undefined;
  }

  #open(): Stream {
    const requests = new PassThrough({ objectMode: true });
    const responses = this.deps.transport.sendBatches(requests, { signal: this.signal });
    return { requests, responses: responses[Symbol.asyncIterator]() };
  }

  #requestOf({ producer, sequence, messages }: Batch): SendBatchesRequest {
    const nowMs = this.deps.clock.now();
    return {
      producerId: producer,
      sequence,
      messages: messages.map(({ envelope, options, expiresMs }) => ({
        envelope,
        options: sendOptions({ ...options, ttlMs: expiresMs && Math.max(1, expiresMs - nowMs) }),
      })),
      settlements: [],
    };
  }
}
