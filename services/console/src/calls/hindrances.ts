import { undefinedOn, type Step, type Task } from '@entente/contracts';
import type { Hindrance } from '../task-views.js';
import type { Visit } from './call.js';

/** An open panel asks every second. */
const MAX_WAITS_FOLLOWED = 10;
const MAX_DEPTH = 10;
const TIMEOUT_MS = 2000;

type Found = Omit<Hindrance, 'step'> | undefined;
type Reader = Pick<Visit, 'clients' | 'signal'>;

/** The task is worth showing without them, so one that cannot be found out is left out. */
export async function hindrancesOf(task: Task, { clients }: Visit): Promise<Hindrance[]> {
  const reader = { clients, signal: AbortSignal.timeout(TIMEOUT_MS) };
  const asks = task.openSteps.filter(isAsk).slice(0, MAX_WAITS_FOLLOWED);
  const searches = new Map(asks.map((step) => [step.name, ofAsk(step, reader, MAX_DEPTH)]));
  if (waitsForReceiver(task)) searches.set('', ofAgent(task.receiver, '', reader));
  const all = [...searches].map(async ([step, search]) => {
    const found = await search.catch(() => undefined);
    return found ? [{ ...found, step }] : [];
  });
  return (await Promise.all(all)).flat();
}

function isAsk({ kind }: Step): boolean {
  return kind === 'STEP_KIND_ASK' || kind === 'STEP_KIND_GATHER';
}

function waitsForReceiver({ job, state }: Task): boolean {
  if (job) return job.state === 'JOB_STATE_READY' && !job.shortage;
  return state === 'TASK_STATE_SUBMITTED' || state === 'TASK_STATE_WORKING';
}

async function ofAsk(
  { childId: id, receiver }: Step,
  reader: Reader,
  depth: number,
): Promise<Found> {
  const { clients, signal } = reader;
  const found = await clients.tasks.getTask({ id }, { signal }).catch(undefinedOn('NOT_FOUND'));
  // A task's asker is no party to the tasks that its job starts.
  if (!found) return ofAgent(receiver, '', reader);
  const task = found.task!;
  if (task.openSteps.some(({ kind, childId }) => kind === 'STEP_KIND_ASK_BACK' && !childId))
    return { taskId: id, agent: task.receiver, why: 'question', waiting: 0 };
  if (waitsForReceiver(task)) return ofAgent(task.receiver, id, reader);
  const next = task.openSteps.find(isAsk);
  return next && depth > 1 ? ofAsk(next, reader, depth - 1) : undefined;
}

async function ofAgent(name: string, taskId: string, { clients, signal }: Reader): Promise<Found> {
  const [agent] = (await clients.transport.listAgents({ names: [name] }, { signal })).agents;
  if (!agent) return undefined;
  const { paused, connected, waiting } = agent;
  // The request itself counts as one until it has been handled.
  const why = paused ? 'suspended' : !connected ? 'offline' : waiting > 1 ? 'backlog' : undefined;
  return why && { taskId, agent: agent.name, why, waiting };
}
