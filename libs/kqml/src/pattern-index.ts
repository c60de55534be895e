import type { Expression } from './expression.js';
import { keywordsIn } from './keywords.js';
import type { KqmlMessage } from './message.js';
import { compiledOf, type Compiled, type Pattern } from './pattern.js';
import {
  elementAt,
  MESSAGE_SLOT,
  Traits,
  type MatchContext,
  type Place,
  type Probe,
  type Trait,
} from './pattern-probe.js';

/** Up to this many keywords are tried one by one, however few the message has. */
const MAX_KEYWORDS_TRIED = 4;

interface Entry<T> {
  readonly value: T;
  readonly order: number;
  readonly pattern: Compiled | undefined;
  /** How many of its probes lead to the node that holds it. */
  depth: number;
}

/** Stands for the patterns that begin with one series of probes. */
interface Node<T> {
  /** The slot that the last of those probes fills. */
  readonly slot: number;
  readonly forks: Fork<T>[];
  /** The patterns whose first probes end here. */
  entries?: Set<Entry<T>>;
  /** The only pattern that has come this far. It goes deeper when another does. */
  lone?: Entry<T> | undefined;
}

/** The next probes that look in one slot in one way: by position, or by keyword from one start. */
interface Fork<T> {
  readonly slot: number;
  readonly keysFrom: number;
  readonly isKeyed: boolean;
  readonly places: Map<Place, Map<Trait, Node<T>>>;
}

/**
 * Finds the patterns that match a message without trying each one.
 *
 * Patterns share their first probes in a discrimination tree, which goes only as deep as it takes to
 * tell them apart. A message follows only the branches that its own elements name.
 */
export class PatternIndex<T> {
  readonly #root: Node<T> = { slot: MESSAGE_SLOT, forks: [] };
  readonly #entries = new Map<T, Entry<T>>();
  #added = 0;

  get size(): number {
    return this.#entries.size;
  }

  /** Does nothing if the value is in the index already. */
  add(pattern: Pattern, value: T): void {
    if (this.#entries.has(value)) return;
    const entry = { value, order: this.#added++, pattern: compiledOf(pattern), depth: 0 };
    this.#entries.set(value, entry);
    if (entry.pattern) insert(entry, this.#root);
  }

  delete(value: T): void {
    const entry = this.#entries.get(value);
    this.#entries.delete(value);
    if (!entry?.pattern) return;
    let node = this.#root;
    const trail = entry.pattern.firstProbes.slice(0, entry.depth).map((probe, slot) => {
      const parent = node;
      node = childOf(parent, probe, slot);
      return { parent, probe };
    });
    if (node.lone === entry) node.lone = undefined;
    else node.entries?.delete(entry);
    // Subscribers come and go, so branches that lead nowhere must not pile up.
    for (const { parent, probe } of trail.reverse()) {
      if (!isVacant(node)) break;
      removeChild(parent, probe);
      node = parent;
    }
  }

  /** The values of the matching patterns, in the order they were added. */
  match(message: KqmlMessage, context?: MatchContext): T[] {
    const { elements } = message;
    const traits = new Traits(elements, context);
    const found: Entry<T>[] = [];
    const consider = (entry: Entry<T>): void => {
      const { isShort, firstProbes } = entry.pattern!;
      const hasPassedAll = isShort && entry.depth === firstProbes.length;
      if (hasPassedAll || entry.pattern!.matches(traits)) found.push(entry);
    };
    const slots: Expression[] = [];
    // Depth first, so that the slots up to a node's own still hold what was found on the way to it.
    const waiting: [Node<T>, Expression][] = [[this.#root, elements]];
    for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
      const node = next[0];
      slots[node.slot] = next[1];
      node.entries?.forEach(consider);
      if (node.lone) consider(node.lone);
      for (const fork of node.forks) {
        forEachPlace(fork, slots[fork.slot] as Expression, (place, element, children) => {
          for (const trait of traits.of(element, fork.slot, place)) {
            const child = children.get(trait);
            if (child !== undefined) waiting.push([child, element]);
          }
        });
      }
    }
    return found.sort((a, b) => a.order - b.order).map((entry) => entry.value);
  }
}

/** Visits the places that both the fork and `parent` have. */
function forEachPlace<T>(
  fork: Fork<T>,
  parent: Expression,
  visit: (place: Place, element: Expression, children: Map<Trait, Node<T>>) => void,
): void {
  const list = parent as readonly Expression[];
  const hasFewer = fork.isKeyed && fork.places.size > Math.max(MAX_KEYWORDS_TRIED, list.length / 2);
  for (const place of hasFewer ? keywordsIn(list) : fork.places.keys()) {
    const children = fork.places.get(place);
    const element = children && elementAt(parent, fork.keysFrom, place);
    if (element !== undefined) visit(place, element, children!);
  }
}

/** Takes the entry down from this node, until it is alone or has no more first probes. */
function insert<T>(entry: Entry<T>, node: Node<T>): void {
  const { lone } = node;
  if (isVacant(node)) return void (node.lone = entry);
  node.lone = undefined;
  for (const one of lone ? [lone, entry] : [entry]) {
    const probe = one.pattern!.firstProbes[one.depth];
    if (probe) insert(one, childOf(node, probe, one.depth++));
    else (node.entries ??= new Set()).add(one);
  }
}

function isVacant<T>({ forks, entries, lone }: Node<T>): boolean {
  return forks.length === 0 && !entries?.size && !lone;
}

function forkFor<T>(node: Node<T>, { slot, keysFrom, place }: Probe): Fork<T> {
  const isKeyed = typeof place === 'string';
  let fork = node.forks.find(
    (other) => other.slot === slot && other.keysFrom === keysFrom && other.isKeyed === isKeyed,
  );
  if (fork === undefined) node.forks.push((fork = { slot, keysFrom, isKeyed, places: new Map() }));
  return fork;
}

/** Makes the child if it is missing. */
function childOf<T>(node: Node<T>, probe: Probe, slot: number): Node<T> {
  const { places } = forkFor(node, probe);
  const children = places.get(probe.place) ?? new Map<Trait, Node<T>>();
  const child = children.get(probe.trait) ?? { slot, forks: [] };
  places.set(probe.place, children.set(probe.trait, child));
  return child;
}

function removeChild<T>(node: Node<T>, probe: Probe): void {
  const fork = forkFor(node, probe);
  const children = fork.places.get(probe.place);
  children?.delete(probe.trait);
  if (children?.size === 0) fork.places.delete(probe.place);
  if (fork.places.size === 0) node.forks.splice(node.forks.indexOf(fork), 1);
}
