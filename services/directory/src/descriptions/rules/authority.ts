import { denied, isAdmin, shown, type Caller } from '@entente/contracts';
import type { Entry } from './entry.js';

// In open mode there is no caller, and everything is allowed.

export function isOwner(caller: Caller, { owner }: Pick<Entry, 'owner'>): boolean {
  const { holder, permissions } = caller.delegation ?? {};
  if (!owner) return false;
  return owner.id === caller.id || (owner.id === holder?.id && permissions!.includes('manage'));
}

export function checkIsOwner(caller: Caller | undefined, entry: Entry): void {
  if (caller && !isOwner(caller, entry))
    throw denied(`only ${shown(entry.description.name)} itself can say that it is there`);
}

export function checkMayChange(caller: Caller | undefined, entry: Entry): void {
  if (caller && !isAdmin(caller) && !isOwner(caller, entry))
    throw denied(
      `only ${shown(entry.description.name)} itself or an administrator changes its entry`,
    );
}

/**
 * Level 0 is what a principal gets when nothing is said of it, so it gives no authority over others.
 * Legacy agents are at that level.
 */
export function checkMayControl(caller: Caller | undefined, entry: Entry): void {
  if (!caller || isAdmin(caller) || isOwner(caller, entry)) return;
  const name = shown(entry.description.name);
  const level = entry.owner ? entry.owner.trustLevel : 0;
  if (level === undefined) throw denied(`only its maker or an administrator controls ${name}`);
  const needed = Math.max(level, 1);
  if (caller.trustLevel < needed)
    throw denied(
      `controlling ${name} takes trust level ${needed}, and the caller has ${caller.trustLevel}`,
    );
}
