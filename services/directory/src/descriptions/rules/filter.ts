import { invalid, nameKey, overLimit, shown } from '@entente/contracts';
import type { Condition, Description, Query } from '@entente/contracts';
import { unifies, type KqmlMessage } from '@entente/kqml';
import type { ReadLimits } from '../read-limits.js';
import { checkAttributeName, readMessage } from './checks.js';
import type { Limits } from './entry.js';
import { ATTRIBUTE_PREFIX, capabilityProbes, FIELDS, SKILL_FIELD } from './terms.js';
import { templateOf, termOf, type Probe } from './terms.js';

const MAX_CONDITIONS = 16;

/** A query that has been checked, with what the index can do for it. */
export class Filter {
  /** A match is found by at least one probe of each list. */
  readonly probes: Probe[][] = [];
  /** The key of every match's name starts with this. */
  namePrefix = '';
  /** The key of the only name that can match, if there is just one. */
  name: string | undefined;
  readonly #tests: ((description: Description) => boolean)[] = [];
  #capability: KqmlMessage | undefined;

  static of(query: Partial<Query> | null | undefined, limits: Limits): Filter {
    const { conditions = [], capability = '', online } = query ?? {};
    if (conditions.length > MAX_CONDITIONS)
      throw invalid(`a query may have ${MAX_CONDITIONS} conditions`);
    if (Buffer.byteLength(JSON.stringify(query ?? {})) > limits.maxDescriptionSize)
      throw overLimit(
        `a query may hold ${limits.maxDescriptionSize} bytes (--max-description-size)`,
      );
    const filter = new Filter();
    for (const condition of conditions) filter.#addCondition(condition);
    if (typeof online === 'boolean') {
      filter.#tests.push((description) => description.online === online);
      filter.probes.push([{ term: termOf('online', String(online)), isPrefix: false }]);
    }
    return capability
      ? filter.withCapability(readMessage('the capability', capability, limits.maxKqmlDepth))
      : filter;
  }

  withCapability(message: KqmlMessage): this {
    this.#capability = message;
    this.probes.push(capabilityProbes(message));
    return this;
  }

  withTerm(term: string): this {
    this.probes.push([{ term, isPrefix: false }]);
    return this;
  }

  /** It lets other work in meanwhile, as one entry can have a thousand templates to unify. */
  async matches(description: Description | undefined, limits: ReadLimits): Promise<boolean> {
    if (limits.isSliceOver()) await limits.nextSlice();
    if (!description || !this.#tests.every((test) => test(description))) return false;
    if (!this.#capability) return true;
    for (const text of description.advertisements) {
      if (limits.isSliceOver()) await limits.nextSlice();
      if (unifies(templateOf(text), this.#capability)) return true;
    }
    return false;
  }

  #addCondition({ field = '', equals, prefix, present }: Partial<Condition>): void {
    const read = readerOf(field);
    const text = equals ?? prefix;
    if (typeof text !== 'string') return this.#addPresence(field, read, present);
    if (field === SKILL_FIELD) return this.#addSkill(nameKey(text), typeof equals !== 'string');
    const wanted = field === 'name' ? nameKey(text) : text;
    const isPrefix = typeof equals !== 'string';
    this.#tests.push((description) =>
      isPrefix ? (read(description)?.startsWith(wanted) ?? false) : read(description) === wanted,
    );
    if (field === 'name') {
      const key = wanted.replaceAll('\0', '\x01');
      if (!isPrefix) this.name = key;
      if (key.length > this.namePrefix.length) this.namePrefix = key;
    } else if (wanted !== '' || field.startsWith(ATTRIBUTE_PREFIX))
      this.probes.push([{ term: termOf(field, wanted), isPrefix }]);
  }

  #addSkill(key: string, isPrefix: boolean): void {
    this.#tests.push(({ skills }) =>
      skills.some(({ name }) => (isPrefix ? nameKey(name).startsWith(key) : nameKey(name) === key)),
    );
    this.probes.push([{ term: termOf(SKILL_FIELD, key), isPrefix }]);
  }

  #addPresence(field: string, read: Reader, present: boolean | undefined): void {
    if (typeof present !== 'boolean')
      throw invalid(`the condition on ${shown(field)} needs one of equals, prefix and present`);
    const isAttribute = field.startsWith(ATTRIBUTE_PREFIX);
    this.#tests.push(
      (description) => (read(description) !== (isAttribute ? undefined : '')) === present,
    );
    if (present && field !== 'name')
      this.probes.push([
        { term: isAttribute ? termOf(field) : termOf(field, ''), isPrefix: !isAttribute },
      ]);
  }
}

type Reader = (description: Description) => string | undefined;

function readerOf(field: string): Reader {
  if (field === 'name') return ({ name }) => nameKey(name);
  if (field === SKILL_FIELD) return ({ skills }) => skills[0]?.name ?? '';
  if (field.startsWith(ATTRIBUTE_PREFIX)) {
    const name = field.slice(ATTRIBUTE_PREFIX.length);
    checkAttributeName(name);
    return ({ attributes }) => (Object.hasOwn(attributes, name) ? attributes[name] : undefined);
  }
  const read = FIELDS.get(field);
  if (read) return read;
  throw invalid(
    `there is no field ${shown(field)}; use name, ${[...FIELDS.keys()].join(', ')}, ${SKILL_FIELD} or ${ATTRIBUTE_PREFIX}NAME`,
  );
}
