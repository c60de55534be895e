import { InboxReader, type Received } from '@entente/client';
import {
  attempts,
  FACILITATOR,
  finishesWithin,
  isTransient,
  messageOf,
  onAbort,
  pause,
  retrying,
  StatusError,
  Wakeup,
  type AgentSpec,
} from '@entente/contracts';
import { KqmlError } from '@entente/kqml';
import { messageIds, Quota } from '@entente/runtime';
import { Counter, Gauge } from 'prom-client';
import type { Part } from '../context.js';
import type { Advertisements } from '../descriptions/advertisements.js';
import type { DescriptionsDeps } from '../descriptions/deps.js';
import { Deadlines } from './brokering/deadlines.js';
import { Call, Sorry } from './call.js';
import type { FacilitatorDeps } from './deps.js';
import { withAnswerableSender } from './origins.js';
import { handlerFor } from './performatives.js';
import { Providers } from './providers.js';
import { measureBrokerings } from './sql/brokerings.js';
import { followAdvertisements } from './watching/follow.js';

const SPEC: AgentSpec = { anonymous: false, dialect: '', attributes: {} };
/** How many messages one replica works on at once. */
const WINDOW = 256;
const REGISTER_TIMEOUT_MS = 2000;
/** What a replica held when it died waits this long, while its askers' time runs. */
const LEASE_MS = 4000;
const RETRY_PAUSE_MS = 1000;
const STOP_TIMEOUT_MS = 2000;

/** The agent named `facilitator`. Its replicas share its mailbox as a pool. */
export function facilitator(shared: DescriptionsDeps, advertisements: Advertisements): Part {
  const { transport, producer, stopping, log, metrics } = shared;
  const deadlines = new Deadlines();
  const deps: FacilitatorDeps = {
    ...shared,
    advertisements,
    providers: new Providers(advertisements),
    deadlines,
    newsWakeup: new Wakeup(),
    brokeredBytes: new Quota(shared.clock, shared.settings.maxBrokeredSize, measureBrokerings),
  };
  const handled = new Counter({
    name: 'entente_facilitator_messages_total',
    help: 'Messages that the facilitator has dealt with',
    labelNames: ['kind', 'outcome'],
    registers: [metrics],
  });
  new Gauge({
    name: 'entente_facilitator_brokerings',
    help: 'Questions that are being brokered, on all replicas',
    registers: [metrics],
    collect() {
      this.set(deadlines.count);
    },
  });
  const running = new Set<Promise<void>>();
  let background: Promise<unknown> | undefined;

  async function handle(reader: InboxReader, received: Received): Promise<void> {
    let call = new Call(reader, received);
    const [kind, handler] = handlerFor(call);
    let outcome = 'done';
    try {
      await retrying(stopping, async () => {
        const message = await withAnswerableSender(deps, received.message);
        if (message !== received.message) call = new Call(reader, { ...received, message });
        await handler(deps, call);
      });
    } catch (error) {
      // Left unsettled, it goes to another replica or the next run.
      if (stopping.aborted) return;
      outcome = await fail(call, error);
    }
    handled.inc({ kind, outcome });
  }

  async function fail(call: Call, error: unknown): Promise<string> {
    const isRefusal =
      error instanceof KqmlError || (error instanceof StatusError && !isTransient(error));
    if (isRefusal || error instanceof Sorry) {
      const performative = isRefusal ? 'error' : 'sorry';
      await call.refuse(performative, error.message);
      return performative;
    }
    // Only these fields, since a driver's error can quote the row that it failed on.
    const fields = {
      ...messageIds(call.mail),
      cause: messageOf(error),
      stack: (error as Error).stack,
    };
    log.error(fields, 'the facilitator failed, and will try again');
    await pause(RETRY_PAUSE_MS, stopping);
    if (!stopping.aborted) call.retry('the facilitator failed');
    return 'retry';
  }

  async function read(): Promise<void> {
    for await (const _ of attempts(stopping, { initialDelayMs: RETRY_PAUSE_MS })) {
      const ended = new Wakeup();
      const onEnd = (error: unknown): void => {
        if (!stopping.aborted)
          log.warn({ cause: messageOf(error) }, 'the facilitator cannot read its mail');
        ended.notify();
      };
      const reader: InboxReader = new InboxReader(transport, producer, {
        request: {
          agent: FACILITATOR,
          mode: 'READ_MODE_SHARED',
          // What one agent asks takes effect in order, whichever replicas handle it.
          senderOrder: { followUps: ['discard', 'cancel', 'unsubscribe'] },
          maxMessages: WINDOW,
          leaseMs: LEASE_MS,
          register: SPEC,
        },
        onMail(mail) {
          for (const received of stopping.aborted ? [] : mail) {
            const work = handle(reader, received).finally(() => running.delete(work));
            running.add(work);
          }
        },
        onEnd,
      });
      const forget = onAbort(stopping, ended.notify);
      reader.open().catch(onEnd);
      await ended.wait();
      forget();
      await finishesWithin(STOP_TIMEOUT_MS, Promise.all(running));
      await reader.close();
    }
  }

  return {
    async start() {
      background = Promise.all([read(), deadlines.run(deps), followAdvertisements(deps)]);
      // So that a new platform takes its mail once ready. With the transport away, the reader will do it.
      await finishesWithin(
        REGISTER_TIMEOUT_MS,
        transport.registerAgent({ name: FACILITATOR, spec: SPEC }, { signal: stopping }),
      );
    },
    async stop() {
      // What waits for a transport that is away is redone by whoever reads the mail next.
      if (background) await finishesWithin(2 * STOP_TIMEOUT_MS, background);
    },
  };
}
