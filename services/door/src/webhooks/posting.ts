// Posts a task's new events to one webhook, in order, each until it is taken.
import type { StreamResponse } from '@a2a-js/sdk';
import { V03PushNotificationSerializer } from '@a2a-js/sdk/compat/v0_3/server';
import { V1PushNotificationSerializer } from '@a2a-js/sdk/server';
import { messageOf, retryDelayMs, undefinedOn, type TaskEvent } from '@entente/contracts';
import { OLD_VERSION } from '../a2a/card.js';
import { isEnd, toTask, toUpdates } from '../a2a/views.js';
import type { Door } from '../door.js';
import { guardedFetch } from '../guarded-fetch.js';
import { endLease, renewLease, type Leased, type WebhookRecord } from '../sql/webhooks.js';
import { LEASE_MS } from './webhooks.js';

const LIMITS = { timeoutMs: 10_000, maxBytes: 64 * 1024 };
const BACKOFF = { initialDelayMs: 500, maxDelayMs: 600_000 };
const GIVE_UP_MS = 24 * 3_600_000;
const MIN_TRIES = 20;

type Next = Parameters<typeof endLease>[2];

const fetchers = new WeakMap<Door, typeof fetch>();

export async function postNews(door: Door, leased: Leased): Promise<void> {
  const next = await postPage(door, leased).catch((error: unknown) =>
    afterFailure(door, leased, error),
  );
  await door.database.transaction((one) => endLease(one, leased, next, door.clock.now()));
}

async function postPage(door: Door, leased: Leased): Promise<Next> {
  const { record, progress } = leased;
  const { tasks, clock, stopping: signal } = door;
  const terms = { actor: { agent: '', onBehalfOf: record.origin }, id: record.taskId };
  if (!(await isStillAllowed(door, record))) return 'ended';
  const page = await tasks
    .getTaskHistory({ ...terms, after: progress.after }, { signal })
    .catch(undefinedOn('NOT_FOUND'));
  if (!page) return 'ended';
  for (const event of page.events) {
    for (const update of updatesFor(record, event).slice(progress.posted)) {
      // This stores the last post's success too, and finds out if the webhook has been deleted.
      if (
        !(await door.database.transaction((one) => renewLease(one, leased, clock.now() + LEASE_MS)))
      )
        return 'idle';
      await post(door, record, update);
      Object.assign(progress, {
        posted: progress.posted + 1,
        failures: 0,
        failingSinceMs: undefined,
      });
    }
    Object.assign(progress, { after: event.number, posted: 0 });
    if (isEnd(event)) return 'ended';
  }
  if (page.nextPageToken) {
    // A page may end in a job's steps, which are not posted.
    progress.after = Math.max(progress.after, ...page.steps.map(({ number }) => number));
    return clock.now();
  }
  if (page.events.length > 0) return 'idle';
  // It may have been made for a task that had ended.
  const { task } = await tasks.getTask(terms, { signal });
  return isEnd(task!.status!) && task!.status!.number <= progress.after ? 'ended' : 'idle';
}

/** A webhook must not go on telling what its caller could no longer ask for. */
async function isStillAllowed(
  door: Door,
  { agent, origin, keyId }: WebhookRecord,
): Promise<boolean> {
  if (!(await door.exposures.find(agent))) return false;
  if (!door.isSecure) return true;
  const request = { holderId: origin.verified?.nameId, apiKeyId: keyId };
  return (await door.naming.checkStanding(request, { signal: door.stopping })).isAdmitted;
}

/** 0.3 posts the whole task each time, as 1.0 does at first. */
function updatesFor(
  { taskId, contextId, version }: WebhookRecord,
  event: TaskEvent,
): StreamResponse[] {
  const ids = { taskId, contextId };
  if (version !== OLD_VERSION && event.kind !== 'EVENT_KIND_SUBMITTED')
    return toUpdates(ids, event);
  return [{ payload: { $case: 'task', value: toTask(ids, event, []) } }];
}

async function post(door: Door, record: WebhookRecord, update: StreamResponse): Promise<void> {
  const { url, token, authentication, version } = record;
  const serializer =
    version === OLD_VERSION
      ? new V03PushNotificationSerializer()
      : new V1PushNotificationSerializer();
  const { body, contentType } = serializer.serialize(update);
  const headers: Record<string, string> = { 'content-type': contentType };
  if (token) headers['x-a2a-notification-token'] = token;
  if (authentication?.credentials)
    headers.authorization = `${authentication.scheme || 'Bearer'} ${authentication.credentials}`;
  if (!fetchers.has(door)) fetchers.set(door, guardedFetch(door.allowed, LIMITS));
  const answer = await fetchers.get(door)!(url, {
    method: 'POST',
    headers,
    body,
    signal: door.stopping,
  });
  // Reading it lets the connection be used again.
  await answer.arrayBuffer().catch(() => {});
  if (!answer.ok) throw new Error(`it answered ${answer.status}`);
}

function afterFailure(
  { clock, log, stopping }: Door,
  { record, progress }: Leased,
  error: unknown,
): Next {
  const nowMs = clock.now();
  if (stopping.aborted) return nowMs;
  const about = { task: record.taskId, host: new URL(record.url).host, cause: messageOf(error) };
  progress.failingSinceMs ??= nowMs;
  // Time alone would also count a day on which the platform was off.
  if (nowMs - progress.failingSinceMs > GIVE_UP_MS && progress.failures >= MIN_TRIES) {
    log.warn(about, 'gave a webhook up, as it has failed for a day');
    return 'ended';
  }
  log.debug(about, 'a webhook has failed, and will be tried again');
  return nowMs + Math.ceil(retryDelayMs(progress.failures++, BACKOFF));
}
