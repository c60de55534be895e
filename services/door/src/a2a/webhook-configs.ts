// The operations by which a caller says where a task's events are to be posted.
import { createHash } from 'node:crypto';
import type {
  ListTaskPushNotificationConfigsResponse,
  TaskPushNotificationConfig as Config,
} from '@a2a-js/sdk';
import { TaskNotFoundError } from '@a2a-js/sdk/errors';
import { hasCode, invalid, shown, type Task } from '@entente/contracts';
import { checkUrl } from '../guarded-fetch.js';
import type { WebhookRecord } from '../sql/webhooks.js';
import type { Call } from './call.js';
import { findTask } from './reading.js';
import { idsOf } from './views.js';

type Named = Pick<Config, 'taskId' | 'id'>;

const MAX_LENGTHS = { id: 255, url: 2048, token: 4096, scheme: 64, credentials: 4096 };

export async function checkWebhook(
  { door }: Call,
  { id, url, token, authentication }: Config,
): Promise<void> {
  const { scheme = '', credentials = '' } = authentication ?? {};
  for (const [field, text] of Object.entries({ id, url, token, scheme, credentials })) {
    const max = MAX_LENGTHS[field as keyof typeof MAX_LENGTHS];
    if (text.length > max) throw invalid(`the webhook's ${field} is longer than ${max} characters`);
  }
  if (/[^\x20-\x7e]/.test(token + scheme + credentials))
    throw invalid(
      "a webhook's token and credentials go in headers, so they must be printable ASCII",
    );
  await checkUrl(door.allowed, url).catch((error: unknown) => {
    if (!hasCode(error, 'PERMISSION_DENIED', 'UNAVAILABLE')) throw error;
    // One answer for both, or it would tell which names a private network has.
    throw invalid(
      `the webhook's host ${shown(new URL(url).host)} is not in a network that the operator allows (--door-allow)`,
    );
  });
}

/** @param after The number of the last event that it is not to be sent. */
export async function keepWebhook(
  { door, origin, keyId, exposed, version }: Call,
  task: Task,
  config: Config,
  after: number,
): Promise<Config> {
  const { url, token, authentication } = config;
  // So that a call which is made again adds no second one.
  const id = config.id || createHash('sha256').update(url).digest('hex').slice(0, 16);
  const asker = { origin, keyId, version, agent: exposed.name };
  const record = { ...idsOf(task), ...asker, id, url, token, authentication };
  await door.webhooks.set(record, after);
  return toConfig(record);
}

export async function createWebhook(call: Call, config: Config): Promise<Config> {
  const task = await findTask(call, config.taskId);
  await checkWebhook(call, config);
  return keepWebhook(call, task, config, task.status!.number);
}

export async function listWebhooks(
  call: Call,
  { taskId }: Pick<Config, 'taskId'>,
): Promise<ListTaskPushNotificationConfigsResponse> {
  const task = await findTask(call, taskId);
  return { configs: (await call.door.webhooks.of(task.id)).map(toConfig), nextPageToken: '' };
}

export async function getWebhook(call: Call, { taskId, id }: Named): Promise<Config> {
  const { configs } = await listWebhooks(call, { taskId });
  // A caller of 0.3 may name none, which the package turns into the task's id.
  const found =
    configs.find((one) => one.id === id) ?? (id === taskId || !id ? configs[0] : undefined);
  if (found) return found;
  throw new TaskNotFoundError(`the task ${taskId} has no webhook ${shown(id)}`);
}

export async function deleteWebhook(call: Call, { taskId, id }: Named): Promise<void> {
  await call.door.webhooks.delete((await findTask(call, taskId)).id, id);
}

function toConfig({ id, taskId, url, token, authentication }: WebhookRecord): Config {
  return { tenant: '', id, taskId, url, token, authentication };
}
