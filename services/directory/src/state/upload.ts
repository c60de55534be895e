import { randomUUID } from 'node:crypto';
import { invalid, messageOf, onAbort, overLimit, StatusError } from '@entente/contracts';
import type { CallContext, StateNode, UploadNodeRequest } from '@entente/contracts';
import { checkNodeName, ownerOf } from './checks.js';
import { changeState, chargeTotal, type StateCommit, type StateContext } from './agent-state.js';
import { insertBytes } from './sql/chunks.js';
import { addLoose, extendUpload, finishUpload, giveUpUpload, uploadSizes } from './sql/loose.js';
import type { StateOwner } from './sql/agent-states.js';
import { checkNodeSize, writeNode } from './write-nodes.js';

const FLUSH_BYTES = 1024 * 1024;
const MAX_SILENCE_MS = 60_000;
/** A slow upload is flushed this often, to show that its replica lives. */
const FLUSH_INTERVAL_MS = 20_000;
export const LEASE_MS = MAX_SILENCE_MS + 2 * FLUSH_INTERVAL_MS;
const MAX_UPLOADS = 100;

export async function uploadNode(
  context: StateContext,
  requests: AsyncIterable<UploadNodeRequest>,
  call: CallContext,
): Promise<StateNode> {
  const pieces = requests[Symbol.asyncIterator]();
  const first = await nextPiece(context, pieces, call);
  checkNodeName(first.name);
  const upload = new Upload(context, ownerOf(first.agent, call));
  try {
    let piece = first;
    for (; !piece.last; piece = await nextPiece(context, pieces, call))
      await upload.add(piece.data);
    return { name: first.name, ...(await upload.commit(first, piece.data)) };
  } finally {
    await upload.giveUpRest();
  }
}

/** Keeps little in memory. The rest goes into loose content, which a node points to only at the end. */
class Upload {
  readonly #content = randomUUID();
  #waiting: Buffer[] = [];
  #length = 0;
  #storedBytes = 0;
  #flushedMs: number;
  #isLoose = false;

  constructor(
    private readonly context: StateContext,
    private readonly owner: StateOwner,
  ) {
    this.#flushedMs = context.clock.elapsed();
  }

  async add(data: Buffer): Promise<void> {
    this.#take(data);
    const isDue = this.context.clock.elapsed() - this.#flushedMs >= FLUSH_INTERVAL_MS;
    if (!isDue && this.#length - this.#storedBytes < FLUSH_BYTES) return;
    await changeState(this.context, this.owner, undefined, async (change) => {
      await this.#flush(change);
      return {};
    });
  }

  async commit(first: UploadNodeRequest, data: Buffer): Promise<Omit<StateNode, 'name'>> {
    this.#take(data);
    const place = first.append ? 'append' : 'replace';
    const request = { kind: 'write', id: first.requestId };
    return changeState(this.context, this.owner, request, async (change) => {
      if (!this.#isLoose)
        return writeNode(change, first, { place, source: Buffer.concat(this.#waiting) });
      await this.#flush(change);
      await finishUpload(change.transaction, this.#content);
      const source = { content: this.#content, length: this.#length };
      return writeNode(change, first, { place, source });
    });
  }

  /** After a commit there is none. If this fails, the lease runs out instead. */
  async giveUpRest(): Promise<void> {
    const { database, log } = this.context;
    if (!this.#isLoose) return;
    await database
      .transaction((transaction) => giveUpUpload(transaction, this.#content))
      .catch((error) => log.debug({ cause: messageOf(error) }, 'could not give up an upload'));
  }

  #take(data: Buffer): void {
    checkNodeSize(this.context.settings, (this.#length += data.length));
    if (data.length > 0) this.#waiting.push(data);
  }

  async #flush({ transaction, state, settings }: StateCommit): Promise<void> {
    await chargeTotal(this.context, transaction, this.#length - this.#storedBytes);
    this.#flushedMs = this.context.clock.elapsed();
    const untilMs = this.context.clock.now() + LEASE_MS;
    if (!this.#isLoose) await addLoose(transaction, this.#content, state.id, untilMs);
    this.#isLoose = true;
    if (!(await extendUpload(transaction, this.#content, this.#length, untilMs))) throw silence();
    const sizes = await uploadSizes(transaction, state.id);
    if (sizes.length > MAX_UPLOADS)
      throw overLimit(`an agent may have ${MAX_UPLOADS} uploads under way`);
    if (sizes.reduce((sum, bytes) => sum + bytes, 0) > settings.maxStateSize)
      throw overLimit(
        `an agent's unfinished uploads may hold ${settings.maxStateSize} bytes (--max-state-size)`,
      );
    await insertBytes(transaction, this.#content, this.#storedBytes, Buffer.concat(this.#waiting));
    this.#waiting = [];
    this.#storedBytes = this.#length;
  }
}

async function nextPiece(
  { clock, stopping }: StateContext,
  pieces: AsyncIterator<UploadNodeRequest>,
  { signal }: CallContext,
): Promise<UploadNodeRequest> {
  const cleanUps: (() => void)[] = [];
  const interrupted = new Promise<never>((_, reject) => {
    cleanUps.push(
      clock.after(MAX_SILENCE_MS, () => reject(silence())),
      onAbort(signal, () => reject(new StatusError('CANCELLED', 'the upload was cancelled'))),
      onAbort(stopping, () =>
        reject(new StatusError('UNAVAILABLE', 'this directory replica is stopping; try again')),
      ),
    );
  });
  try {
    const next = await Promise.race([interrupted, pieces.next()]);
    // The stream of a client that has crashed can look as if it had ended.
    if (next.done) throw invalid('the upload ended with no piece marked last, so nothing changed');
    return next.value;
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

function silence(): StatusError {
  const reason = `the upload sent nothing for ${MAX_SILENCE_MS / 1000} s, so nothing changed`;
  return new StatusError('DEADLINE_EXCEEDED', reason);
}
