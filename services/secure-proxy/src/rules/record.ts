import { randomBytes } from 'node:crypto';
import { NO_RULES, type RuleSet } from './rule-set.js';

/** Mail that waits for an agent still verifies after this many rotations. */
const EARLIER_KEYS_KEPT = 15;

export interface SigningKey {
  id: string;
  /** In Base64. */
  secret: string;
}

/** How one name is protected. It is stored as JSON, so a change here is a migration. */
export interface ProtectionRecord {
  name: string;
  revision: number;
  /** The id of the verifiable name that it ends with, or empty. */
  ownerId: string;
  rules: string;
  ruleCount: number;
  isDryRun: boolean;
  /** In Base64, or empty. */
  casaKey: string;
  /** The one that signs comes first. */
  keys: SigningKey[];
  keyMadeMs: number;
  changedMs: number;
  /** Its end has been asked for, so the transport is believed if it says that it has come. */
  isEnding?: boolean;
}

export function newRecord(name: string, nowMs: number): ProtectionRecord {
  return {
    name,
    revision: 0,
    ownerId: '',
    rules: '',
    ruleCount: 0,
    isDryRun: false,
    casaKey: '',
    keys: [newKey()],
    keyMadeMs: nowMs,
    changedMs: nowMs,
  };
}

export function withNewKey(
  record: ProtectionRecord,
  nowMs: number,
  discardsEarlier = false,
): ProtectionRecord {
  const earlier = discardsEarlier ? [] : record.keys.slice(0, EARLIER_KEYS_KEPT);
  return { ...record, keys: [newKey(), ...earlier], keyMadeMs: nowMs };
}

function newKey(): SigningKey {
  return { id: randomBytes(4).toString('hex'), secret: randomBytes(32).toString('base64') };
}

/** The YAML reader and the checker take long to load, and most starts need neither. */
export async function loadRules(text: string): Promise<RuleSet> {
  return text === '' ? NO_RULES : (await import('./rules-file.js')).readRules(text);
}
