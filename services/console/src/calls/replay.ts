import { enumWord, nameKey, pause, undefinedOn } from '@entente/contracts';
import type { DeadLetter } from '@entente/contracts';
import { z } from 'zod';
import type { ReplayTally } from '../views.js';
import { COUNT, TEXT, type StreamHandlers, type Visit } from './call.js';
import { findLetter, listed } from './undelivered.js';

/** The page gives up on a stream that is silent for long. */
const LISTED_BETWEEN_TALLIES = 100;
const REPLAYED_AT_ONCE = 500;
/** Long enough for a proxy or a handler to refuse a letter again. */
const FOLLOW_MS = 2000;
const LOOK_EVERY_MS = 100;
const MAX_AGENTS_FOLLOWED = 20;

interface Letter extends Pick<DeadLetter, 'id' | 'agent'> {
  messageId: string;
}

/** Tells how far it has come, and last of all what became of the letters. */
export const replayDeadLetters: StreamHandlers['replayDeadLetters'] = {
  request: z.object({ agent: TEXT, id: COUNT.optional() }),

  async *answer({ agent, id }, visit) {
    const { clients, signal } = visit;
    const counts = { replayed: 0, gone: 0, stayed: 0, diedAgain: 0 };
    const tally: ReplayTally = { ...counts, isWaiting: false, isOver: false };
    const letters: Letter[] = [];
    for await (const letter of chosen(visit, agent, id))
      if (letters.push(toLetter(letter)) % LISTED_BETWEEN_TALLIES === 0) yield { ...tally };
    if (id && letters.length === 0) tally.gone++;
    // The order in which they were sent need not be that in which they died.
    letters.sort((a, b) => Number(a.messageId) - Number(b.messageId) || a.id - b.id);
    const newest = { agent, newestFirst: true, pageSize: 1 };
    const [last] = (await clients.transport.listDeadLetters(newest, { signal })).deadLetters;
    const replayed: Letter[] = [];
    /** Their later letters stay too, or those would overtake the one that was refused. */
    const heldUp = new Set<string>();
    for (let from = 0; from < letters.length; from += REPLAYED_AT_ONCE) {
      const next = letters.slice(from, from + REPLAYED_AT_ONCE);
      const some = next.filter((letter) => !heldUp.has(nameKey(letter.agent)));
      tally.stayed += next.length - some.length;
      const ids = some.map((letter) => letter.id);
      const { results } = await clients.transport.replayDeadLetters({ ids }, { signal });
      for (const [index, { refusal }] of results.entries()) {
        const letter = some[index]!;
        if (!refusal) tally.replayed = replayed.push(letter);
        else if (refusal.message.startsWith('there is no dead letter')) tally.gone++;
        else {
          tally.stayed++;
          tally.refusal ??= refusal.message;
          heldUp.add(nameKey(letter.agent));
        }
      }
      yield { ...tally };
    }
    if (replayed.length > 0) {
      tally.isWaiting = !(await inboxesEmpty(visit, replayed));
      const keys = new Set(replayed.map(keyOf));
      for await (const letter of listed(visit, { agent, fromId: (last?.id ?? 0) + 1 })) {
        if (!keys.has(keyOf(toLetter(letter)))) continue;
        tally.diedAgain++;
        tally.death ??= {
          reason: enumWord(letter.reason, 'DEAD_LETTER_REASON_'),
          detail: letter.detail,
        };
      }
    }
    yield { ...tally, isOver: true };
  },
};

async function* chosen(visit: Visit, agent: string, id?: number): AsyncGenerator<DeadLetter> {
  const letter = id ? await findLetter(visit, agent, id) : undefined;
  if (letter) yield letter;
  else if (!id) yield* listed(visit, { agent });
}

function toLetter({ id, agent, message }: DeadLetter): Letter {
  return { id, agent, messageId: message!.id };
}

function keyOf({ agent, messageId }: Letter): string {
  return `${messageId} ${nameKey(agent)}`;
}

/** Waits a little for the letters to be read. An inbox that has no reader is not waited for. */
async function inboxesEmpty(
  { clients, clock, signal }: Visit,
  letters: Letter[],
): Promise<boolean> {
  const agents = [...new Set(letters.map(({ agent }) => agent))];
  const untilMs = clock.elapsed() + FOLLOW_MS;
  for (;;) {
    const lists = agents
      .slice(0, MAX_AGENTS_FOLLOWED)
      .map((agent) =>
        clients.transport.listInboxes({ agent }, { signal }).catch(undefinedOn('NOT_FOUND')),
      );
    const inboxes = (await Promise.all(lists)).flatMap((list) => list?.inboxes ?? []);
    const behind = inboxes.filter(({ waiting }) => waiting > 0);
    if (behind.length === 0) return agents.length <= MAX_AGENTS_FOLLOWED;
    if (behind.every(({ readers }) => readers === 0) || clock.elapsed() >= untilMs) return false;
    await pause(LOOK_EVERY_MS, signal);
  }
}
