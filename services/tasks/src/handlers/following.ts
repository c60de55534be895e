// The streams by which callers hear of tasks. None holds more than a cursor for each task.
import {
  onAbort,
  overLimit,
  StatusError,
  Wakeup,
  type CallContext,
  type Follow,
  type Followed,
  type FollowTasksRequest,
  type FollowTasksResponse,
  type StatusCode,
  type TasksHandlers,
  type TaskState,
} from '@entente/contracts';
import type { TasksDeps } from '../deps.js';
import { hasEnded, type Bulletin, type TaskRecord } from '../model/record.js';
import { PAGE_BYTES, readEnds, readEntries } from '../sql/entries.js';
import { readTasks } from '../sql/records.js';
import { Access, idOf } from './access.js';
import { faultOf } from './checks.js';
import { toEvent } from './wire.js';

type FollowingHandlers = Pick<TasksHandlers, 'watchTask' | 'followTasks' | 'watchChanges'>;
type Requests = AsyncIterable<FollowTasksRequest> | Iterable<FollowTasksRequest>;

const MAX_FOLLOWS_PER_STREAM = 100_000;
/** Each takes about 500 bytes. */
const MAX_FOLLOWS = 300_000;
const LOOKED_AT_ONCE = 500;

interface Follower {
  tag: number;
  id: number;
  access: Access;
  after: number;
  endOnly: boolean;
  withQuestions: boolean | undefined;
  /** Has its stream look at the task again. */
  markStale: (follower: Follower) => void;
}

function wantsEvents({ endOnly, withQuestions }: Follower, state: TaskState): boolean {
  return !endOnly || (withQuestions === true && state === 'TASK_STATE_INPUT_REQUIRED');
}

/** All who follow a task on this replica, by its id. */
class Followers {
  count = 0;
  readonly #byTask = new Map<number, Follower[]>();

