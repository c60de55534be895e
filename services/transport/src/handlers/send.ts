import {
  onAbort,
  StatusError,
  Wakeup,
  type CallContext,
  type SendBatchesRequest,
  type SendBatchesResponse,
  type SendResult,
  type StatusCode,
  type TransportHandlers,
} from '@entente/contracts';
import { auditFields, auditLog, type Logger } from '@entente/runtime';
import { Access } from '../access.js';
import { MAX_BATCHES_IN_FLIGHT } from '../log/sql/answers.js';
import type { Intake, Sender } from '../sending/intake.js';

type SendHandlers = Pick<TransportHandlers, 'sendMessage' | 'sendBatches' | 'settleMessages'>;

interface SendDeps {
  maxMessageSize: number;
  log: Logger;
  stopping: AbortSignal;
}

const UNNUMBERED = { producerId: '', sequence: 0, messages: [], settlements: [] };

export function sendHandlers(intake: Intake, deps: SendDeps): SendHandlers {
  return {
    async sendMessage(request, context) {
      const [result] = await intake.accept(
        { ...UNNUMBERED, messages: [request] },
        senderOf(context),
      );
      if (result!.refusal)
        throw new StatusError(result!.refusal.code as StatusCode, result!.refusal.message);
      return { receipt: result!.receipt! };
    },

    async settleMessages({ settlements }, context) {
      await intake.accept({ ...UNNUMBERED, settlements }, senderOf(context));
      return {};
    },

    sendBatches: (requests, context) => answerBatches(deps, intake, requests, context),
  };
}

function senderOf(context: CallContext): Sender {
  return { access: new Access(context), connection: context.remote?.connection };
}

/** Reads ahead of its answers, so that one stream's batches can share a commit. */
async function* answerBatches(
  { maxMessageSize, stopping, log }: SendDeps,
  intake: Intake,
  requests: AsyncIterable<SendBatchesRequest>,
  context: CallContext,
): AsyncGenerator<SendBatchesResponse> {
  const { signal } = context;
  const sender = senderOf(context);
  const answers: Promise<SendBatchesResponse>[] = [];
  const arrived = new Wakeup();
  const answered = new Wakeup();
  let hasAllRequests = false;
  let isOver = false;

  async function readRequests(): Promise<void> {
    for await (const request of requests) {
      if (isOver || stopping.aborted) return;
      const answer = intake
        .accept(request, sender)
        .then((results) => ({ sequence: request.sequence, results, maxMessageBytes: 0 }));
      // An idle stream keeps its last request alive. A caller in this process still needs its own.
      if (context.remote) Object.assign(request, { messages: [], settlements: [] });
      // It is awaited in its turn, unless an earlier one fails.
      answer.catch(() => {});
      answers.push(answer);
      arrived.notify();
      while (answers.length >= MAX_BATCHES_IN_FLIGHT && !isOver) await answered.wait();
    }
  }

  // A stream of requests fails only when the whole call does.
  void readRequests()
    .catch(() => {})
    .then(() => {
      hasAllRequests = true;
      arrived.notify();
    });
  const cleanUps = [onAbort(signal, arrived.notify), onAbort(stopping, arrived.notify)];
  try {
    yield { sequence: 0, results: [], maxMessageBytes: maxMessageSize };
    while (!signal.aborted) {
      if (answers.length > 0) {
        const answer = await answers[0]!;
        auditDenials(log, context, answer.results);
        yield answer;
        void answers.shift();
        answered.notify();
      } else if (stopping.aborted) throw stopping.reason as StatusError;
      else if (hasAllRequests) return;
      else await arrived.wait();
    }
  } finally {
    isOver = true;
    answered.notify();
    for (const cleanUp of cleanUps) cleanUp();
  }
}

/** These do not fail the call, so the guard never sees them. */
function auditDenials(
  log: Logger,
  { caller, remote }: CallContext,
  results: readonly SendResult[],
): void {
  const denials = caller
    ? results.filter(({ refusal }) => refusal?.code === 'PERMISSION_DENIED')
    : [];
  if (denials.length === 0) return;
  auditLog(log).warn(
    {
      peer: remote?.address,
      ...auditFields(caller),
      count: denials.length,
      reason: denials[0]!.refusal!.message,
    },
    'refused to send',
  );
}
