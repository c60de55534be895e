import type { Expression } from './expression.js';
import type { KqmlMessage } from './message.js';
import { isVariable, Term, variablesIn, type Scope } from './term.js';

/** They describe one hop of one exchange, not what is asked. */
const HOP_KEYWORDS = new Set([
  ':SENDER',
  ':RECEIVER',
  ':REPLY-WITH',
  ':IN-REPLY-TO',
  ':REPLY-BY',
  ':CONVERSATION-ID',
]);

/** What is worked out once for a message, however many others it is unified with. */
interface Summary {
  /** By keyword, in upper case. */
  readonly parameters: ReadonlyMap<string, Expression>;
  /** How many of them are not variables. */
  readonly requiredCount: number;
  repeatsVariable?: boolean;
}

const summaries = new WeakMap<KqmlMessage, Summary>();

/**
 * Whether some values for the `?variables` of both make the message one that the template
 * describes. Each side has variables of its own. A parameter that the template leaves out may have
 * any value, and one that it gives as a variable may be absent.
 *
 * Equal terms are merged, never substituted, so the work is close to linear in the two sizes.
 * Unless the template repeats a variable, a message that was seen before adds nothing by its size.
 */
export function unifies(template: KqmlMessage, message: KqmlMessage): boolean {
  const offered: Scope = { whole: template, variables: new Map() };
  const asked: Scope = { whole: message, variables: new Map() };
  const unify = (left: Expression, right: Expression): boolean =>
    merge(Term.of(left, offered), Term.of(right, asked));
  if (!unify(template.performative, message.performative)) return false;
  const { parameters: wanted, requiredCount } = summaryOf(template);
  const { parameters: given } = summaryOf(message);
  let missingCount = requiredCount;
  for (const keyword of (wanted.size < given.size ? wanted : given).keys()) {
    const [left, right] = [wanted.get(keyword), given.get(keyword)];
    if (left === undefined || right === undefined) continue;
    if (!unify(left, right)) return false;
    if (!isVariable(left)) missingCount--;
  }
  if (missingCount > 0) return false;
  // The sides share no variable, so a value can come to hold itself only if each repeats one.
  if (!repeatsVariable(template) || !repeatsVariable(message)) return true;
  return !holdsItself([...offered.variables.values(), ...asked.variables.values()]);
}

function summaryOf(message: KqmlMessage): Summary {
  const known = summaries.get(message);
  if (known) return known;
  const { elements } = message;
  const parameters = new Map<string, Expression>();
  let requiredCount = 0;
  for (let at = 1; at < elements.length; at += 2) {
    const keyword = (elements[at] as string).toUpperCase();
    if (HOP_KEYWORDS.has(keyword) || parameters.has(keyword)) continue;
    parameters.set(keyword, elements[at + 1]!);
    if (!isVariable(elements[at + 1])) requiredCount++;
  }
  const summary = { parameters, requiredCount };
  summaries.set(message, summary);
  return summary;
}

function repeatsVariable(message: KqmlMessage): boolean {
  const summary = summaryOf(message);
  if (summary.repeatsVariable === undefined) {
    const names = variablesIn(message.elements);
    summary.repeatsVariable = new Set(names).size < names.length;
  }
  return summary.repeatsVariable;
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
