import { createHash, randomBytes } from 'node:crypto';
import { ANONYMOUS_PREFIX } from './agent-names.js';

const WITH_MAKER = /^(anon-[\da-f]{16})\.([\da-f]{24})$/i;

/**
 * Mail for a made-up name may come after its agent has gone. In secure mode the name therefore
 * carries its maker's mark, which keeps anyone else from registering it next.
 */
export function madeUpName(makerId?: string): string {
  const name = ANONYMOUS_PREFIX + randomBytes(8).toString('hex');
  return makerId ? `${name}.${markOf(name, makerId)}` : name;
}

export function isMadeUpByAnother(name: string, callerId: string): boolean {
  const [, start, mark] = WITH_MAKER.exec(name.toUpperCase().toLowerCase()) ?? [];
  return start !== undefined && mark !== markOf(start, callerId);
}

function markOf(name: string, makerId: string): string {
  return createHash('sha256').update(`${name} ${makerId}`).digest('hex').slice(0, 24);
}
