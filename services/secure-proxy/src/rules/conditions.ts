import { wildcardTest } from '@entente/contracts';
import type { Layer } from './layer.js';
import { hasLispAddress } from './lisp-address.js';
import { RateMeter } from './rate.js';
import { allReadingsMatcher, fold, nameMatcher } from './readings.js';
import type { Conditions, Rule } from './rule-set.js';
import type { Subject } from './subject.js';

export type Test = (subject: Subject, layer: Layer) => boolean;

/** Citing a label does not make a new demand an answer. */
const DEMANDS =
  /^(REQUEST|ACHIEVE|SUBSCRIBE|MONITOR|STANDBY|FORWARD|PROXY|CFP|EVALUATE|(ASK|QUERY|STREAM|REQUEST)-.*)$/;

/**
 * A message can be read in several ways, and doubt goes against it: one reading is enough to deny
 * it, and to let it in, all must match.
 *
 * @param admits Whether a match is in the message's favour.
 */
export function compileRule(rule: Rule, admits: boolean): Test {
  const tests = testsOf(rule, admits);
  for (const exception of rule.unless ?? []) {
    const isExcepted = allOf(testsOf(exception, !admits));
    tests.push((subject, layer) => !isExcepted(subject, layer));
  }
  // Last, so that only what matches the rest is counted.
  if (rule.rateOver) tests.push(rateTest(new RateMeter(rule.rateOver)));
  return allOf(tests);
}

function allOf(tests: Test[]): Test {
  if (tests.length === 1) return tests[0]!;
  return (subject, layer) => {
    for (const test of tests) if (!test(subject, layer)) return false;
    return true;
  };
}

function testsOf(conditions: Conditions, admits: boolean): Test[] {
  const { sender, principal, trustAtLeast, origin, dialect, group } = conditions;
  const { content, sizeOver, reply, lispAddress, pattern: patterns } = conditions;
  const tests: Test[] = [];
  const add = (test: Test): void => void tests.push(test);
  const addWords = (names: string[] | undefined, readingsOf: (layer: Layer) => string[]): void => {
    if (!names) return;
    const fits = nameMatcher(names);
    const fit = admits ? allReadingsMatcher(names) : (words: string[]) => words.some(fits);
    add((_, layer) => fit(readingsOf(layer)));
  };

  if (sender) {
    const fits = nameMatcher(sender);
    add((subject, layer) => fits(subject.sender) || (!admits && layer.claimedSenders.some(fits)));
  }
  if (principal) {
    // Principals that differ in case are different people.
    const globs = principal.map(wildcardTest);
    add(({ mail }) =>
      globs.some((fits) => mail.origin.verified && fits(mail.origin.verified.principal)),
    );
  }
  if (trustAtLeast !== undefined)
    add(({ mail }) => (mail.origin.verified?.trustLevel ?? -1) >= trustAtLeast);
  if (origin) {
    const trusts = origin.map((trust) => `TRUST_${fold(trust)}`);
    add(({ mail }) => trusts.includes(mail.origin.trust));
  }
  if (dialect) {
    const fits = nameMatcher(dialect);
    add(({ mail }) => fits(fold(mail.origin.dialect || 'grpc')));
  }
  if (group) {
    const fits = nameMatcher(group);
    add(({ groups }) => groups.some(fits));
  }
  addWords(conditions.performative, ({ performatives }) => performatives);
  addWords(conditions.act, ({ acts }) => acts);
  addWords(conditions.ontology, ({ ontologies }) => ontologies);
  if (content) {
    const fits = (text: string): boolean => content.includes(text);
    add((_, { contents }) =>
      admits ? contents.length > 0 && contents.every(fits) : contents.some(fits),
    );
  }
  if (sizeOver !== undefined) add(({ bytes }) => bytes > sizeOver);
  if (reply !== undefined) add(({ isReply }, layer) => reply === (isReply && mayBeReply(layer)));
  if (lispAddress !== undefined) add((_, layer) => hasLispAddress(layer) === lispAddress);
  if (patterns)
    add((subject, layer) => {
      // A pattern sees only the first of two contents.
      if (layer.contents.length > 1) return !admits;
      const matched = subject.patternsOf(layer);
      return matched.length > 0 && patterns.some((pattern) => matched.includes(pattern));
    });
  return tests;
}

function mayBeReply({ performatives, depth }: Layer): boolean {
  return depth === 0 && !performatives.some((word) => DEMANDS.test(word));
}

function rateTest(meter: RateMeter): Test {
  return (subject) => {
    const { origin, acceptedAtMs } = subject.mail;
    const known = (subject.overRate ??= new Map());
    // Names that one caller makes up share its id.
    if (!known.has(meter))
      known.set(meter, meter.isOver(origin.verified?.nameId ?? subject.sender, acceptedAtMs));
    return known.get(meter) === true;
  };
}
