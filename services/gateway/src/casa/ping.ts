import { CasaMessage, quote, unquote } from '@entente/casa';
import { agreement, answer, RESULT_ACT, type Question } from './steps.js';

const PING = '(agent.get-url)';

/** CASA's ping is a piece of Lisp. It is recognised by its spelling, and never evaluated. */
export function isPing(message: CasaMessage): boolean {
  return (
    message.performative.toLowerCase() === 'request' &&
    message.get('act') === 'execute' &&
    unquote(message.get('content') ?? '') === PING
  );
}

/** The result of `execute` is an array of the command, a status and what was printed. */
export function pingAnswers(question: Question, nowMs: number): CasaMessage[] {
  const url = quote(question.addressedAs);
  const status = `(casa.Status)${quote(`( 0 ${quote(url)} )`)}`;
  const result = new CasaMessage('propose', [
    ['language', 'casa.*'],
    ['content', `[${[PING, status, ''].map(quote).join(', ')}]`],
  ]);
  return [agreement(question, nowMs), answer(question, result, nowMs, RESULT_ACT)];
}
