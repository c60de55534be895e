import {
  checkName,
  denied,
  failedPrecondition,
  invalid,
  isAnonymousName,
  nameKey,
  shown,
  StatusError,
  type CallContext,
} from '@entente/contracts';
import type { StateOwner } from './sql/agent-states.js';

/** These two are those of a CASA file, so that every node can go into one and come out of one. */
const MAX_NODE_NAME_UNITS = 32_767;
const RESERVED_NAMES = ['_*index', '_*free block list', '_*properties'];

export function ownerOf(agent: string, { caller }: CallContext): StateOwner {
  if (isAnonymousName(agent))
    throw failedPrecondition(
      'an agent with a made-up name has no saved state; give it a name of its own',
    );
  if (!caller) {
    checkName('the agent', agent);
    return { agent: nameKey(agent), id: '', serial: 0 };
  }
  if (!caller.name || nameKey(agent || caller.name) !== nameKey(caller.name))
    throw denied(
      `the saved state of ${agent ? shown(agent) : 'an agent'} is only for the holder of that name`,
    );
  return { agent: nameKey(caller.name), id: caller.id, serial: caller.serial };
}

export function checkNodeName(name: string): void {
  if (name.length > MAX_NODE_NAME_UNITS)
    throw invalid(`the node name ${shown(name)} is longer than ${MAX_NODE_NAME_UNITS} characters`);
  if (RESERVED_NAMES.includes(name)) throw invalid(`the node name ${shown(name)} is reserved`);
}

export function checkVersion(what: string, expected: number | undefined, actual = 0): void {
  if (expected === undefined || expected === actual) return;
  throw new StatusError('ABORTED', `${what} has version ${actual}, not the expected ${expected}`);
}
