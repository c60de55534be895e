// The calls by which an asker starts a task, and steers it.
import {
  checkAmount,
  checkName,
  denied,
  envelopeBytes,
  failedPrecondition,
  finishesWithin,
  LAST_DATE_MS,
  nameKey,
  overLimit,
  shown,
  StatusError,
  Wakeup,
  type Actor,
  type CallContext,
  type Envelope,
  type StartResult,
  type TasksHandlers,
  type TaskStart,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import type { TasksDeps } from '../deps.js';
import { cancel } from '../model/endings.js';
import { addEvent, toMail, type Speaker } from '../model/events.js';
import { dropQuestion, questionNamed, routeOf, withdrawCopies } from '../model/questions.js';
import { hasEnded, hasLiveJob, type OpenStep, type TaskRecord } from '../model/record.js';
import { retry } from '../model/retry.js';
import { deadlineUnder, startTask } from '../model/start.js';
import { endStep, openStep } from '../model/steps.js';
import { digest } from '../sql/encoding.js';
import { allEntries } from '../sql/entries.js';
import { Access, idOf, unknown } from './access.js';
import { checkBatch, checkLength, checkMessage, checkRequest, faultOf } from './checks.js';
import { isRepeat, noteRequest, traceparentOf } from './checks.js';
import { describe, readVisible } from './reading.js';
import { toTask } from './wire.js';

type AskingHandlers = Pick<
  TasksHandlers,
  'startTasks' | 'answerTask' | 'signalTask' | 'cancelTask' | 'retryTask'
>;

const MAX_METADATA_LENGTH = 4096;
const MAX_KEPT_SIGNALS = 1000;
const CANCEL_WAIT_MS = 10_000;

export function askingHandlers(deps: TasksDeps): AskingHandlers {
  const { writer, settings } = deps;

  async function change<T>(
    { actor, id }: { actor: Actor | null; id: string },
    context: CallContext,
    operation: (draft: Draft, task: TaskRecord, access: Access) => T | Promise<T>,
  ): Promise<T> {
    const access = await Access.of(deps, context, actor);
    return writer.run(
      async (draft) => operation(draft, access.visible(await draft.get(idOf(id)), id), access),
      [idOf(id)],
    );
  }

  return {
    async startTasks({ starts }, context) {
      checkBatch(starts);
      const prepared = starts.map((start) => {
        try {
          return prepareStart(deps, start, context);
        } catch (error) {
          return { reads: [], run: () => Promise.reject(error as Error) };
        }
      });
      const startAll = async (draft: Draft): Promise<StartResult[]> => {
        const results: StartResult[] = [];
        for (const { run } of prepared)
          results.push(
            await run(draft).catch((error) => ({ fault: faultOf(error), isRepeat: false })),
          );
        return results;
      };
      const reads = prepared.flatMap((one) => one.reads);
      return { results: await writer.run(startAll, reads) };
    },

    async answerTask(request, context) {
      const envelope = checkMessage(request.envelope, 'reply', settings);
      const requestId = checkLength('the request id', request.requestId);
      const [task, isTaken] = await change(request, context, async (draft, task, access) => {
        if (!access.isAdmin && !access.isAsker(task, 'send'))
          throw denied(
            `only ${task.isUnattended ? '' : 'its asker or '}an administrator may answer a task`,
          );
        if (isRepeat(task, requestId)) return [toTask(task), true] as const;
        const step = questionNamed(task, request.step);
        if (!step) return [toTask(task), false] as const;
        await answer(draft, task, step, access.speaker(), envelope);
        noteRequest(task, requestId);
        return [toTask(task), true] as const;
      });
      if (!isTaken) await checkWasGiven(deps, task.id, request.step, envelope);
      return { task };
    },

    signalTask(request, context) {
      const { name } = request;
      checkName("the signal's name", name);
      const envelope = checkMessage(request.envelope, 'tell', settings);
      const requestId = checkLength('the request id', request.requestId);
      return change(request, context, (draft, task, access) => {
        if (!access.isAdmin && !access.isAsker(task, 'send') && !access.isReceiver(task, 'send'))
          throw denied('no delegation lets the caller send');
        if (isRepeat(task, requestId)) return {};
        if (hasEnded(task) && !hasLiveJob(task))
          throw failedPrecondition(`the task ${task.id} has ended`);
        const step = openStep(task, name);
        const isAwaited = step?.kind === 'STEP_KIND_SIGNAL';
        if (!isAwaited && (task.signals?.length ?? 0) >= MAX_KEPT_SIGNALS)
          throw overLimit(`a task keeps ${MAX_KEPT_SIGNALS} signals that its job has yet to take`);
        draft.checkRoom(2 * envelopeBytes(envelope), task);
        const message = toMail(draft, task, access.speaker(), {
          ...envelope,
          receiver: task.receiver,
        });
        noteRequest(task, requestId);
        if (isAwaited) endStep(draft, task, step, { messages: [message] });
        else
          (task.signals ??= []).push([name, draft.append(task, 'signal', { message })[0].number]);
        return {};
      });
    },

    async cancelTask(request, context) {
      const why = checkLength('the reason', request.reason);
      const access = await change(request, context, async (draft, task, access) => {
        checkMaySteer(access, task, 'cancel');
        await cancel(draft, task, `the task was cancelled${why && `: ${why}`}`);
        return access;
      });
      return { task: await describe(deps, await whenEnded(deps, access, request.id), access) };
    },

    retryTask(request, context) {
      checkAmount('due_at_ms', request.dueAtMs, { max: LAST_DATE_MS });
      return change(request, context, async (draft, task, access) => {
        checkMaySteer(access, task, 'retry');
        return { task: toTask(await retry(draft, task, request.dueAtMs)) };
      });
    },
  };
}

/** Gives the answer to the question and, if that is a copy, to each one down to the original. */
async function answer(
  draft: Draft,
  task: TaskRecord,
  question: OpenStep,
  from: Speaker,
  envelope: Envelope,
): Promise<void> {
  const route = await routeOf(draft, task, question);
  for (const [one] of route) draft.checkRoom((route.length + 1) * envelopeBytes(envelope), one);
  await withdrawCopies(draft, task, [question]);
  for (const [one, step] of route) {
    const message = toMail(draft, one, from, { ...envelope, receiver: one.receiver });
    dropQuestion(one, step);
    addEvent(draft, one, 'EVENT_KIND_ANSWER', { message, step: step.name });
    if (!step.childId) endStep(draft, one, step, { messages: [message] });
  }
}

/** A question that is not open takes only a repeat of its answer. */
async function checkWasGiven(
  { database }: TasksDeps,
  id: string,
  name: string,
  answer: Envelope,
): Promise<void> {
  const notOpen = `the task ${id} has no open question${name && ` named ${shown(name)}`}`;
  for await (const { kind, step, message } of name ? allEntries(database, idOf(id), 'event') : []) {
    if (kind !== 'EVENT_KIND_ANSWER' || step !== name) continue;
    const { receiver, conversationId } = message!.envelope;
    const again = { ...answer, receiver, conversationId };
    if (fingerprintOf(again) === fingerprintOf(message!.envelope)) return;
    throw failedPrecondition(`${notOpen}: it has had a different answer, which stands`);
  }
  throw failedPrecondition(notOpen);
}

function checkMaySteer(access: Access, task: TaskRecord, verb: string): void {
  const isOwner = task.isUnattended
    ? access.isReceiver(task, 'send')
    : access.isAsker(task, 'send');
  if (!isOwner && !access.isAdmin)
    throw denied(`only its asker or an administrator may ${verb} a task`);
}

async function whenEnded(deps: TasksDeps, access: Access, id: string): Promise<TaskRecord> {
  const wakeup = new Wakeup();
  const stopListening = deps.news.listen((bulletin) => {
    if (bulletin?.changes.some(([changed]) => changed === idOf(id)) ?? true) wakeup.notify();
  });
  try {
    do {
      const task = await readVisible(deps, access, id);
      if (hasEnded(task)) return task;
    } while (await finishesWithin(CANCEL_WAIT_MS, wakeup.wait()));
    throw new StatusError('UNAVAILABLE', 'the cancellation is stored, but waits for the transport');
  } finally {
    stopListening();
  }
}

interface PreparedStart {
  reads: (number | string)[];
  run: (draft: Draft) => Promise<StartResult>;
}

/** Does outside the lock all that needs no stored state. */
function prepareStart(
  { settings, tracer }: TasksDeps,
  start: TaskStart,
  context: CallContext,
): PreparedStart {
  const access = new Access(context, start.actor);
  const { name: asker, id, origin } = access.identity('send');
  const { key, requestId, parentId } = start;
  const envelope = checkRequest(start.envelope, settings);
  const dueAtMs = checkAmount('due_at_ms', start.dueAtMs, { max: LAST_DATE_MS });
  if (key) checkName('the key', key);
  const { via } = access;
  // An outside caller is another one in each mode, and a link has no id.
  const holder = access.isSecure && !via ? id || 'link' : '';
  const scope = [nameKey(asker), via, via && id];
  const hash = (key || requestId) && digest(scope, key, key ? '' : requestId);
  const fingerprint = key && fingerprintOf(envelope);
  // So that all of the task is one trace, even if its asker has begun none.
  const span = tracer.start('start task', traceparentOf(start.traceparent));
  span?.end();
  const terms = {
    asker,
    origin,
    via,
    isSecure: access.isSecure || undefined,
    key: key || undefined,
    metadata: checkLength('the metadata', start.metadata, MAX_METADATA_LENGTH) || undefined,
    traceparent: span?.traceparent ?? traceparentOf(start.traceparent),
  };
  async function run(draft: Draft): Promise<StartResult> {
    const known = draft.takeKey(hash, holder);
    if (known) {
      const task = await draft.get(known.taskId);
      if (known.fingerprint !== fingerprint)
        throw new StatusError(
          'ALREADY_EXISTS',
          `the key ${shown(key)} was used for a different message`,
        );
      if (task) return { task: toTask(task), isRepeat: true };
      throw failedPrecondition(
        `the task with the key ${shown(key)} has ended and expired (--task-retention, --task-history-size), and is not run again`,
      );
    }
    const parent = parentId ? await draft.get(idOf(parentId)) : undefined;
    if (parent && !access.sees(parent) && !access.isReceiver(parent, 'send'))
      throw unknown(parentId);
    if (key && draft.head.keyCount >= settings.maxTaskKeys)
      throw overLimit(
        `${settings.maxTaskKeys} keys of tasks are being remembered (--max-task-keys, --task-key-window)`,
      );
    const bytes = envelopeBytes(envelope);
    await draft.claimRoom(bytes, bytes);
    const dueMs = deadlineUnder(parent, dueAtMs || undefined);
    const task = startTask(draft, envelope, { parentId: parent?.id, dueMs, ...terms });
    if (hash) draft.addKey(task, { hash, holder, fingerprint });
    return { task: toTask(task), isRepeat: false };
  }
  return { reads: [hash, idOf(parentId)].filter(Boolean), run };
}

function fingerprintOf(envelope: Envelope): string {
  const { performative, receiver, conversationId, language, ontology } = envelope;
  const values = [{ name: '', value: envelope.content }, ...envelope.parameters].map(
    ({ name, value }) => [name, value?.kqml, value?.text, value?.json, value?.data],
  );
  return digest(
    nameKey(performative),
    nameKey(receiver),
    conversationId,
    language,
    ontology,
    values,
  );
}
