import type { IncomingMessage, ServerResponse } from 'node:http';
import { invalid, shown, spoilLongNumbers } from '@entente/contracts';
import express from 'express';
import { COPIES, type Admission } from './admission.js';

const JSON_TYPE = /^application\/(a2a\+)?json\s*(;|$)/i;
/** What a value takes once it is parsed, however short its text. */
const VALUE_BYTES = 64;
/** The protocols' packages and V8 go through a value by recursion. */
const MAX_DEPTH = 200;

/** It is no JSON, too large, or of another media type. Each protocol has its own words for those. */
export class BadBody extends Error {
  constructor(
    readonly status: 400 | 413 | 415,
    message: string,
  ) {
    super(message);
  }
}

export type WithBody = IncomingMessage & { body?: unknown };

/** Puts a request's JSON in its `body`, and gives how much memory that is counted as. */
export type BodyReader = (
  request: WithBody,
  response: ServerResponse,
  admission: Admission,
) => Promise<number>;

export function bodyReader(maxBytes: number): BodyReader {
  const read = express.raw({ type: () => true, limit: maxBytes, inflate: false });
  const tooLarge = (): BadBody =>
    new BadBody(413, `a request may have ${maxBytes} bytes (--max-door-request-size)`);

  return async (request, response, admission) => {
    const {
      'content-type': type,
      'content-length': length,
      'transfer-encoding': isChunked,
    } = request.headers;
    const declared = isChunked ? maxBytes : Number(length ?? 0);
    if (declared === 0) return 0;
    if (declared > maxBytes) throw tooLarge();
    if (type && !JSON_TYPE.test(type))
      throw new BadBody(415, `a request must be application/json, not ${shown(type)}`);
    admission.hold(declared);
    const failure = await new Promise<unknown>((resolve) => read(request, response, resolve));
    const bytes = request.body as Buffer | undefined;
    request.body = undefined;
    if ((failure as { status?: number } | undefined)?.status === 413) throw tooLarge();
    if (failure || !bytes) throw notJson('the body is compressed, or was cut short');
    const weight = COPIES * bytes.length + VALUE_BYTES * countValues(bytes);
    admission.hold(weight);
    try {
      if (bytes.length > 0) request.body = JSON.parse(spoilLongNumbers(UTF8.decode(bytes)));
    } catch {
      throw notJson('the body is not JSON in UTF-8');
    }
    return weight;
  };
}

/** It drops a byte order mark. */
const UTF8 = new TextDecoder('utf-8', { fatal: true });

function notJson(why: string): BadBody {
  return new BadBody(400, why);
}

/** Before parsing, since a few megabytes of empty objects would take hundreds. */
function countValues(json: Buffer): number {
  let [values, depth, isInString] = [1, 0, false];
  for (let at = 0; at < json.length; at++) {
    const character = String.fromCharCode(json[at]!);
    if (character === '"') isInString = !isInString;
    else if (isInString) at += Number(character === '\\');
    else if (character === ',') values++;
    else if (character === '}' || character === ']') depth--;
    else if (character === '{' || character === '[') {
      values++;
      if (++depth > MAX_DEPTH) throw invalid(`the request is nested more than ${MAX_DEPTH} deep`);
    }
  }
  return values;
}
