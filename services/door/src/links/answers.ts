// What a linked agent answers, made safe for the official client. That would round long numbers,
// and turn a field of the wrong type into something that the agent never said.
import type { UnderlyingSource } from 'node:stream/web';
import { parseSseStream, StreamResponse } from '@a2a-js/sdk';
import { markLongNumbers, messageOf, onAbort } from '@entente/contracts';
import { checkAnswer } from '../wire-check.js';
import { LinkFailure } from './failures.js';
import { LINK_MEMORY } from './memory.js';

export interface StreamTerms {
  /** The client keeps a request for as long as its stream is open. */
  requestBytes: number;
  /** A stream is ended once it has brought more. */
  maxBytes: number;
  signal: AbortSignal | null | undefined;
}

export async function checkedResponse(response: Response, terms: StreamTerms): Promise<Response> {
  const { ok, body, headers } = response;
  if (!ok || !body) return response;
  const isStream = headers.get('content-type')?.includes('text/event-stream');
  return new Response(
    isStream ? checkedEvents(body, terms) : checked(await response.text()),
    response,
  );
}

function checkedEvents(
  body: ReadableStream,
  { requestBytes, maxBytes, signal }: StreamTerms,
): ReadableStream<Uint8Array> {
  // A generator that waits for an event cannot be made to return.
  const cut = new AbortController();
  const events = parseSseStream(
    new Response(body.pipeThrough(new TransformStream(), { signal: cut.signal })),
  );
  const share = LINK_MEMORY.streaming.share();
  const forget = onAbort(signal ?? undefined, () => share.release());
  const end = (): void => {
    forget();
    share.release();
    cut.abort();
  };
  let bytes = 0;
  const source: UnderlyingSource<Uint8Array> = {
    async pull(stream) {
      try {
        const next = await events.next();
        if (!next.done) {
          const data = checked(next.value.data).replaceAll('\n', '\ndata: ');
          stream.enqueue(Buffer.from(`event: ${next.value.type}\ndata: ${data}\n\n`));
          bytes += data.length;
          if (bytes <= maxBytes && !signal?.aborted && share.tryHold(requestBytes + bytes)) return;
        }
        stream.close();
      } catch (error) {
        stream.error(error);
      }
      end();
    },
    cancel: end,
  };
  return new ReadableStream(source);
}

function checked(json: string): string {
  try {
    const answer: unknown = JSON.parse(json);
    checkAnswer(answer);
    // The client would print an event that fails this, whole, into our log.
    StreamResponse.fromJSON(answer);
  } catch (error) {
    throw new LinkFailure('error', `its answer is not A2A: ${messageOf(error)}`);
  }
  return markLongNumbers(json);
}
