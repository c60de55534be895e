// What all the links of a process hold between them. A message that waits is on disk, and is read
// back for each try, so a link whose agent is down takes no room from the others.
import { createEnvelope, onAbort, Wakeup, type Mail } from '@entente/contracts';
import { MemoryBudget } from '@entente/runtime';

const MIB = 1024 * 1024;

/** Answers are in `ANSWERS_MEMORY`. */
export const LINK_MEMORY = {
  /** Mail, until the tasks service has it. What finds no room stays in its mailbox. */
  arriving: new MemoryBudget(16 * MIB, 64 * MIB),
  /** Messages, during a try at sending them. They wait in turn. */
  sending: new MemoryBudget(16 * MIB, 64 * MIB),
  /** Streams, with their requests and all their events. A task whose stream finds no room is polled. */
  streaming: new MemoryBudget(16 * MIB, 64 * MIB),
};

export async function inTurn<T>(
  bytes: number,
  signal: AbortSignal,
  send: () => Promise<T>,
): Promise<T> {
  const wakeup = new Wakeup();
  const share = LINK_MEMORY.sending.share(wakeup.notify);
  const forget = onAbort(signal, wakeup.notify);
  try {
    for (share.holdOrQueue(bytes); share.isWaiting; signal.throwIfAborted()) await wakeup.wait();
    return await send();
  } finally {
    forget();
    share.release();
  }
}

/** With no more than it takes to reply to it. */
export function headOf(mail: Mail): Mail {
  const { performative, sender, replyWith, conversationId } = mail.envelope;
  return { ...mail, envelope: createEnvelope({ performative, sender, replyWith, conversationId }) };
}
