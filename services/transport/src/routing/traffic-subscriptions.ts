import { envelopeToKqml, fieldOf, nameKey, type Envelope, type Origin } from '@entente/contracts';
import {
  parseExpression,
  Pattern,
  PatternIndex,
  type Expression,
  type KqmlMessage,
  type MatchContext,
} from '@entente/kqml';
import type { SubscriptionRoute } from '../log/route.js';
import { TwoLevelMap } from './maps.js';

const ANY_PERFORMATIVE = '*';
/** Of performatives, which senders may make up without end. */
const MAX_REMEMBERED = { count: 64, length: 64 };

type Test = (envelope: Envelope) => boolean;

/** What a pattern asks that can be seen on the envelope. */
interface Outline {
  performative: string;
  tests: Test[];
  /** It asks nothing else. */
  isExact: boolean;
}

interface Matcher extends Outline {
  route: SubscriptionRoute;
  pattern: Pattern;
}

/**
 * The subscriptions to all traffic. Every message is tried against them, so one is printed and
 * parsed only if its envelope leaves the answer open.
 */
export class TrafficSubscriptions {
  /** Those that are told of dead letters and replays. */
  readonly followingFates = new Set<SubscriptionRoute>();
  readonly #byPerformative = new Map<string, Map<SubscriptionRoute, Matcher>>();
  readonly #byParty = new TwoLevelMap<string, SubscriptionRoute, Matcher>();
  readonly #inexact = new PatternIndex<SubscriptionRoute>();
  /** By a performative as it was spelled: the subscriptions that may match it. */
  readonly #candidates = new Map<string, Matcher[]>();
  #parties = 0;

  place(route: SubscriptionRoute, isAdding: boolean): void {
    const expression = parseExpression(route.pattern, { maxDepth: Infinity });
    const pattern = new Pattern(expression);
    const matcher = { ...outlineOf(expression as Expression[]), route, pattern };
    if (isAdding && route.fates) this.followingFates.add(route);
    else this.followingFates.delete(route);
    if (route.party) {
      const party = nameKey(route.party);
      this.#byParty.place(party, route, this.#byParty.get(party, route) ?? matcher, isAdding);
      this.#parties += isAdding ? 1 : -1;
      return;
    }
    this.#candidates.clear();
    const alike =
      this.#byPerformative.get(matcher.performative) ?? new Map<SubscriptionRoute, Matcher>();
    if (isAdding) alike.set(route, matcher);
    else alike.delete(route);
    if (alike.size > 0) this.#byPerformative.set(matcher.performative, alike);
    else this.#byPerformative.delete(matcher.performative);
    if (isAdding && !matcher.isExact) this.#inexact.add(pattern, route);
    else this.#inexact.delete(route);
  }

  match(envelope: Envelope, origin: Origin, context: MatchContext): SubscriptionRoute[] {
    const found: SubscriptionRoute[] = [];
    if (this.#byPerformative.size === 0 && this.#parties === 0) return found;
    let message: KqmlMessage | undefined;
    for (const { tests, isExact, route } of this.#candidatesFor(envelope.performative)) {
      if (!passes(envelope, tests)) continue;
      if (isExact) found.push(route);
      else message ??= envelopeToKqml(envelope);
    }
    if (message) found.push(...this.#inexact.match(message, context));
    if (this.#parties === 0) return found;
    const performative = nameKey(envelope.performative);
    const sender = nameKey(origin.agent);
    const receiver = nameKey(envelope.receiver);
    for (const party of sender === receiver ? [sender] : [sender, receiver]) {
      if (this.#byParty.count(party) === 0) continue;
      for (const one of this.#byParty.values(party)) {
        if (one.performative !== ANY_PERFORMATIVE && one.performative !== performative) continue;
        if (one.route.receivedOnly && party !== receiver) continue;
        if (!passes(envelope, one.tests)) continue;
        if (one.isExact || one.pattern.matches((message ??= envelopeToKqml(envelope)), context))
          found.push(one.route);
      }
    }
    return found;
  }

  #candidatesFor(performative: string): Matcher[] {
    let candidates = this.#candidates.get(performative);
    if (candidates) return candidates;
    const keys = [...new Set([nameKey(performative), ANY_PERFORMATIVE])];
    candidates = keys.flatMap((key) => [...(this.#byPerformative.get(key)?.values() ?? [])]);
    if (this.#candidates.size >= MAX_REMEMBERED.count) this.#candidates.clear();
    // A copy, since a part of a string would keep its whole message in memory.
    if (performative.length <= MAX_REMEMBERED.length)
      this.#candidates.set(Buffer.from(performative).toString(), candidates);
    return candidates;
  }
}

function passes(envelope: Envelope, tests: readonly Test[]): boolean {
  for (const test of tests) if (!test(envelope)) return false;
  return true;
}

function outlineOf([head, second, ...rest]: Expression[]): Outline {
  if (typeof head !== 'string' || head === '.' || nameKey(head) === '&KEY')
    return { performative: ANY_PERFORMATIVE, tests: [], isExact: false };
  const outline: Outline = { performative: nameKey(head), tests: [], isExact: false };
  if (typeof second !== 'string' || nameKey(second) !== '&KEY')
    return { ...outline, isExact: second === '.' && rest.length === 1 && rest[0] === '*' };
  outline.isExact = true;
  for (let at = 0; at < rest.length; at += 2) {
    const [keyword, wanted] = [rest[at], rest[at + 1]];
    // A list may be one that passes even an absent keyword.
    const test = typeof keyword === 'string' && typeof wanted === 'string' && presenceOf(keyword);
    if (test) outline.tests.push(test);
    if (!test || wanted !== '*') outline.isExact = false;
  }
  return outline;
}

function presenceOf(keyword: string): Test | undefined {
  const name = nameKey(keyword.slice(1));
  // Printing adds this one to a message of bytes.
  if (!/^:[\w-]+$/.test(keyword) || name === 'X-ENCODING') return undefined;
  const field = fieldOf(keyword);
  return (envelope) =>
    (field !== undefined && Boolean(envelope[field])) ||
    envelope.parameters.some((parameter) => nameKey(parameter.name) === name);
}
