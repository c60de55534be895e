import {
  attempts,
  isAnonymousName,
  messageOf,
  nameKey,
  onAbort,
  PLATFORM_ORIGIN,
  sendOptions,
  StatusError,
} from '@entente/contracts';
import { claim } from './claims.js';
import type { CommitmentDeps } from './deps.js';
import type { Notice } from './rules/notices.js';
import { deleteNotices, readOutbox } from './sql/notices.js';

const SENT_AT_ONCE = 200;

/**
 * Sends the notices that commits have queued, until the replica stops. One that is sent again,
 * after a crash or by another replica, is known to the transport by its key.
 */
export async function sendNotices(deps: CommitmentDeps): Promise<void> {
  const { database, noticesQueued, writer, log, stopping } = deps;
  onAbort(stopping, noticesQueued.notify);
  for await (const attempt of attempts(stopping)) {
    try {
      while (!stopping.aborted) {
        const notices = await readOutbox(database, SENT_AT_ONCE);
        if (notices.length === 0) {
          await noticesQueued.wait();
          continue;
        }
        await send(deps, await deliverable(deps, notices));
        const keys = notices.map(({ key }) => key);
        await writer.run(({ transaction, head }) => deleteNotices(transaction, keys, head.bytes));
        attempt.reset();
      }
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not send notices');
    }
  }
}

async function deliverable(deps: CommitmentDeps, notices: Notice[]): Promise<Notice[]> {
  const receiversOf = (some: Notice[]): string[] => [
    ...new Set(some.map(({ envelope }) => nameKey(envelope.receiver))),
  ];
  const names = receiversOf(notices.filter(({ isForLegacy }) => isForLegacy));
  const { agents } =
    names.length > 0
      ? await deps.transport.listAgents({ names }, { signal: deps.stopping })
      : { agents: [] };
  const legacy = new Set(
    agents.filter(({ spec }) => spec?.dialect).map(({ name }) => nameKey(name)),
  );
  const holders = new Map<string, string | undefined>();
  const heirs = new Set<string>();
  for (const name of receiversOf(notices)) {
    const id = await deps.idOf(name);
    holders.set(name, id);
    if (id && (await claim(deps, name, id))) heirs.add(name);
  }
  return notices.filter(({ envelope: { receiver }, receiverId, isForLegacy }) => {
    const key = nameKey(receiver);
    const isSameHolder =
      !deps.isSecure ||
      isAnonymousName(receiver) ||
      holders.get(key) === receiverId ||
      (receiverId === undefined && heirs.has(key));
    return isSameHolder && (!isForLegacy || legacy.has(key));
  });
}

async function send(
  { transport, log, stopping }: CommitmentDeps,
  notices: Notice[],
): Promise<void> {
  const sendOne = async ({ key, envelope, origin = PLATFORM_ORIGIN }: Notice): Promise<void> => {
    const options = { idempotencyKey: key, origin, deadLetterIfRefused: true };
    await transport
      .sendMessage({ envelope, options: sendOptions(options) }, { signal: stopping })
      .catch((error: unknown) => {
        // Trying again would not help, and would hold up the notices behind it.
        if (!(error instanceof StatusError) || !REFUSALS.includes(error.code)) throw error;
        log.debug({ notice: key, code: error.code }, 'a notice was refused');
      });
  };
  await Promise.all(notices.map(sendOne));
}

const REFUSALS = ['NOT_FOUND', 'RESOURCE_EXHAUSTED', 'INVALID_ARGUMENT', 'FAILED_PRECONDITION'];
