// The calls of those who serve tasks: plain handlers, and the runs of jobs.
import {
  checkAmount,
  checkEnvelope,
  checkName,
  comesFrom,
  denied,
  failedPrecondition,
  expectsReply,
  invalid,
  isRefusal,
  nameKey,
  StatusError,
  taskOfLabel,
  type BeginResult,
  type Mail,
  type Report,
  type ReportResult,
  type RunResult,
  type RunUpdate,
  type TasksHandlers,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import type { TasksDeps } from '../deps.js';
import { noteStarted } from '../model/events.js';
import {
  addJob,
  addProgress,
  applyUpdate,
  checkStepCount,
  lease,
  noteBackOff,
} from '../model/jobs.js';
import { whyNotAsk } from '../model/questions.js';
import { hasEnded, type JobTask, type TaskRecord } from '../model/record.js';
import { adoptMail, MAX_FIELD_LENGTH } from '../model/start.js';
import { startStep } from '../model/steps.js';
import { queueOf, toRun, workerOf } from '../runs/leases.js';
import { digest } from '../sql/encoding.js';
import { readEntries } from '../sql/entries.js';
import { Access, idOf, unknown, type Identity } from './access.js';
import {
  checkBatch,
  checkLength,
  checkMessage,
  checkStep,
  checkUpdate,
  faultOf,
} from './checks.js';
import { isRepeat, noteRequest } from './checks.js';
import { toNews, withSteps } from './wire.js';

type ServingHandlers = Pick<TasksHandlers, 'reportTasks' | 'beginJobs' | 'updateRuns'>;

export function servingHandlers(deps: TasksDeps): ServingHandlers {
  const { writer, database } = deps;

  /** Runs a batch's items in one commit. */
  function each<Item, Result>(
    items: Item[],
    reads: (number | string)[],
    run: (draft: Draft, item: Item) => Promise<Result>,
    refused: Omit<Result, 'fault'>,
  ): Promise<Result[]> {
    checkBatch(items);
    return writer.run(async (draft) => {
      const results: Result[] = [];
      for (const item of items)
        results.push(
          await run(draft, item).catch(
            (error) => ({ ...refused, fault: faultOf(error) }) as Result,
          ),
        );
      return results;
    }, reads);
  }

  return {
    async reportTasks({ agent, reports }, context) {
      const server = new Access(context, { agent }).identity('send');
      const ids = reports.map(({ id }) => idOf(id));
      const run = (draft: Draft, one: Report): Promise<ReportResult> => report(draft, server, one);
      return { results: await each(reports, ids, run, { state: 'TASK_STATE_UNSPECIFIED' }) };
    },

    async beginJobs({ agent, workerId, requests }, context) {
      const server = jobServer(new Access(context, { agent }));
      const worker = workerOf(server, workerId);
      if (requests.some(({ envelope, origin }) => !envelope || !origin))
        throw invalid('a request lacks its envelope or its origin');
      const items = (requests as Mail[]).map((mail) => ({
        mail,
        id: idOf(taskOfLabel(mail.envelope.replyWith) ?? ''),
      }));
      const run = async (draft: Draft, { mail, id }: (typeof items)[0]): Promise<BeginResult> => {
        const task = await jobFor(draft, server, mail, id, context.caller !== undefined);
        if (task?.job.runs === 0 && task.job.state === 'JOB_STATE_READY')
          lease(draft, task, worker);
        // This call may be a repeat, whose first answer was lost.
        const isUnbegun = task?.job.worker === worker && task.job.runs === 1 && !task.job.sequence;
        return isUnbegun ? { run: toRun(task) } : { begunId: task && String(task.id) };
      };
      const reads = items.map(({ mail, id }) => id || keyOfMail(server, mail));
      return { results: await each(items, reads, run, {}) };
    },

    async updateRuns({ agent, workerId, updates }, context) {
      const server = jobServer(new Access(context, { agent }));
      const worker = workerOf(server, workerId);
      const lastSteps = new Map<RunResult, number>();
      const run = async (draft: Draft, update: RunUpdate): Promise<RunResult> => {
        checkUpdate(update, draft.settings);
        const task = await draft.get(idOf(update.id));
        if (!task?.job || !isOwnJob(task as JobTask, server))
          throw new StatusError('ABORTED', unknown(update.id).message);
        const [isUpToDate, stepsBefore] = [
          task.lastStep <= update.cursor,
          draft.tally.steps.length,
        ];
        const ended = await applyUpdate(draft, task as JobTask, update, server, worker);
        if (task.job.hasLeft) return { news: null, isOver: true };
        // Mostly the only news is what the update itself has brought.
        const isAtHand = isUpToDate && draft.tally.steps.length === stepsBefore + ended.length;
        const news = withSteps(toNews(task), isAtHand ? ended : [], update.cursor, task.lastStep);
        const result = { news, isOver: false };
        if (news.hasMore) lastSteps.set(result, task.lastStep);
        return result;
      };
      const ids = updates.map(({ id }) => idOf(id));
      const results = await each(updates, ids, run, { news: null, isOver: false });
      for (const [at, result] of results.entries()) {
        if (!lastSteps.has(result)) continue;
        const { cursor } = updates[at]!;
        const steps = await readEntries(database, ids[at]!, ['step'], cursor);
        result.news = withSteps(result.news!, steps, cursor, lastSteps.get(result)!);
      }
      return { results };
    },
  };
}

function jobServer(access: Access): Identity {
  access.identity('read');
  return access.identity('send');
}

/** A job from open mode goes to whoever holds the name. */
function isOwnJob({ job }: JobTask, server: Identity): boolean {
  return job.queue === queueOf(server) || job.queue === queueOf({ ...server, id: '' });
}

function checkGotRequest(task: TaskRecord, { name, id }: Identity, isPassedOn = false): void {
  if (!task.isSecure || !id) return;
  if (task.receivers?.some(([key, holder]) => key === nameKey(name) && holder === id)) return;
  if ((!task.receivers || isPassedOn) && !hasEnded(task))
    throw new StatusError('UNAVAILABLE', 'it is not yet known who got the request; try again');
  throw unknown(task.id);
}

async function report(draft: Draft, server: Identity, given: Report): Promise<ReportResult> {
  const { id, question, requestId, retry } = given;
  const progress = given.progress && checkMessage(given.progress, 'tell', draft.settings);
  if (question) checkStep(question, draft.settings);
  if (question && question.kind !== 'STEP_KIND_ASK_BACK')
    throw invalid("a question's kind is ASK_BACK");
  checkLength('the request id', requestId);
  checkAmount('after_ms', retry?.afterMs ?? 0);
  const task = await draft.get(idOf(id));
  if (!task || nameKey(task.asker) !== nameKey(given.asker)) throw unknown(id);
  checkGotRequest(task, server, given.isPassedOn);
  const isServed = task.job !== undefined || task.answered !== undefined;
  if (isServed && question) throw failedPrecondition(`nobody takes questions about the task ${id}`);
  if (isServed || hasEnded(task) || isRepeat(task, requestId)) return { state: task.state };
  // A handler that runs again asks again, and finds its answer among the events.
  const isNewQuestion = question && !task.questions?.includes(question.name);
  if (isNewQuestion) {
    checkStepCount(task, 1);
    const refusal = await whyNotAsk(draft, task, question.envelope!);
    if (refusal) throw refusal;
  }
  noteStarted(draft, task);
  noteBackOff(draft, task, retry ?? undefined);
  if (progress) {
    noteRequest(task, requestId);
    draft.touch(task);
    addProgress(draft, task, server, progress);
  }
  if (isNewQuestion) {
    (task.questions ??= []).push(question.name);
    await startStep(draft, task, question, server, '');
  }
  return { state: task.state };
}

function keyOfMail(server: Identity, { id, acceptedAtMs }: Mail): string {
  return digest(nameKey(server.name), id, acceptedAtMs);
}

/** The job that a delivered message starts or has started, unless its task is over. */
async function jobFor(
  draft: Draft,
  server: Identity,
  mail: Mail,
  id: number,
  isSecure: boolean,
): Promise<JobTask | undefined> {
  const { envelope, origin } = mail;
  checkName('the id of the message', mail.id);
  const job = { agent: server.name, queue: queueOf(server), origin: server.origin };
  const asked = id ? await draft.get(id) : undefined;
  // A call that several answer has a job, and a record, for each of them.
  if (id && !asked?.answered) {
    if (!asked || hasEnded(asked)) return undefined;
    checkGotRequest(asked, server, origin.passesOn !== undefined);
    const isRequest =
      nameKey(envelope.sender) === nameKey(asked.asker) &&
      (comesFrom(origin, asked.asker) || !asked.isSecure || asked.receivers!.length > 1);
    if (!isRequest || asked.isUnattended) throw denied('its label is that of another request');
    const request = asked.receipt
      ? undefined
      : { messageId: mail.id, acceptedAtMs: mail.acceptedAtMs };
    return asked.job ? (asked as JobTask) : addJob(draft, asked, { ...job, request });
  }
  const hash = keyOfMail(server, mail);
  await draft.loadKeys([hash]);
  const known = draft.takeKey(hash, server.id);
  if (known) return (await draft.get(known.taskId)) as JobTask | undefined;
  // The mail has been accepted, and leaves the inbox as the job begins.
  const refusal = draft.overdraw(checkEnvelope(envelope, draft.settings));
  if (refusal) throw refusal;
  const isQuestion = expectsReply(envelope) && envelope.sender !== '' && !isRefusal(envelope);
  const label = isQuestion ? envelope.replyWith.slice(0, MAX_FIELD_LENGTH) : undefined;
  const task = adoptMail(draft, mail, server, { isSecure: isSecure || undefined });
  draft.addKey(task, { hash, holder: server.id, fingerprint: '' });
  return addJob(draft, task, { ...job, label });
}
