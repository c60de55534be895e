// A legacy agent believes whatever cites its label. So in secure mode, the transport stores who got
// each of its questions, in the question's own commit, and lets only those answer.
import {
  comesFrom,
  FACILITATOR,
  hashOf,
  hasPerformative,
  isCancellation,
  isPlatformName,
  LINK_DIALECT,
  nameKey,
  untagged,
  type Envelope,
  type Origin,
} from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import type { AgentRoute, InboxRoute } from '../log/route.js';
import { readAnswerers, saveAnswerers } from '../log/sql/answerers.js';
import { questionsIn, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';

/** Legacy agents prove no name and pass questions on in ways of their own, so they count as one. */
const LEGACY = 'legacy';
/** No answerer, but the mark of a label that was sent to an agent which is not a legacy one. */
const GUARDED = 'guarded';
/** Stands for every asker, since a subscriber or a group's member may overhear another's answer. */
const ANY_ASKER = 0;
const KEY_LENGTH = 27;

interface Label {
  asker: AgentRoute | undefined;
  label: string;
}

/** Who may answer under which label, as one commit sees and changes it. */
export class Answerers {
  /** By key: the agent that it counts against. */
  readonly #used = new Map<string, number>();

  /** @param routed The messages that are to be judged. Any other passes. */
  static async load(commit: Commit<Routes>, routed: readonly Destinations[]): Promise<Answerers> {
    const { routes, transaction } = commit;
    const judged = new Map<Destinations, Label[]>();
    const keys = new Set<string>();
    for (const found of routed) {
      const { envelope, origin } = found.submission;
      const asked = labelsAsked(routes, envelope, origin);
      const cited = citesLabel(envelope)
        ? found.inboxes.map((inbox) => routes.ownerOf(inbox)).filter(isLegacy)
        : [];
      if (asked.length === 0 && cited.length === 0) continue;
      judged.set(found, asked);
      const passedOn = asked.filter((one) => !isOwn(one, origin));
      const labels = [...passedOn, ...cited.map((asker) => ({ asker, label: envelope.inReplyTo }))];
      for (const { asker, label } of labels) {
        for (const answerer of [GUARDED, ...answerersOf(origin, envelope.sender)])
          keys.add(keyOf(asker?.id ?? ANY_ASKER, label, answerer));
        if (mayBeOverheard(found)) keys.add(keyOf(ANY_ASKER, label, senderOf(origin)));
      }
    }
    return new Answerers(commit, judged, await readAnswerers(transaction, [...keys]));
  }

  private constructor(
    private readonly commit: Commit<Routes>,
    private readonly judged: Map<Destinations, Label[]>,
    private readonly stored: Set<string>,
  ) {}

  /** Notes who gets the message if it asks, and marks the inboxes for which it is a false answer. */
  judge(found: Destinations): Destinations {
    const asked = this.judged.get(found);
    if (!asked) return found;
    const unasked = citesLabel(found.submission.envelope)
      ? found.inboxes.filter((inbox) => !this.#admits(inbox, found))
      : [];
    for (const one of asked) this.#noteReceivers(one, found);
    return unasked.length > 0 ? { ...found, unasked: new Set(unasked) } : found;
  }

  save(): void {
    saveAnswerers(this.commit.transaction, this.#used, this.commit.nowMs);
  }

  #admits(inbox: InboxRoute, found: Destinations): boolean {
    const { envelope, origin } = found.submission;
    const asker = this.commit.routes.ownerOf(inbox);
    const label = envelope.inReplyTo;
    if (!isLegacy(asker) || isPlatform(origin)) return true;
    if (this.#wasAsked(asker.id, label, answerersOf(origin, envelope.sender))) return true;
    if (this.#has(asker.id, label, GUARDED)) return false;
    // An answer to no known question is refused too, or one could be slipped in just ahead of it.
    return (
      senderOf(origin) === LEGACY ||
      isPlatformName(envelope.sender) ||
      citesOwnLabel(envelope) ||
      (mayBeOverheard(found) && this.#has(ANY_ASKER, label, senderOf(origin)))
    );
  }

  #noteReceivers(question: Label, found: Destinations): void {
    const { envelope, origin } = found.submission;
    const { asker, label } = question;
    const id = asker?.id ?? ANY_ASKER;
    const isEntitled = isOwn(question, origin) || this.#wasAsked(id, label, answerersOf(origin));
    // A legacy agent may ask in another's name, but cannot take over or prepare for its question.
    if (!isEntitled && (senderOf(origin) !== LEGACY || this.#has(id, label, GUARDED))) return;
    const receivers = new Set(
      found.inboxes.map((inbox) =>
        inbox.spec.claimsLabel
          ? holder(envelope.receiver)
          : receiverOf(this.commit.routes.ownerOf(inbox)),
      ),
    );
    const reachesLegacy = receivers.delete(LEGACY);
    for (const receiver of receivers) {
      this.#keep(ANY_ASKER, label, receiver);
      this.#keep(id, label, receiver);
    }
    if (!isEntitled || !asker) return;
    if (receivers.size > 0) this.#keep(id, label, GUARDED);
    // Most traffic is among legacy agents, and it must not push the rows that matter out.
    if (reachesLegacy) this.#keep(id, label, LEGACY, receivers.size > 0 ? id : ANY_ASKER);
  }

  /** A label lives on while it is answered. */
  #wasAsked(id: number, label: string, answerers: string[]): boolean {
    const answerer = answerers.find((one) => this.#has(id, label, one));
    if (answerer === undefined) return false;
    const isGuarded = this.#has(id, label, GUARDED);
    if (isGuarded) this.#keep(id, label, GUARDED);
    if (isGuarded || answerer !== LEGACY) this.#keep(id, label, answerer);
    return true;
  }

  #has(askerId: number, label: string, answerer: string): boolean {
    const key = keyOf(askerId, label, answerer);
    return this.stored.has(key) || this.#used.has(key);
  }

  #keep(askerId: number, label: string, answerer: string, countedAgainst = askerId): void {
    this.#used.set(keyOf(askerId, label, answerer), countedAgainst);
  }
}

/** The legacy agents' labels that the message asks under. One with no name has no `asker`. */
function labelsAsked(routes: Routes, envelope: Envelope, origin: Origin): Label[] {
  const labels: Label[] = [];
  for (const question of questionsIn(envelope)) {
    if (isPlatformName(question.sender)) continue;
    const asker = routes.agent(question.sender) ?? routes.agent(origin.agent);
    if (asker ? isLegacy(asker) : senderOf(origin) === LEGACY)
      labels.push({ asker, label: question.replyWith });
  }
  return labels;
}

function isOwn({ asker }: Label, origin: Origin): boolean {
  return !asker || comesFrom(origin, asker.name);
}

function isLegacy({ spec }: AgentRoute): boolean {
  return spec.dialect !== '' && spec.dialect !== LINK_DIALECT;
}

/** Only a service can send with neither a credential nor a dialect. */
function isPlatform({ verified, dialect }: Origin): boolean {
  return !verified && dialect === '';
}

function citesLabel({ inReplyTo }: Envelope): boolean {
  return inReplyTo !== '' && nameKey(inReplyTo) !== 'NIL';
}

function citesOwnLabel(envelope: Envelope): boolean {
  return isCancellation(envelope) || hasPerformative(envelope, 'next', 'rest');
}

function mayBeOverheard({ addressing }: Destinations): boolean {
  return addressing !== 'ADDRESSING_DIRECT';
}

function answerersOf(origin: Origin, sender = ''): string[] {
  const answerers = [senderOf(origin)];
  // Only its name is known of one whose mail a service took, or that nobody owned yet.
  if (origin.verified) answerers.push(holder(origin.agent));
  // What the facilitator passes back has the origin of the provider, which it has checked.
  if (isPlatformName(sender)) answerers.push(holder(FACILITATOR));
  return answerers;
}

function senderOf({ agent, dialect, verified }: Origin): string {
  return verified || dialect === '' || dialect === LINK_DIALECT
    ? holder(agent, verified?.nameId)
    : LEGACY;
}

function receiverOf(agent: AgentRoute): string {
  return isLegacy(agent) ? LEGACY : holder(agent.name, agent.owner);
}

/** A name's next holder was not asked. */
function holder(name: string, nameId = ''): string {
  return `${nameKey(name)}\n${nameId}`;
}

/** A label that is no plain word has a tag in an envelope, but none inside a wrapper. */
function keyOf(askerId: number, label: string, answerer: string): string {
  const parts = [askerId, nameKey(untagged(label) ?? label), answerer];
  return hashOf(JSON.stringify(parts)).slice(0, KEY_LENGTH);
}