  add(follower: Follower): void {
    this.count++;
    if (!this.#byTask.get(follower.id)?.push(follower)) this.#byTask.set(follower.id, [follower]);
  }

  delete(follower: Follower): void {
    this.count--;
    const all = this.#byTask.get(follower.id)!;
    if (all.length === 1) this.#byTask.delete(follower.id);
    else all.splice(all.lastIndexOf(follower), 1);
  }

  readonly hear = (bulletin?: Bulletin): void => {
    if (!bulletin)
      for (const all of this.#byTask.values()) for (const one of all) one.markStale(one);
    for (const [id, state, number] of bulletin?.changes ?? [])
      for (const one of this.#byTask.get(id) ?? [])
        if (hasEnded({ state }) || (wantsEvents(one, state) && number > one.after))
          one.markStale(one);
  };
}

export function followingHandlers(deps: TasksDeps): FollowingHandlers {
  const { database, feed, news } = deps;
  const followers = new Followers();
  news.listen(followers.hear);

  return {
    followTasks: (requests, context) => follow(deps, followers, requests, context),

    async *watchTask({ actor, id, after }, context) {
      const requests = [{ follows: [{ tag: 0, actor, id, after, endOnly: false }], drops: [] }];
      for await (const { followed } of follow(deps, followers, requests, context))
        for (const { events, fault } of followed) {
          if (fault) throw new StatusError(fault.code as StatusCode, fault.message);
          if (events.length > 0) yield { events };
        }
    },

    async *watchChanges({ actor, cursor: given }, context) {
      const access = await Access.of(deps, context, actor);
      const seesAll = access.isAdmin && !access.viewers;
      const cursor = await feed.startOf(given);
      yield { changes: [], cursor };
      for await (const bulletins of feed.follow(cursor, context.signal)) {
        let changes = bulletins.flatMap((bulletin) => bulletin.changes);
        if (access.via && !access.viewers)
          changes = changes.filter(([, , , via]) => via === access.via);
        else if (!seesAll) {
          const tasks = await readTasks(database, [...new Set(changes.map(([id]) => id))]);
          changes = changes.filter(([id]) => tasks.has(id) && access.isParty(tasks.get(id)!));
        }
        yield {
          changes: changes.map(([id, state, number]) => ({ id: String(id), state, number })),
          cursor: bulletins.at(-1)!.position,
        };
      }
    },
  };
}

async function* follow(
  deps: TasksDeps,
  all: Followers,
  requests: Requests,
  context: CallContext,
): AsyncGenerator<FollowTasksResponse> {
  const wakeup = new Wakeup();
  const byTag = new Map<number, Follower>();
  const stale = new Set<Follower>();
  const refused: Followed[] = [];
  let [hasAllRequests, isOver] = [false, false];
  const markStale = (follower: Follower): void => {
    stale.add(follower);
    wakeup.notify();
  };

  function drop(tag: number): void {
    const follower = byTag.get(tag);
    if (!follower) return;
    byTag.delete(tag);
    stale.delete(follower);
    all.delete(follower);
  }

  async function add({ tag, actor, id, after, endOnly, withQuestions }: Follow): Promise<void> {
    const access = await Access.of(deps, context, actor);
    if (isOver) return;
    drop(tag);
    if (byTag.size >= MAX_FOLLOWS_PER_STREAM || all.count >= MAX_FOLLOWS)
      throw overLimit(
        `a stream follows ${MAX_FOLLOWS_PER_STREAM} tasks, and a replica ${MAX_FOLLOWS}`,
      );
    const follower = { tag, id: idOf(id), access, after, endOnly, withQuestions, markStale };
    byTag.set(tag, follower);
    all.add(follower);
    markStale(follower);
  }

  async function readRequests(): Promise<void> {
    for await (const { follows, drops } of requests) {
      // A caller that takes no answers must not pile up refusals.
      if (isOver || refused.length > MAX_FOLLOWS_PER_STREAM) return;
      drops.forEach(drop);
      for (const one of follows) {
        try {
          await add(one);
        } catch (error) {
          refused.push({ tag: one.tag, events: [], isLast: true, fault: faultOf(error) });
        }
      }
      wakeup.notify();
    }
  }

  // A stream of requests fails only when the whole call does.
  void readRequests()
    .catch(() => {})
    .then(() => {
      hasAllRequests = true;
      wakeup.notify();
    });
  const cleanUps = [onAbort(context.signal, wakeup.notify), onAbort(deps.stopping, wakeup.notify)];
  try {
    while (!context.signal.aborted) {
      if (deps.stopping.aborted) throw deps.stoppingError();
      const followed = [...refused.splice(0), ...(await look(deps, stale))];
      for (const { tag, isLast } of followed) if (isLast) drop(tag);
      if (followed.length > 0) yield { followed };
      else if (hasAllRequests && byTag.size + refused.length === 0) return;
      else if (stale.size === 0) await wakeup.wait();
    }
  } finally {
    isOver = true;
    for (const tag of byTag.keys()) drop(tag);
    for (const cleanUp of cleanUps) cleanUp();
  }
}

/** Takes some followers out of the set, and returns what they have yet to hear. */
async function look({ database }: TasksDeps, stale: Set<Follower>): Promise<Followed[]> {
  const some: Follower[] = [];
  for (const follower of stale)
    if (stale.delete(follower) && some.push(follower) >= LOOKED_AT_ONCE) break;
  const tasks = await readTasks(database, [...new Set(some.map(({ id }) => id))]);
  const followed: Followed[] = [];
  const ended: Follower[] = [];
  let bytes = 0;
  for (const follower of some) {
    const { tag, id, access, after } = follower;
    let task: TaskRecord;
    try {
      task = access.readable(tasks.get(id), String(id));
    } catch (error) {
      followed.push({ tag, events: [], isLast: true, fault: faultOf(error) });
      continue;
    }
    const endOnly = !wantsEvents(follower, task.state);
    if (task.status.number <= after || (endOnly && !hasEnded(task))) {
      if (hasEnded(task)) followed.push({ tag, events: [], isLast: true });
    } else if (bytes > PAGE_BYTES) stale.add(follower);
    else if (endOnly) {
      bytes += task.status.bytes;
      ended.push(follower);
    } else {
      bytes += task.bytes;
      const events = await readEntries(database, id, ['event', 'end'], after);
      const last = events.at(-1);
      follower.after = last?.number ?? after;
      if (follower.after < task.status.number) stale.add(follower);
      if (last) followed.push({ tag, events: events.map(toEvent), isLast: hasEnded(last) });
    }
  }
  const ends = await readEnds(database, [...new Set(ended.map(({ id }) => id))]);
  for (const follower of ended) {
    const events = ends.get(follower.id)!.map(toEvent);
    // With none, the task has just been forgotten, which the next look says.
    if (events.length === 0) stale.add(follower);
    else followed.push({ tag: follower.tag, events, isLast: true });
  }
  return followed;
}
