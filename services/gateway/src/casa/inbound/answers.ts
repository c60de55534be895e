import {
  parseExecuteStatus,
  parseStatus,
  pushAct,
  splitAct,
  unquote,
  type CasaMessage,
  type CasaStatus,
} from '@entente/casa';
import { findParameter, textValue, type Envelope } from '@entente/contracts';
import { fingerprint, type Outbound } from '../exchanges/exchange.js';
import {
  AGREED_TO,
  FAILURES,
  isQuestion,
  isStepLabel,
  isSupplied,
  RESULT_ACT,
} from '../format/steps.js';
import { originalKey } from '../format/values.js';

/** What CASA says only in answer to something, even if it does not say to what. */
const ANSWERS = new Set([...FAILURES, 'agree', 'inform-if', 'inform-ref', 'error', 'sorry']);
const MAX_COMMENT_LENGTH = 1000;

/** Step 3 of a request. */
export function isResult(message: CasaMessage): boolean {
  return (
    message.performative.toLowerCase() === 'propose' &&
    `${message.get('act')}|`.startsWith(`${RESULT_ACT}|`)
  );
}

export function isAlwaysAnswer(message: CasaMessage): boolean {
  return ANSWERS.has(message.performative.toLowerCase()) || isResult(message);
}

/** What CASA says to a step of the bridge's own, to accept it or not. */
export function isAnswerToStep(message: CasaMessage): boolean {
  const performative = message.performative.toLowerCase();
  if (performative !== 'agree' && !FAILURES.has(performative)) return false;
  const isAboutResult = `${message.get('act')}|`.startsWith(`propose|${RESULT_ACT}|`);
  return isAboutResult || isStepLabel(message.get('in-reply-to') ?? '');
}

/** Whether the message only keeps CASA's protocol going, and so is nobody's mail. */
export function isBareStep(message: CasaMessage, { performative }: Envelope): boolean {
  if (isAnswerToStep(message)) return true;
  return performative === 'agree' && `${message.get('act')}|`.startsWith('request|');
}

/** Step 2 of a request or a subscription. */
export function isAgreement(message: CasaMessage, asked: Outbound | undefined): boolean {
  const agreedTo = asked?.performative ?? splitAct(message.get('act'))[0] ?? '';
  return message.performative.toLowerCase() === 'agree' && AGREED_TO.has(agreedTo);
}

/** A question is no answer, though it may cite what prompted it. */
export function isAnswer(message: CasaMessage, asked: Outbound | undefined): boolean {
  return isAlwaysAnswer(message) || (!!asked && !isQuestion(message.performative.toLowerCase()));
}

/** Makes a plain reply of CASA's answer: its own steps and the copies of the question go. */
export function plainAnswer(
  envelope: Envelope,
  message: CasaMessage,
  asked: Outbound | undefined,
): Envelope {
  const echoes = new Set(asked?.echoes);
  // Built once, since a message may have any number of parameters.
  const values = new Map(message.entries().map(([key, raw]) => [key.toLowerCase(), raw]));
  const isEcho = (key: string): boolean =>
    echoes.size > 0 && echoes.has(fingerprint(key, values.get(key.toLowerCase()) ?? ''));
  const isFailure = FAILURES.has(envelope.performative);
  const isReply = isResult(message) || isProposedResult(envelope, asked);
  const hasStepAct =
    isFailure ||
    isReply ||
    (asked && message.get('act') === pushAct(asked.act, asked.performative));
  const plain: Envelope = {
    ...envelope,
    replyWith: '',
    replyByMs: 0,
    inReplyTo: asked?.label ?? unlessSupplied(envelope.inReplyTo),
    conversationId: asked?.conversation ?? unlessSupplied(envelope.conversationId),
    parameters: envelope.parameters.filter(
      ({ name }) => !(hasStepAct && name.toLowerCase() === 'act') && !isEcho(originalKey(name)),
    ),
  };
  if (isAgreement(message, asked))
    return { ...plain, performative: 'ready', content: null, language: '', ontology: '' };
  // A CASA asker expects the result as it was proposed, and reads the status itself.
  const failed = isReply && !asked?.isFromCasa && !isEcho('content') && failedStatus(message);
  if (isReply) plain.performative = 'reply';
  if (!isFailure && !failed) return plain;

  plain.performative = envelope.performative === 'refuse' ? 'sorry' : 'error';
  if (isEcho('content')) Object.assign(plain, { content: null, language: '', ontology: '' });
  if (!findParameter(plain, 'comment')) {
    const comment = failed
      ? failed.explanation.slice(0, MAX_COMMENT_LENGTH) ||
        `the CASA agent gave the status ${failed.code}`
      : commentOn(envelope.performative, plain.content ? message.get('content')! : '');
    plain.parameters.push({ name: 'comment', value: textValue(comment) });
  }
  return plain;
}

export function isProposedResult(envelope: Envelope, asked: Outbound | undefined): boolean {
  return envelope.performative === 'propose' && asked?.performative === 'request';
}

/** CASA never sends `failure`. It proposes a result whose status is negative. */
function failedStatus(result: CasaMessage): CasaStatus | undefined {
  const content = result.get('content') ?? '';
  const isExecuted = splitAct(result.get('act')).at(-1) === 'execute';
  const status = parseStatus(content) ?? (isExecuted ? parseExecuteStatus(content) : undefined);
  return status && status.code < 0 ? status : undefined;
}

function commentOn(performative: string, content: string): string {
  const explanation = parseStatus(content)?.explanation ?? unquote(content);
  // CASA's own reader cuts the start off its unquoted diagnostics, so these need a lead.
  if (explanation && performative !== 'not-understood')
    return explanation.slice(0, MAX_COMMENT_LENGTH);
  const lead = `the CASA agent answered ${performative}`;
  return explanation ? `${lead}: ${explanation.slice(0, MAX_COMMENT_LENGTH)}` : lead;
}

function unlessSupplied(label: string): string {
  return isSupplied(label) ? '' : label;
}
