import { MAIN_INBOX, overLimit } from '@entente/contracts';
import type { Description, IssuedCommand, ModifyDescriptionRequest } from '@entente/contracts';
import { checkAttributeName, readMessage } from './checks.js';
import { checkSkills } from './skills.js';

const MAX_ATTRIBUTES = 256;
const MAX_ADVERTISEMENTS = 1000;

/** Whose a name is, in secure mode. */
export interface Owner {
  id: string;
  /** Of two holders of one name, the later has the higher. */
  serial: number;
  /** Unknown for an anonymous agent that has not described itself. */
  trustLevel?: number | undefined;
}

/** Stored as JSON, so a change here is a migration. Entries are replaced, never changed. */
export interface Entry {
  description: Description;
  /** The position of its last event. */
  revision: number;
  owner?: Owner | undefined;
  /** It has not registered itself, so it is there, online and gone as its mailbox is. */
  followsMailbox: boolean;
  /** The id that the transport last had for it. */
  mailboxId?: string | undefined;
}

/** One process's time as an agent. It may outlive the entry, so that it learns of its end. */
export interface Run {
  id: string;
  untilMs: number;
  /** When `untilMs` was worked out, which shows a clock that was ahead then. */
  setMs: number;
  commands: IssuedCommand[];
  isDeregistered: boolean;
  /** Of its latest stream of commands. It is empty once the caller has hung up on that. */
  streamId?: string;
}

/** The size of what an agent says of itself, without what the platform adds. */
export function givenBytes({ description }: Entry): number {
  const added = {
    online: 0,
    status: 0,
    dialect: 0,
    locators: 0,
    verified: 0,
    publicKey: 0,
    updatedAtMs: 0,
  };
  return Buffer.byteLength(JSON.stringify({ ...description, ...added }));
}

export const TEXT_FIELDS = [
  'displayName',
  'type',
  'vendor',
  'version',
  'summary',
  'autonomy',
  'publicKey',
] as const;

export function newEntry(name: string, owner?: Owner): Entry {
  const description: Description = {
    name,
    displayName: '',
    type: '',
    vendor: '',
    version: '',
    summary: '',
    autonomy: '',
    movable: false,
    publicKey: '',
    advertisements: [],
    attributes: {},
    skills: [],
    status: 'AGENT_STATUS_ACTIVE',
    online: false,
    updatedAtMs: 0,
    verified: false,
    dialect: '',
    locators: [{ inbox: MAIN_INBOX, protocol: 'grpc' }],
    via: [],
  };
  return { description, revision: 0, owner, followsMailbox: true };
}

export function described(entry: Entry, changes: Partial<Description>): Entry {
  return { ...entry, description: { ...entry.description, ...changes } };
}

export function isSuspended(description: Description | undefined): boolean {
  return description?.status === 'AGENT_STATUS_SUSPENDED';
}

export type Modification = Partial<Omit<ModifyDescriptionRequest, 'name'>>;

/** What replaces all that an agent has said of itself, its advertisements aside. */
export function replacement(old: Description, given: Partial<Description>): Modification {
  return {
    ...Object.fromEntries(TEXT_FIELDS.map((field) => [field, given[field] ?? ''])),
    movable: given.movable ?? false,
    removeAttributes: Object.keys(old.attributes),
    setAttributes: given.attributes ?? {},
    addAdvertisements: given.advertisements ?? [],
    skills: { skills: given.skills ?? [] },
  };
}

export interface Limits {
  maxDescriptionSize: number;
  maxKqmlDepth: number;
}

/** Removals come before additions. */
export function modified(entry: Entry, changes: Modification, limits: Limits): Entry {
  const old = entry.description;
  checkSize(changes, 2 * limits.maxDescriptionSize, limits);
  const description = { ...old, movable: changes.movable ?? old.movable };
  for (const field of TEXT_FIELDS) description[field] = changes[field] ?? old[field];
  if (old.verified) description.publicKey = old.publicKey;

  const attributes = new Map(Object.entries(old.attributes));
  for (const name of changes.removeAttributes ?? []) attributes.delete(name);
  for (const [name, value] of Object.entries(changes.setAttributes ?? {})) {
    checkAttributeName(name);
    attributes.set(name, value);
  }
  if (attributes.size > MAX_ATTRIBUTES)
    throw overLimit(`a description may have ${MAX_ATTRIBUTES} attributes`);
  description.attributes = Object.fromEntries([...attributes].sort(([a], [b]) => (a < b ? -1 : 1)));

  const printed = (text: string): string =>
    readMessage('the advertisement', text, limits.maxKqmlDepth).toString();
  const advertisements = new Map(old.advertisements.map((text) => [templateKey(text), text]));
  for (const text of changes.removeAdvertisements ?? [])
    advertisements.delete(templateKey(printed(text)));
  for (const text of (changes.addAdvertisements ?? []).map(printed))
    if (!advertisements.has(templateKey(text))) advertisements.set(templateKey(text), text);
  if (advertisements.size > MAX_ADVERTISEMENTS)
    throw overLimit(`a description may have ${MAX_ADVERTISEMENTS} advertisements`);
  description.advertisements = [...advertisements.values()];

  if (changes.skills) description.skills = checkSkills(changes.skills.skills ?? []);

  // What is over a limit that has been lowered can still be cut down.
  checkSize(description, Math.max(limits.maxDescriptionSize, sizeOf(old)), limits);
  return { ...entry, description };
}

/** A printed template with its words in upper case, since only strings are compared with case. */
function templateKey(text: string): string {
  return text.replace(/"(?:[^"\\]|\\.)*"|[^"]+/gs, (part) =>
    part.startsWith('"') ? part : part.toUpperCase(),
  );
}

function sizeOf(value: object): number {
  return Buffer.byteLength(JSON.stringify(value));
}

function checkSize(value: object, maxBytes: number, { maxDescriptionSize }: Limits): void {
  if (sizeOf(value) > maxBytes)
    throw overLimit(`a description may hold ${maxDescriptionSize} bytes (--max-description-size)`);
}
