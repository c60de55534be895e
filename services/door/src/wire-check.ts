// The A2A package turns whatever a field holds into the field's type: an object into the text
// "[object Object]", anything at all into bytes, and "false" into true. So a message is checked as
// it was written, in the spellings of both versions and both bindings.
import { checkExactNumbers, invalid, isObject } from '@entente/contracts';

type Fields = Record<string, unknown>;
type Kind = readonly [name: string, fits: (value: unknown) => boolean];

const TEXT: Kind = ['a string', (value) => typeof value === 'string'];
const BOOLEAN: Kind = ['true or false', (value) => typeof value === 'boolean'];
const OBJECT: Kind = ['an object', isObject];
const BASE64: Kind = [
  'Base64',
  // The alphabet for URLs is allowed too, and some tools write it in lines.
  (value) => typeof value === 'string' && !/[^\w+/=\r\n-]|=[^=\r\n]/.test(value),
];

/** In lower case and without underscores, as a field may be written in either style. */
const KINDS = new Map<string, Kind>([
  ...fieldsOf(TEXT, 'messageid contextid taskid text url uri filewithuri'),
  ...fieldsOf(TEXT, 'filename name mediatype mimetype'),
  ...fieldsOf(BASE64, 'raw bytes filewithbytes'),
  ...fieldsOf(BOOLEAN, 'returnimmediately blocking append'),
  ...fieldsOf(OBJECT, 'metadata file'),
]);
const BODIES = ['text', 'data', 'raw', 'url', 'file'];
/** The fields of an answer that lead to its messages and artifacts. */
const HOLDERS = /^(result|task|msg|message|artifacts?|status|(status|artifact)_?update)$/i;

/** @param request A REST body, or the parameters of a JSON-RPC call. @throws INVALID_ARGUMENT */
export function checkRequest(request: unknown): void {
  if (!isObject(request) || !isObject(request.message)) return;
  const { message, configuration } = request;
  checkFields('message', message);
  checkFields('configuration', configuration);
  checkParts(message);
  checkExactNumbers(message.parts ?? message.content, 'parts');
}

/** @param answer A linked agent's whole body, or one event of its stream. @throws INVALID_ARGUMENT */
export function checkAnswer(answer: unknown, path = 'answer'): void {
  if (!isObject(answer)) return;
  checkFields(path, answer);
  checkParts(answer);
  if (isSet(answer.artifacts) && !Array.isArray(answer.artifacts))
    throw invalid("the task's artifacts must be a list");
  for (const [field, value] of Object.entries(answer))
    if (HOLDERS.test(field)) for (const one of [value].flat()) checkAnswer(one, field);
}

function checkParts(holder: Fields): void {
  const parts = holder.parts ?? holder.content ?? [];
  if (!Array.isArray(parts)) throw invalid("the message's parts must be a list");
  parts.forEach((part, index) => checkPart(`parts[${index}]`, part));
}

function checkPart(path: string, part: unknown): void {
  if (!isObject(part)) throw invalid(`${path} must be an object`);
  checkFields(path, part);
  checkFields(`${path}.file`, part.file);
  const bodies = BODIES.filter((field) => isSet(part[field]));
  if (bodies.length > 1)
    throw invalid(`${path} has ${bodies.join(' and ')}; give each a part of its own`);
  if (bodies.length === 0 && part.data !== null)
    throw invalid(`${path} has none of text, data, raw and url`);
  const file = part.file as Fields | undefined;
  if (file && !Object.keys(file).some((field) => /bytes$|uri$/i.test(field) && isSet(file[field])))
    throw invalid(`${path}.file has neither bytes nor a URI`);
  if (part.kind === 'text' && !isSet(part.text)) throw invalid(`${path} has no text`);
}

function checkFields(path: string, fields: unknown): void {
  if (!isObject(fields)) return;
  for (const [field, value] of Object.entries(fields)) {
    const kind = KINDS.get(field.replaceAll('_', '').toLowerCase());
    if (kind && isSet(value) && !kind[1](value))
      throw invalid(`${path}.${field} must be ${kind[0]}`);
  }
}

function fieldsOf(kind: Kind, names: string): [string, Kind][] {
  return names.split(' ').map((name) => [name, kind]);
}

function isSet(value: unknown): boolean {
  return value !== undefined && value !== null;
}
