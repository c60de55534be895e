import type { Expression } from './expression.js';
import type { KqmlMessage } from './message.js';
import { probesOf, type Pattern } from './pattern.js';
import { MESSAGE_SLOT, elementAt, isSenderPlace, keyedElements } from './pattern-probe.js';
import { traitsOf } from './pattern-probe.js';
import type { MatchContext, Place, Probe, Trait } from './pattern-probe.js';

/** With more keywords than this to try, it is cheaper to go through the message's own. */
const MAX_KEYWORDS_TRIED = 4;

interface Entry<T> {
  readonly value: T;
  readonly order: number;
  readonly probes: readonly Probe[] | undefined;
}

/** Stands for the patterns that begin with one series of probes. */
interface Node<T> {
  /** The slot that the last of those probes fills. */
  readonly slot: number;
  readonly forks: Fork<T>[];
  /** The patterns that have no further probe. */
  entries?: Set<Entry<T>>;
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
 * Patterns share their probes in a discrimination tree. A message follows only the branches that
 * its own elements name, so patterns that differ from it in any word cost it nothing more.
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
    const entry: Entry<T> = { value, order: this.#added++, probes: probesOf(pattern) };
    this.#entries.set(value, entry);
    if (entry.probes === undefined) return;
    const leaf = entry.probes.reduce(childOf<T>, this.#root);
    (leaf.entries ??= new Set()).add(entry);
  }

  delete(value: T): void {
    const entry = this.#entries.get(value);
    this.#entries.delete(value);
    if (entry?.probes === undefined) return;
    let node = this.#root;
    const trail = entry.probes.map((probe, slot) => {
      const parent = node;
      node = childOf(parent, probe, slot);
      return { parent, probe };
    });
    node.entries?.delete(entry);
    // Subscribers come and go, so branches that lead nowhere must not pile up.
    for (const { parent, probe } of trail.reverse()) {
      if (node.forks.length > 0 || node.entries?.size) break;
      removeChild(parent, probe);
      node = parent;
    }
  }

  /** The values of the matching patterns, in the order they were added. */
  match(message: KqmlMessage, context?: MatchContext): T[] {
    const { elements } = message;
    const found: Entry<T>[] = [];
    const slots: Expression[] = [];
    // Depth first, so that the slots up to a node's own still hold what was found on the way to it.
    const waiting: [Node<T>, Expression][] = [[this.#root, elements]];
    for (let next = waiting.pop(); next !== undefined; next = waiting.pop()) {
      const node = next[0];
      slots[node.slot] = next[1];
      node.entries?.forEach((entry) => found.push(entry));
      for (const fork of node.forks) {
        forEachPlace(fork, slots[fork.slot] as Expression, (place, element, children) => {
          const isSender = fork.slot === MESSAGE_SLOT && isSenderPlace(elements, place);
          for (const trait of traitsOf(element, isSender ? context : undefined)) {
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
  if (fork.isKeyed && fork.places.size > MAX_KEYWORDS_TRIED) {
    for (const [place, element] of keyedElements(parent as readonly Expression[], fork.keysFrom)) {
      const children = fork.places.get(place);
      if (children !== undefined) visit(place, element, children);
    }
    return;
  }
  for (const [place, children] of fork.places) {
    const element = elementAt(parent, fork.keysFrom, place);
    if (element !== undefined) visit(place, element, children);
  }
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
