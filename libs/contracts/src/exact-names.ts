import { invalid, shown } from './checks.js';
import type { Transport } from './api.js';

const PATTERN_OR_LIST = /[*?,[\]{}]|^\s|\s$/;

/**
 * For a call that takes one name and needs no agent to have it, and so would do nothing with a
 * pattern or a list. An agent that really has such a name is let through.
 */
export async function checkIsNoPattern(transport: Transport, name: string): Promise<void> {
  if (!PATTERN_OR_LIST.test(name)) return;
  if ((await transport.listAgents({ names: [name] })).agents.length > 0) return;
  throw invalid(`no agent is named ${shown(name)}; give one exact name, not a pattern or a list`);
}
