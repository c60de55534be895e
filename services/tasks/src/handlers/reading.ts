import {
  checkAmount,
  envelopeBytes,
  type Mail,
  type Task,
  type TasksHandlers,
} from '@entente/contracts';
import { numberedPage } from '@entente/runtime';
import type { TasksDeps } from '../deps.js';
import { questionNamed } from '../model/questions.js';
import { questionsOf, type TaskRecord } from '../model/record.js';
import { PAGE_BYTES, readEntries, readEntry } from '../sql/entries.js';
import { countRecords, listRecords, readTasks, type Filter } from '../sql/records.js';
import { Access, idOf } from './access.js';
import { toEvent, toStep, toTask } from './wire.js';

type ReadingHandlers = Pick<TasksHandlers, 'getTask' | 'getTaskHistory' | 'listTasks'>;

const DEFAULT_PAGE_SIZE = 100;
const COUNTED_AT_ONCE = 1000;
/** An outside caller's list is in order of change, so its token has a time ahead of the id. */
const TIMED_TOKEN = /^(\d{1,15})-(\d+)$/;
const ABOVE_ALL_IDS = Number.MAX_SAFE_INTEGER;

export async function readVisible(
  { database }: TasksDeps,
  access: Access,
  id: string,
): Promise<TaskRecord> {
  return access.visible((await readTasks(database, [idOf(id)])).get(idOf(id)), id);
}

function seesOutcomes(access: Access, task: TaskRecord): boolean {
  return access.isAdmin || access.isReceiver(task, 'read');
}

/** A task with the message of its latest event, and as many of its open questions as fit. */
export async function describe(
  { database }: TasksDeps,
  task: TaskRecord,
  access: Access,
): Promise<Task> {
  const questions = [questionNamed(task), ...questionsOf(task)].flatMap(
    (one) => one?.question ?? [],
  );
  const messages = new Map<number, Mail | undefined>();
  let bytes = 0;
  for (const number of access.sees(task) ? new Set([task.status.number, ...questions]) : []) {
    const message = (await readEntry(database, task.id, number))?.message;
    messages.set(number, message);
    if (number !== task.status.number && message) bytes += envelopeBytes(message.envelope);
    if (bytes > PAGE_BYTES) break;
  }
  return toTask(task, seesOutcomes(access, task), messages);
}

export function readingHandlers(deps: TasksDeps): ReadingHandlers {
  const { database, feed } = deps;

  async function count(filter: Filter, access: Access): Promise<number> {
    if (filter.outsider) return countRecords(database, filter);
    let total = 0;
    for (let belowId = ABOVE_ALL_IDS; ;) {
      const rows = await listRecords(database, filter, { id: belowId }, COUNTED_AT_ONCE);
      total += rows.filter(({ task }) => access.sees(task)).length;
      if (rows.length < COUNTED_AT_ONCE) return total;
      belowId = rows.at(-1)!.task.id;
      // SQLite answers at once, so nothing else would get a turn.
      await new Promise(setImmediate);
    }
  }

  return {
    async getTask({ actor, id }, context) {
      const access = await Access.of(deps, context, actor);
      return { task: await describe(deps, await readReadable(deps, access, id), access) };
    },

    async getTaskHistory({ actor, id, pageToken, after: given }, context) {
      const access = await Access.of(deps, context, actor);
      const task = await readReadable(deps, access, id);
      const after = numberedPage({ pageSize: 0, pageToken }).after || checkAmount('after', given);
      const entries = await readEntries(database, task.id, ['event', 'end', 'step'], after);
      const last = entries.at(-1)?.number ?? Infinity;
      return {
        events: entries.flatMap((entry) => ('state' in entry ? toEvent(entry) : [])),
        steps: entries.flatMap((entry) =>
          'state' in entry ? [] : toStep(entry, seesOutcomes(access, task)),
        ),
        nextPageToken: last < Math.max(task.status.number, task.lastStep) ? String(last) : '',
      };
    },

    async listTasks(request, context) {
      const access = await Access.of(deps, context, request.actor);
      const { outsider } = access;
      const [, belowMs, pageToken = request.pageToken] =
        (outsider && TIMED_TOKEN.exec(request.pageToken)) || [];
      const { after, size } = numberedPage({ ...request, pageToken }, DEFAULT_PAGE_SIZE);
      checkAmount('updated_since_ms', request.updatedSinceMs);
      const parentId = request.parentId ? idOf(request.parentId) : undefined;
      const states = [...new Set(request.states.map(String))] as Filter['states'];
      // An administrator's list is of its own tasks only until it says whose it wants.
      const saysWhose = request.asker || request.party;
      const viewers = access.isAdmin && saysWhose ? undefined : access.viewers;
      const filter = { ...request, states, parentId, viewers, outsider };
      const cursor = await feed.poll();
      const isRestricted = !access.isAdmin;
      if (viewers?.length === 0)
        return { tasks: [], nextPageToken: '', total: 0, cursor, isRestricted };
      const below = { id: after || ABOVE_ALL_IDS, ms: Number(belowMs ?? ABOVE_ALL_IDS) };
      const rows = await listRecords(database, filter, below, size + 1);
      const tasks: Task[] = [];
      let [taken, bytes] = [0, 0];
      while (taken < Math.min(size, rows.length) && bytes < 4 * PAGE_BYTES) {
        const { task, bytes: storedBytes } = rows[taken++]!;
        if (!access.sees(task)) continue;
        const { withMessages } = request;
        bytes += withMessages ? storedBytes : storedBytes - task.bytes;
        tasks.push(
          withMessages
            ? await describe(deps, task, access)
            : toTask(task, seesOutcomes(access, task)),
        );
      }
      const last = taken < rows.length ? rows[taken - 1]!.task : undefined;
      const nextPageToken = last ? `${outsider ? `${last.updatedMs}-` : ''}${last.id}` : '';
      const total = request.withTotal ? await count(filter, access) : 0;
      return { tasks, nextPageToken, total, cursor, isRestricted };
    },
  };
}

async function readReadable(deps: TasksDeps, access: Access, id: string): Promise<TaskRecord> {
  return access.readable(await readVisible(deps, access, id), id);
}
