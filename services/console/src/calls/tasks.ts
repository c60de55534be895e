import { createEnvelope, enumConstant, issuesIn, madeUpName } from '@entente/contracts';
import { skillParameter, StatusError, type StatusCode } from '@entente/contracts';
import type { GetTaskHistoryResponse, Task } from '@entente/contracts';
import { z } from 'zod';
import type { TaskCalls, TaskChoice, TaskState, TimelineEntry } from '../task-views.js';
import { COUNT, NOTHING, TEXT, type CallHandlers, type Viewer } from './call.js';
import { hindrancesOf } from './hindrances.js';
import { saidByEnvelope, toValue, TYPED } from './said.js';
import { SHORT_TEXT, stateOf, toEventView, toJobStep, toTaskView } from './task-view.js';

const PAGE_SIZE = 50;
/** Each has its text, and a form. */
const QUESTIONS_PAGE_SIZE = 20;
const TIMELINE_PAGE_SIZE = 200;
const MAX_COUNTED = 100;
const SUMMARY_LENGTH = 200;

const STATES: Record<TaskChoice, TaskState[]> = {
  all: [],
  open: ['submitted', 'working', 'input-required'],
  completed: ['completed'],
  failed: ['failed', 'rejected'],
  cancelled: ['cancelled'],
  questions: ['input-required'],
};

const BY_ID = z.object({ id: TEXT });

/** Only a start names an actor. Otherwise the tasks service goes by the viewer's credential. */
export const TASK_CALLS: Pick<CallHandlers, keyof TaskCalls> = {
  listTasks: {
    request: z.object({
      show: z.enum(Object.keys(STATES) as TaskChoice[]),
      party: TEXT,
      key: TEXT,
      parentId: TEXT,
      rootsOnly: z.boolean(),
      pageToken: TEXT,
    }),
    async answer({ show, ...filter }, { clients, caller, signal }) {
      const withMessages = show === 'questions';
      const { tasks, nextPageToken } = await clients.tasks.listTasks(
        {
          ...filter,
          states: STATES[show].map((state) => enumConstant(state, 'TASK_STATE_')),
          withMessages,
          pageSize: withMessages ? QUESTIONS_PAGE_SIZE : PAGE_SIZE,
        },
        { signal },
      );
      const shown = withMessages ? withoutCopies(tasks) : tasks;
      return { items: shown.map((task) => toTaskView(task, caller)), nextPageToken };
    },
  },

  countQuestions: {
    request: NOTHING,
    async answer(_, { clients, signal }) {
      const { tasks, nextPageToken } = await clients.tasks.listTasks(
        { states: ['TASK_STATE_INPUT_REQUIRED'], pageSize: MAX_COUNTED },
        { signal },
      );
      const steps = withoutCopies(tasks).flatMap(({ openSteps }) => openSteps);
      const count = steps.filter(({ kind }) => kind === 'STEP_KIND_ASK_BACK').length;
      return { count, isPartial: nextPageToken !== '' };
    },
  },

  getTask: {
    request: BY_ID.extend({ after: COUNT }),
    async answer({ id, after }, visit) {
      const { clients, caller, signal } = visit;
      const { tasks } = clients;
      // In this order, a step that ends meanwhile is in both and not in neither.
      const task = (await tasks.getTask({ id }, { signal })).task!;
      const [history, children, hindrances] = await Promise.all([
        tasks.getTaskHistory({ id, after }, { signal }),
        tasks.listTasks({ parentId: id, pageSize: PAGE_SIZE }, { signal }),
        hindrancesOf(task, visit),
      ]);
      const entries = timelineOf(history, task, caller);
      const timeline = entries.slice(0, TIMELINE_PAGE_SIZE);
      const goesOn = history.nextPageToken !== '' || timeline.length < entries.length;
      const ended = new Set(history.steps.map(({ name }) => name));
      task.openSteps = task.openSteps.filter(({ name }) => !ended.has(name));
      const view = toTaskView(task, caller);
      return {
        task: view,
        hindrances,
        timeline,
        next: goesOn ? timeline.at(-1)?.number : undefined,
        children: {
          items: children.tasks.map((child) => toTaskView(child, caller)).reverse(),
          nextPageToken: children.nextPageToken,
        },
        issues: view.state === 'rejected' ? issuesIn('input', view.status.said?.text ?? '') : [],
      };
    },
  },

  answerTask: {
    request: BY_ID.extend({ step: TEXT, content: TYPED }),
    async answer({ id, step, content }, { clients, signal }) {
      const envelope = createEnvelope({ content: toValue(content) });
      await clients.tasks.answerTask({ id, step, envelope }, { signal });
      return {};
    },
  },

  cancelTask: {
    request: BY_ID,
    async answer({ id }, { clients, caller, signal }) {
      const reason = `from the console${caller ? `, by ${caller.name || caller.principal}` : ''}`;
      return { state: stateOf((await clients.tasks.cancelTask({ id, reason }, { signal })).task!) };
    },
  },

  retryTask: {
    request: BY_ID,
    async answer({ id }, { clients, signal }) {
      return { id: (await clients.tasks.retryTask({ id }, { signal })).task!.id };
    },
  },

  trySkill: {
    request: z.object({ agent: TEXT, skill: TEXT, content: TYPED }),
    async answer({ agent, skill, content }, { clients, caller, signal }) {
      const envelope = createEnvelope({
        performative: 'request',
        receiver: agent,
        content: toValue(content),
        parameters: [skillParameter(skill)],
      });
      const actor = { agent: caller?.name || madeUpName(caller?.id) };
      const terms = { key: '', requestId: '', dueAtMs: 0, parentId: '', metadata: '' };
      const starts = [{ ...terms, actor, envelope, traceparent: '' }];
      const { task, fault } = (await clients.tasks.startTasks({ starts }, { signal })).results[0]!;
      if (fault) throw new StatusError(fault.code as StatusCode, fault.message);
      return { id: task!.id };
    },
  },

  listSchedules: {
    request: z.object({ agent: TEXT, pageToken: TEXT }),
    async answer(request, { clients, signal }) {
      const { schedules, nextPageToken } = await clients.transport.listSchedules(
        { ...request, pageSize: PAGE_SIZE },
        { signal },
      );
      const items = schedules.map(({ agent, key, timing, nextAtMs, envelope, broadcast }) => ({
        ...{ agent, key, nextAtMs, timing: timing! },
        receiver: envelope!.receiver,
        isBroadcast: broadcast,
        said: saidByEnvelope(envelope!, SUMMARY_LENGTH),
      }));
      return { items, nextPageToken };
    },
  },
};

/** Leaves out each relayed question whose source is among the tasks, so that it is listed once. */
function withoutCopies(tasks: Task[]): Task[] {
  const ids = new Set(tasks.map(({ id }) => id));
  return tasks.map((task) => ({
    ...task,
    openSteps: task.openSteps.filter(({ childId }) => !ids.has(childId)),
  }));
}

function timelineOf(
  { events, steps }: GetTaskHistoryResponse,
  task: Task,
  caller: Viewer['caller'],
): TimelineEntry[] {
  return [
    ...events.map((event) => ({ number: event.number, event: toEventView(event, SHORT_TEXT) })),
    ...steps
      // The events tell of a question and its answer.
      .filter(({ kind, error }) => kind !== 'STEP_KIND_ASK_BACK' || error)
      .map((step) => ({ number: step.number, step: toJobStep(step, task, caller, SHORT_TEXT) })),
  ].sort((a, b) => a.number - b.number);
}
