import type { Pattern } from '@entente/kqml';
import type { Rate } from './rate.js';

export const STEPS = ['accept', 'deny', 'verify', 'authorise'] as const;
export type Step = (typeof STEPS)[number];

/** All that are given must hold. Within a list, one is enough. */
export interface Conditions {
  sender?: string[];
  principal?: string[];
  trustAtLeast?: number;
  origin?: ('verified' | 'asserted' | 'platform')[];
  dialect?: string[];
  group?: string[];
  performative?: string[];
  act?: string[];
  ontology?: string[];
  content?: string[];
  pattern?: Pattern[];
  sizeOver?: number;
  reply?: boolean;
  lispAddress?: boolean;
}

export interface Rule extends Conditions {
  name: string;
  /** 0 for a rule that is not from the agent's file. */
  line: number;
  unless?: Conditions[];
  rateOver?: Rate;
}

export interface AuthoriserSpec {
  address: string;
  timeout: number;
  tls: boolean;
  ca?: string | undefined;
}

export type RuleSet = Record<Step, Rule[]> & { authoriser?: AuthoriserSpec | undefined };

export const NO_RULES: RuleSet = { accept: [], deny: [], verify: [], authorise: [] };

/** It ends every agent's list of what is always denied. */
export const EXIT_RULE: Rule = { name: 'no-exit', line: 0, act: ['exit'] };

/** What `include: casa` adds to that list. */
export const CASA_RULES: Rule[] = [
  {
    name: 'casa-execute',
    line: 0,
    act: ['execute'],
    unless: [{ performative: ['request'], act: ['execute'], content: ['(agent.get-url)'] }],
  },
  { name: 'casa-method-call', line: 0, act: ['method_call'] },
  { name: 'casa-lisp-address', line: 0, lispAddress: true },
];

export function countRules(rules: RuleSet): number {
  return STEPS.reduce((count, step) => count + rules[step].length, 0);
}
