// A step's error is thrown in its stored form on every run, so that all runs take the same path.
import {
  messageOf,
  StatusError,
  type Step,
  type StatusCode,
  type StepError,
} from '@entente/contracts';
import { RefusalError, RejectMessage, RetryMessage } from '../errors.js';
import { toMessage } from '../tasks/types.js';

const MAX_NAME_LENGTH = 100;
const MAX_TEXT_LENGTH = 10_000;

const CLASSES = new Map<string, new (message: string) => Error>(
  Object.entries({
    TypeError,
    RangeError,
    SyntaxError,
    ReferenceError,
    RejectMessage,
    RetryMessage,
  }),
);

export function toStepError(error: unknown): StepError {
  const message = messageOf(error).slice(0, MAX_TEXT_LENGTH).toWellFormed();
  if (!(error instanceof Error))
    return { name: 'Error', message, code: '', fields: fieldsOf(error) };
  const name = String(error.name).slice(0, MAX_NAME_LENGTH).toWellFormed();
  const code = error instanceof StatusError ? error.code : '';
  return {
    name,
    message,
    code,
    fields: code || error instanceof RefusalError ? '' : fieldsOf(error),
  };
}

export function fromStepError(
  { name, message, code, fields }: StepError,
  messages: Step['messages'] = [],
): Error {
  if (name === 'RefusalError' && messages[0]) return new RefusalError(toMessage(messages[0]));
  if (code) return new StatusError(code as StatusCode, message);
  const error = new (CLASSES.get(name) ?? Error)(message);
  if (error.name !== name) error.name = name;
  return Object.assign(error, fields ? (JSON.parse(fields) as object) : {});
}

/** Those of its own that JSON can hold, and that are small, such as `code` and `status`. */
function fieldsOf(error: unknown): string {
  const fields: string[] = [];
  let length = 0;
  for (const key of typeof error === 'object' && error !== null ? Object.keys(error) : []) {
    if (['name', 'message', 'stack', '__proto__'].includes(key)) continue;
    try {
      const field = JSON.stringify({ [key]: (error as Record<string, unknown>)[key] }).slice(1, -1);
      if (field && (length += field.length) <= MAX_TEXT_LENGTH) fields.push(field);
      else length -= field.length;
    } catch {
      // It contains itself, as a failed request's socket does.
    }
  }
  return fields.length > 0 ? `{${fields.join(',')}}` : '';
}
