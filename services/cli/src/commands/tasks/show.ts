// One task in words: what it waits for, down through the tasks that it has started, and its history.
import type { Access } from '@entente/client';
import { findParameter, pages, undefinedOn, valueText } from '@entente/contracts';
import type { Actor, Job, Message, Step, Task, TaskEvent } from '@entente/contracts';
import { counted, printLines, printResult, shortened, timeOf } from '../../client/output.js';
import { eventJson, stepJson, taskJson, wordOf } from './format.js';

export interface About {
  actor: Actor;
  id: string;
}

const MAX_TASKS_READ = 100;
const MAX_TEXT_LENGTH = 200;

export async function show(access: Access, about: About, isJson = false): Promise<void> {
  const { tasks } = access;
  const task = (await tasks.getTask(about)).task!;
  const now = await new Waits(access, about.actor).of(task);
  const history = pages((pageToken) => tasks.getTaskHistory({ ...about, pageToken }));
  if (isJson) {
    const json = { ...taskJson(task), now, events: [] as object[], steps: [] as object[] };
    for await (const { events, steps } of history) {
      json.events.push(...events.map(eventJson));
      json.steps.push(...steps.map(stepJson));
    }
    return printResult(true, json, '');
  }
  await printLines([...fieldLines(task), ...(now.length > 0 ? ['now'] : []), ...indented(now)]);
  await printLines(['history']);
  for await (const { events, steps } of history) {
    const entries = [...events, ...steps].sort((a, b) => a.number - b.number);
    await printLines(
      indented(entries.map((one) => ('name' in one ? stepLine(one) : eventLine(one)))),
    );
  }
}

class Waits {
  #tasksRead = 0;

  constructor(
    private readonly access: Access,
    private readonly actor: Actor,
  ) {}

  async of(task: Task): Promise<string[]> {
    const lines = await this.#ofReceiver(task);
    for (const step of task.openSteps) {
      lines.push(openStepLine(step));
      // The child of a relayed question is shown under the step that waits for it.
      if (step.kind !== 'STEP_KIND_ASK_BACK')
        lines.push(...indented(await this.#ofChild(step.childId)));
    }
    return lines;
  }

  async #ofReceiver({ job, state, receiver, openSteps, status, backOff }: Task): Promise<string[]> {
    const isWanted = job
      ? job.state === 'JOB_STATE_READY'
      : state === 'TASK_STATE_SUBMITTED' || state === 'TASK_STATE_WORKING';
    const since = `since ${timeOf(job?.sinceMs ?? status!.atMs)}`;
    if (job?.state === 'JOB_STATE_RUNNING' && openSteps.length === 0)
      return [`a worker of ${receiver} runs it, ${since}`];
    if (job?.shortage) return [`waits for room, ${since}: ${job.shortage}`];
    if (!isWanted) return [];
    const who = job ? `a worker of ${receiver}` : receiver;
    if (backOff && backOff.untilMs > Date.now())
      return [`waits for a retry by ${who} (${backOff.reason}), until ${timeOf(backOff.untilMs)}`];
    return [`waits for ${who}${await this.#hindrance(receiver)}, ${since}`];
  }

  async #hindrance(name: string): Promise<string> {
    const [agent] = (await this.access.transport.listAgents({ names: [name] })).agents;
    if (agent?.paused) return ', whose mail is paused';
    if (agent?.connected === false) return ', which is not connected';
    return agent?.waiting ? `, which has ${counted(agent.waiting, 'message')} to handle` : '';
  }

  async #ofChild(id: string): Promise<string[]> {
    if (!id || ++this.#tasksRead > MAX_TASKS_READ) return [];
    // A task's asker is no party to the tasks that its job starts.
    const found = await this.access.tasks
      .getTask({ actor: this.actor, id })
      .catch(undefinedOn('NOT_FOUND'));
    return found ? this.of(found.task!) : [];
  }
}

function indented(lines: string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

function fieldLines(task: Task): string[] {
  const { id, key, asker, receiver, skill, parentId, parentStep, job } = task;
  const fields = {
    ...{ id, key, state: wordOf(task.state), asker, receiver, skill },
    conversation: task.conversationId,
    parent: parentId + (parentStep && `, at its step ${parentStep}`),
    'retry of': task.retryOf,
    'retried as': task.retriedAs,
    created: timeOf(task.createdAtMs),
    due: timeOf(task.dueAtMs),
    job: job && jobText(job),
  };
  return Object.entries(fields).flatMap(([name, text]) => (text ? name.padEnd(14) + text : []));
}

function jobText({ state, sinceMs, runs, crashes }: Job): string {
  const lost = crashes > 0 ? `, ${crashes} of them lost since its last step` : '';
  const when = state === 'JOB_STATE_FINISHED' ? 'at' : 'since';
  return `${wordOf(state)} ${when} ${timeOf(sinceMs)}, after ${counted(runs, 'run')}${lost}`;
}

function openStepLine(step: Step): string {
  const until = step.untilMs ? `, until ${timeOf(step.untilMs)}` : '';
  return `${step.name}: ${activityOf(step)}, since ${timeOf(step.beganAtMs)}${until}`;
}

function activityOf(step: Step): string {
  const { receiver, childId, failures, messages } = step;
  switch (step.kind) {
    case 'STEP_KIND_ASK':
    case 'STEP_KIND_GATHER':
      return `waits for ${receiver} to answer task ${childId}`;
    case 'STEP_KIND_SEND':
      return `waits for its message to reach ${receiver || 'its subscribers'}`;
    case 'STEP_KIND_SLEEP':
      return 'sleeps';
    case 'STEP_KIND_SIGNAL':
      return 'waits for a signal';
    case 'STEP_KIND_ASK_BACK':
      return `waits for an answer to "${textOf(messages[0])}"`;
    default: {
      const failed = failures > 0 ? ` after ${counted(failures, 'failure')}${errorText(step)}` : '';
      return `${step.untilMs ? 'waits to run again' : 'runs'}${failed}`;
    }
  }
}

function stepLine(step: Step): string {
  const { name, kind, receiver, childId, messages, error } = step;
  const what = `${wordOf(kind)}${receiver && ` ${receiver}`}${childId && `, task ${childId}`}`;
  const outcome = messages.map(said).join('; ') || (error ? '' : valueText(step.value));
  const ending = error ? ` failed${errorText(step)}` : '';
  const detail = outcome && `: ${shortened(outcome, MAX_TEXT_LENGTH)}`;
  return `${timeOf(step.endedAtMs)}  step ${name} (${what})${ending}${detail}`;
}

function eventLine({ kind, state, atMs, step, message }: TaskEvent): string {
  if (kind === 'EVENT_KIND_STARTED' && step) return `${timeOf(atMs)}  question ${step} closed`;
  const isEnd = kind === 'EVENT_KIND_ENDED';
  const text = isEnd || kind === 'EVENT_KIND_SUBMITTED' ? said(message!) : textOf(message);
  return `${timeOf(atMs)}  ${wordOf(isEnd ? state : kind)}${step && ` ${step}`}${text && `: ${text}`}`;
}

function errorText({ error }: Step): string {
  return error?.message ? ` (${shortened(error.message, MAX_TEXT_LENGTH)})` : '';
}

function said(message: Message): string {
  return `${message.envelope!.performative} ${textOf(message)}`.trimEnd();
}

/** A refusal has its reason in a comment. */
export function textOf(message: Message | null | undefined): string {
  const envelope = message?.envelope;
  const value = envelope && (envelope.content ?? findParameter(envelope, 'comment'));
  return shortened(valueText(value), MAX_TEXT_LENGTH);
}
