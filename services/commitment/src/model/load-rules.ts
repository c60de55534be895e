import { readFile } from 'node:fs/promises';
import { messageOf } from '@entente/contracts';
import type { ConversationRules } from './conversation-rules.js';
import { Conversations } from './conversations.js';
import { STANDARD_RULES } from './standard-rules.js';

/** The standard rules, extended by a file if one is given. Rejects with the place of each fault. */
export async function loadRules(file?: string): Promise<ConversationRules> {
  if (!file) return new Conversations(STANDARD_RULES);
  const text = await readFile(file, 'utf8').catch((cause: unknown) => {
    throw new Error(`cannot read the rules file ${file}: ${messageOf(cause)}`, { cause });
  });
  // The YAML reader and the checker take long to load, and most starts need neither.
  const { withRulesFile } = await import('./rules-file.js');
  return new Conversations(withRulesFile(STANDARD_RULES, file, text));
}
