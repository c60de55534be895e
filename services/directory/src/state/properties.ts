import { checkName, invalid, overLimit, shown } from '@entente/contracts';
import type { PropertyChange, PropertyValue, StateProperty } from '@entente/contracts';
import { checkVersion } from './checks.js';
import { charge, type StateCommit } from './agent-state.js';
import { loadProperties, saveProperties } from './sql/nodes.js';

/** They are stored, and sent, as one. */
const MAX_PROPERTIES_BYTES = 1024 * 1024;

const KINDS = [
  'booleanValue',
  'stringValue',
  'intValue',
  'longValue',
  'floatValue',
  'doubleValue',
] as const;

/** Part of the format. The value is text, since JSON has no NaN, infinity or -0. */
type Stored = [key: string, kind: (typeof KINDS)[number], text: string, version: number];

export function parseProperties(json: string): StateProperty[] {
  return parseStored(json).map(([key, kind, text, version]) => {
    const isText = kind === 'stringValue' || kind === 'longValue';
    const value = isText ? text : kind === 'booleanValue' ? text === 'true' : Number(text);
    return { key, value: { [kind]: value }, version };
  });
}

export async function changeProperties(
  change: StateCommit,
  changes: readonly PropertyChange[],
): Promise<{ version: number }> {
  const { transaction, state } = change;
  const before = await loadProperties(transaction, state.id);
  const properties = new Map(parseStored(before).map((stored) => [stored[0], stored]));
  for (const { key, expectedVersion } of changes) {
    checkName("a property's key", key);
    checkVersion(`the property ${shown(key)}`, expectedVersion, properties.get(key)?.[3]);
  }
  const version = ++state.version;
  for (const { key, value } of changes) {
    if (value) properties.set(key, toStored(key, value, version));
    else properties.delete(key);
  }
  const after = properties.size === 0 ? '' : JSON.stringify([...properties.values()]);
  if (Buffer.byteLength(after) > Math.max(MAX_PROPERTIES_BYTES, Buffer.byteLength(before)))
    throw overLimit(
      `an agent's properties may hold ${MAX_PROPERTIES_BYTES} bytes in all; keep large values in nodes`,
    );
  charge(change, Buffer.byteLength(after) - Buffer.byteLength(before));
  await saveProperties(transaction, state.id, after);
  return { version };
}

export function parseStored(json: string): Stored[] {
  return json === '' ? [] : (JSON.parse(json) as Stored[]);
}

function toStored(key: string, value: PropertyValue, version: number): Stored {
  const kind = KINDS.find((one) => value[one] !== undefined);
  if (!kind) throw invalid(`the value of the property ${shown(key)} has no type`);
  const text = Object.is(value[kind], -0) ? '-0' : String(value[kind]);
  if (kind !== 'longValue') return [key, kind, text, version];
  if (!/^-?\d{1,19}$/.test(text) || BigInt.asIntN(64, BigInt(text)) !== BigInt(text))
    throw invalid(`the property ${shown(key)} is a long, and ${shown(text)} is no 64-bit integer`);
  return [key, kind, String(BigInt(text)), version];
}
