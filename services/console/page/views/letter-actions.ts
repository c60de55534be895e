import type { DeadLetterView, ReplayTally } from '../../src/views.js';
import type { Report } from '../actions.js';
import { call, stream } from '../api.js';
import { counted, whole } from '../format.js';

const GONE = 'someone else has replayed or dropped it';

export async function drop({ id, agent }: DeadLetterView): Promise<Report> {
  const { dropped } = await call('dropDeadLetters', { ids: [id] });
  return dropped > 0
    ? { tone: 'good', text: `dropped the letter for ${agent}` }
    : { tone: 'warn', text: `the letter for ${agent} was gone already: ${GONE}` };
}

export async function replayOne({ id, agent }: DeadLetterView): Promise<Report> {
  const { gone, refusal, death, isWaiting } = await replay({ agent, id });
  const letter = `the letter for ${agent}`;
  if (gone > 0) return { tone: 'warn', text: `${letter} was gone already: ${GONE}` };
  if (refusal) return { tone: 'bad', text: `${letter} stays here: ${refusal}` };
  if (death) return { tone: 'bad', text: `${letter} is a dead letter again: ${causeOf(death)}` };
  return isWaiting
    ? {
        tone: 'info',
        text: `replayed 1 letter. It is in the inbox of ${agent}, which has mail unread`,
      }
    : { tone: 'good', text: `replayed 1 letter. It went to ${agent}` };
}

/** @param agent Empty for everyone's. */
export async function replayAll(agent: string): Promise<Report> {
  const { replayed, gone, stayed, refusal, diedAgain, death, isWaiting } = await replay({ agent });
  const done = replayed - diedAgain;
  const parts = [
    done > 0 && `replayed ${counted(done, 'letter')}${isWaiting ? ', not all read yet' : ''}`,
    death && `${whole(diedAgain)} became dead letters again (${causeOf(death)})`,
    stayed > 0 && `${whole(stayed)} stayed here (${refusal})`,
    gone > 0 && `${whole(gone)} had gone already`,
  ];
  const tone = diedAgain + stayed > 0 ? 'bad' : done === 0 || isWaiting ? 'info' : 'good';
  return { tone, text: parts.filter(Boolean).join('; ') || 'there was no letter left to replay' };
}

async function replay(request: { agent: string; id?: number }): Promise<ReplayTally> {
  for await (const tally of stream('replayDeadLetters', request)) if (tally.isOver) return tally;
  throw new Error('the stream has ended');
}

function causeOf({ reason, detail }: NonNullable<ReplayTally['death']>): string {
  return [reason.replaceAll('-', ' '), detail].filter(Boolean).join(', ');
}
