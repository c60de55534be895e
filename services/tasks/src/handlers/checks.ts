// The checks of a request that need no stored state.
import {
  checkAmount,
  checkEnvelope,
  checkName,
  createEnvelope,
  invalid,
  overLimit,
  parseTraceparent,
  StatusError,
  type Envelope,
  type Fault,
  type Mail,
  type Message,
  type MessageLimits,
  type RunUpdate,
  type StepStart,
} from '@entente/contracts';
import type { TaskRecord } from '../model/record.js';
import { MAX_FIELD_LENGTH } from '../model/start.js';

const MAX_BATCH_ITEMS = 1000;
const MAX_REQUEST_IDS = 32;
const MAX_ERROR_NAME_LENGTH = 255;

export function checkBatch(items: readonly unknown[]): void {
  if (items.length > MAX_BATCH_ITEMS) throw overLimit(`a call takes ${MAX_BATCH_ITEMS} items`);
}

/** What refuses one item leaves the rest of its batch alone. */
export function faultOf(error: unknown): Fault {
  if (!(error instanceof StatusError)) throw error;
  return { code: error.code, message: error.message };
}

export function checkLength(what: string, text: string, max = MAX_FIELD_LENGTH): string {
  if (text.length > max) throw invalid(`${what} is longer than ${max} characters`);
  return text;
}

/** The standard has a malformed trace context ignored rather than refused. */
export function traceparentOf(given: string): string {
  return given.length <= MAX_FIELD_LENGTH && parseTraceparent(given) ? given : '';
}

/** Returns a whole envelope, with this performative unless it has one. */
export function checkMessage(
  given: Envelope | null | undefined,
  performative: string,
  limits: MessageLimits,
): Envelope {
  const envelope = createEnvelope({ ...given, performative: given?.performative || performative });
  checkEnvelope(envelope, limits);
  return envelope;
}

/** For a message that a caller says was delivered to it. */
export function checkMail(mail: Message | null, limits: MessageLimits): Mail {
  if (!mail?.envelope || !mail.origin) throw invalid('a message lacks its envelope or its origin');
  checkEnvelope(mail.envelope, limits);
  return mail as Mail;
}

/** @param isOpen Whether it may name no receiver, and so go to those who subscribe to it. */
export function checkRequest(
  given: Envelope | null,
  limits: MessageLimits,
  isOpen = false,
): Envelope {
  if (!given) throw invalid('the envelope is missing');
  if (given.receiver || !isOpen) checkName('the receiver', given.receiver);
  checkLength('the conversation id', given.conversationId);
  return checkMessage(given, 'request', limits);
}

/** Fills in the envelope, and drops what a step of its kind has no use for. */
export function checkStep(step: StepStart | null | undefined, limits: MessageLimits): void {
  if (!step) throw invalid('the step is missing');
  checkName("the step's name", step.name);
  checkAmount('timeout_ms', step.timeoutMs ?? 0);
  checkAmount('after', step.after);
  checkAmount('elapsed_ms', step.elapsedMs);
  switch (step.kind) {
    case 'STEP_KIND_ASK':
    case 'STEP_KIND_GATHER':
      step.envelope = checkRequest(step.envelope, limits, true);
      return;
    case 'STEP_KIND_SEND':
      checkLength('the receiver', step.envelope?.receiver ?? '');
      step.envelope = checkMessage(step.envelope, 'tell', limits);
      return;
    case 'STEP_KIND_ASK_BACK':
      step.envelope = checkMessage(step.envelope, 'ask-one', limits);
      return;
    case 'STEP_KIND_FUNCTION':
      return void Object.assign(step, { envelope: null, timeoutMs: undefined });
    case 'STEP_KIND_SLEEP':
    case 'STEP_KIND_SIGNAL':
      step.envelope = null;
      return;
    default:
      throw invalid("the step's kind is missing");
  }
}

export function checkUpdate(update: RunUpdate, limits: MessageLimits): void {
  const { actions, finish, release } = update;
  for (const { start, end, progress } of actions) {
    if (start) checkStep(start, limits);
    if (progress) {
      if (!progress.mark) throw invalid('the mark of the progress is missing');
      progress.envelope = checkMessage(progress.envelope, 'tell', limits);
    }
    if (!end) continue;
    checkStep(end.step, limits);
    if (end.step!.kind !== 'STEP_KIND_FUNCTION')
      throw invalid('only a function is ended by its run');
    checkMessage(createEnvelope({ content: end.value }), 'reply', limits);
    if (end.refusal) checkMail(end.refusal, limits);
    checkAmount('retry_after_ms', end.retryAfterMs ?? 0);
    if (end.error)
      checkLength("the error's name", end.error.name + end.error.code, MAX_ERROR_NAME_LENGTH);
  }
  if (finish) finish.reply = checkMessage(finish.reply, 'reply', limits);
  if (finish) checkLength('the failed step', finish.failedStep);
  if (release) release.failure = release.failure.slice(0, MAX_FIELD_LENGTH);
  checkAmount('after_ms', release?.afterMs ?? 0);
  update.traceparent = traceparentOf(update.traceparent);
}

export function isRepeat({ requestIds }: TaskRecord, requestId: string): boolean {
  return requestIds?.includes(requestId) ?? false;
}

export function noteRequest(task: TaskRecord, requestId: string): void {
  if (requestId) task.requestIds = [...(task.requestIds ?? []), requestId].slice(-MAX_REQUEST_IDS);
}
