import { isList, type Expression } from './expression.js';
import { excerpt, malformed } from './faults.js';
import type { Fault } from './kqml-error.js';
import { print } from './print.js';
import { isKeyword } from './word.js';

/** Why an expression is not a word followed by keyword and value pairs, if it is not. */
export function findShapeFault(expression: Expression): Fault | undefined {
  if (!isList(expression)) return faultIn('performative is not a list', expression);
  const verb = expression[0];
  if (verb === undefined) return malformed('performative is an empty list');
  if (typeof verb !== 'string') return faultIn('performative verb not a word', verb);
  for (let at = 1; at < expression.length; at += 2) {
    const name = expression[at] as Expression;
    // TRIPS clients see this wording from their own Facilitator.
    if (!isKeyword(name)) return faultIn('performative element not a keyword', name);
    if (at + 1 === expression.length) return faultIn('missing value for keyword', name);
  }
  return undefined;
}

function faultIn(reason: string, culprit: Expression): Fault {
  return malformed(`${reason}: ${excerpt(print(culprit))}`);
}
