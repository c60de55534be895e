import type { Expression } from './expression.js';
import type { KqmlMessage } from './message.js';
import { isVariable, Term, type Scope } from './term.js';

/** They describe one hop of one exchange, not what is asked. */
const HOP_KEYWORDS = new Set([
  ':SENDER',
  ':RECEIVER',
  ':REPLY-WITH',
  ':IN-REPLY-TO',
  ':REPLY-BY',
  ':CONVERSATION-ID',
]);

/**
 * Whether some values for the `?variables` of both make the message one that the template
 * describes. Each side has variables of its own. A parameter that the template leaves out may have
 * any value, and one that it gives as a variable may be absent.
 *
 * Equal terms are merged, never substituted, so the work is close to linear in the two sizes.
 */
export function unifies(template: KqmlMessage, message: KqmlMessage): boolean {
  const offered: Scope = new Map();
  const asked: Scope = new Map();
  const unify = (left: Expression, right: Expression): boolean =>
    merge(Term.of(left, offered), Term.of(right, asked));
  if (!unify(template.performative, message.performative)) return false;
  const given = parametersOf(message);
  for (const [keyword, wanted] of parametersOf(template)) {
    const value = given.get(keyword);
    if (value === undefined ? !isVariable(wanted) : !unify(wanted, value)) return false;
  }
  return !holdsItself([...offered.values(), ...asked.values()]);
}

function parametersOf({ elements }: KqmlMessage): Map<string, Expression> {
  const parameters = new Map<string, Expression>();
  for (let at = 1; at < elements.length; at += 2) {
    const keyword = (elements[at] as string).toUpperCase();
    if (!HOP_KEYWORDS.has(keyword) && !parameters.has(keyword))
      parameters.set(keyword, elements[at + 1]!);
  }
  return parameters;
}

function merge(first: Term, second: Term): boolean {
  const pending = [first, second];
  while (pending.length > 0) {
    const left = pending.pop()!.leader();
    const right = pending.pop()!.leader();
    if (left === right) continue;
    if (left.shape === undefined) left.follow(right);
    else if (right.shape === undefined) right.follow(left);
    else if (left.shape !== right.shape) return false;
    else {
      const rightParts = right.parts();
      left.parts().forEach((part, at) => pending.push(part, rightParts[at]!));
      right.follow(left);
    }
  }
  return true;
}

/** The occurs check, made once for all bindings: a search for a cycle. */
function holdsItself(variables: Term[]): boolean {
  const isOnPath = new Map<Term, boolean>();
  const pending = variables.map((term) => ({ term, isLeaving: false }));
  for (let step = pending.pop(); step; step = pending.pop()) {
    const term = step.term.leader();
    if (step.isLeaving) isOnPath.set(term, false);
    else if (isOnPath.get(term)) return true;
    else if (!isOnPath.has(term)) {
      isOnPath.set(term, true);
      pending.push({ term, isLeaving: true });
      for (const inner of term.inside()) pending.push({ term: inner, isLeaving: false });
    }
  }
  return false;
}
