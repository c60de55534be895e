// The `job` that a handler is given. Its methods are bound, so it can be destructured.
import {
  checkName,
  envelopeBytes,
  type Envelope,
  type Step,
  type StepKind,
} from '@entente/contracts';
import {
  checkFunction,
  checkOptions,
  checkRange,
  checkText,
  numberFrom,
  type Checks,
} from '../checks.js';
import { fromValue } from '../messages/content.js';
import { bodyEnvelope, toEnvelope } from '../messages/draft.js';
import { MAX_AMOUNT, MAX_TIMER_MS, timeoutOf, waitTimeoutOf } from '../options.js';
import { toRequest } from '../tasks/request.js';
import { toMessage } from '../tasks/types.js';
import { callForProposals } from './contract-net.js';
import { FunctionStep, keyOf } from './function-step.js';
import type { JobRun } from './job-run.js';
import { fromStepError } from './stored-errors.js';
import type { Job, RetryPolicy, StepOptions } from './types.js';

const RETRY_FIELDS: Checks<RetryPolicy> = {
  attempts: numberFrom(1, Infinity),
  initialDelayMs: numberFrom(1, MAX_AMOUNT),
  maxDelayMs: numberFrom(1, MAX_AMOUNT),
};

const STEP_OPTIONS: Checks<StepOptions> = {
  retry: (_, retry) => checkOptions('retry', retry as RetryPolicy, RETRY_FIELDS),
  timeoutMs: (_, timeoutMs) => timeoutOf({ timeoutMs: timeoutMs as number }),
};

const CONTRACT_OPTIONS = {
  choose: checkFunction,
  biddingMs: numberFrom(1, MAX_TIMER_MS),
  timeoutMs: (_: string, timeoutMs: unknown) =>
    waitTimeoutOf('callForProposals', { timeoutMs: timeoutMs as number }),
};

/** The step that each stored error came from. */
export const FAILED_STEPS = new WeakMap<object, string>();

/** A step may fail before the handler comes to await it, which must not end the process. */
function handled<Args extends unknown[], Result>(
  call: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  return (...args) => {
    const promise = call(...args);
    promise.catch(() => {});
    return promise;
  };
}

export function createJob(run: JobRun, agent: string): Job {
  async function outcome(name: string, kind: StepKind, begin: () => void): Promise<Step> {
    checkName("the step's name", checkText('name', name));
    const step = await run.waitFor(name, kind, begin);
    if (!step.error) return step;
    const error = fromStepError(step.error, step.messages);
    FAILED_STEPS.set(error, name);
    throw error;
  }

  function wait(
    name: string,
    kind: StepKind,
    envelope: Envelope | null,
    timeoutMs?: number,
  ): Promise<Step> {
    return outcome(name, kind, () =>
      run.act(
        { start: run.stepStart(name, kind, { envelope, timeoutMs }) },
        envelope ? envelopeBytes(envelope) : 0,
      ),
    );
  }

  const firstMessage = ({ messages }: Step): never => toMessage(messages[0]!) as never;
  const value = (step: Step): never => fromValue(step.value) as never;

  const job: Job = {
    id: run.run.id,
    get signal() {
      return run.aborter.signal;
    },
    step: handled(async (name, call, options = {}) => {
      checkFunction("the step's function", call);
      checkOptions('step', options, STEP_OPTIONS);
      const begin = (): void => new FunctionStep(run, name, call, options).begin();
      return value(await outcome(name, 'STEP_KIND_FUNCTION', begin));
    }),
    ask: handled(async (name, message, options = {}) => {
      const [envelope, timeoutMs] = [
        toRequest(message, agent, 'request'),
        waitTimeoutOf('ask', options),
      ];
      const leftMs = envelope.replyByMs ? Math.max(1, envelope.replyByMs - Date.now()) : undefined;
      return firstMessage(await wait(name, 'STEP_KIND_ASK', envelope, timeoutMs ?? leftMs));
    }),
    send: handled(async (name, message) =>
      value(await wait(name, 'STEP_KIND_SEND', toEnvelope(message, agent, 'tell'))),
    ),
    sleep: handled(async (name, durationMs) => {
      const timeoutMs = checkRange('durationMs', durationMs, 0, MAX_AMOUNT);
      await wait(name, 'STEP_KIND_SLEEP', null, timeoutMs);
    }),
    waitFor: handled(async (name, options = {}) =>
      firstMessage(await wait(name, 'STEP_KIND_SIGNAL', null, waitTimeoutOf('waitFor', options))),
    ),
    askBack: handled(async (name, question, options = {}) => {
      const timeoutMs = waitTimeoutOf('askBack', options);
      return firstMessage(
        await wait(name, 'STEP_KIND_ASK_BACK', bodyEnvelope(question), timeoutMs),
      );
    }),
    callForProposals: handled(async (name, message, options) => {
      checkOptions('callForProposals', options ?? {}, CONTRACT_OPTIONS);
      checkFunction('choose', options?.choose);
      const call = toRequest(message, agent, 'cfp');
      call.conversationId ||= `cfp-${keyOf(run, name)}`;
      const steps = { wait, step: job.step };
      return (await callForProposals(steps, name, call, options as never)) as never;
    }),
    progress: handled(async (content) => {
      const envelope = bodyEnvelope(content);
      await run.progress(envelope, envelopeBytes(envelope));
    }),
  };
  return job;
}
