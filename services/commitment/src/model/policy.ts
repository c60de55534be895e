// The shape of the rules. Zod is slow to load, so only `rules-file.ts` imports more than types.
import { z } from 'zod';

/** Anything else could change the meaning of the subscription pattern that it is put in. */
const word = z
  .string()
  .regex(/^[a-z][\w-]{0,99}$/i, 'must be a letter, then up to 99 letters, digits, "-" or "_"')
  .toLowerCase();
const act = z.string().max(1000).toLowerCase();

/** A lone value stands for a list of one. */
function listOf<Item>(item: z.ZodType<Item>, min = 0): z.ZodType<Item[]> {
  const toList = (value: unknown): unknown =>
    value === undefined || Array.isArray(value) ? value : [value];
  return z.preprocess(toList, z.array(item).min(min));
}

/** Has `creates` or `ends`. Of each kind, the first policy that fits is the one that applies. */
const policy = z.strictObject({
  name: word,
  /** Which messages it is about. A performative stands for its subtypes too. */
  when: z.strictObject({
    performative: listOf(word, 1),
    except: listOf(word).optional(),
    /** The leading types of its act. */
    act: act.optional(),
    has: listOf(z.enum(['reply-with', 'act'])).optional(),
    /** Whether it came through the gateway. */
    legacy: z.boolean().optional(),
    /** It has just fulfilled a commitment that one of these policies made. */
    answers: listOf(word, 1).optional(),
  }),
  creates: listOf(
    z.strictObject({
      /** The other of the two is the creditor. */
      debtor: z.enum(['sender', 'receiver']),
      performative: word,
      /** Types and `ACT_VARIABLES`, with `|` between them. */
      act: act.optional(),
      persistent: z.boolean().optional(),
      action: z.string().min(1).max(200).optional(),
    }),
  ).optional(),
  ends: z
    .strictObject({
      /** Who must have sent the message. */
      by: z.enum(['debtor', 'creditor', 'platform']),
      /** The policies whose commitments it ends. By default, it ends any. */
      of: listOf(word).optional(),
      as: z.enum(['fulfilled', 'cancelled']),
    })
    .optional(),
});

/** Everything in it is in lower case, but for the names of actions. */
export const RULE_BOOK = z.strictObject({
  /** Each type with its parents. */
  types: z.record(word, listOf(word)).default({}),
  policies: z.array(policy).default([]),
});

export type RuleBook = z.output<typeof RULE_BOOK>;
export type Policy = z.output<typeof policy>;
export type Creation = NonNullable<Policy['creates']>[number];
export type Ending = NonNullable<Policy['ends']>;
