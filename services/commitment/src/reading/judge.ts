import { messageOf, nameKey, partitionOf, partitionOfPair } from '@entente/contracts';
import type { Delivery, GetWatermarkResponse, Mail } from '@entente/contracts';
import { messageIds } from '@entente/runtime';
import type { Draft } from '../commit/draft.js';
import type { CommitmentDeps } from '../deps.js';
import { andThen, designate, nextEventAtMs, observe } from '../model/index.js';
import { labelKey, passingIn, passOn, utteranceOf } from '../model/index.js';
import type { ReadingContext, Transition } from '../model/index.js';
import { hasRoomForQuestion, UNTRACKED } from '../rules/checks.js';
import { EVERY_PARTITION, interestKey, interestOf, sourceOf } from '../rules/entry.js';
import type { Entry, Source } from '../rules/entry.js';
import { isAfter, isBehind, moveTo, placeOf, stepBack, watermarkOf } from '../rules/progress.js';
import type { Place, Progress } from '../rules/progress.js';
import { isFuture } from '../rules/time.js';
import { readDue } from '../sql/entries.js';

type Deps = Pick<CommitmentDeps, 'isSecure' | 'log' | 'rules' | 'settings'>;

/** So that other work passes between the commits of a large sweep. */
export const FIRED_AT_ONCE = 1000;

/** Judges one partition's copies of traffic, within one transaction. */
export class Judge {
  readonly #progress: Progress;
  /** By their debtor's name key, this partition's commitments that have a message event. */
  readonly #observers = new Map<string, Entry[]>();

  constructor(
    private readonly deps: Deps,
    private readonly draft: Draft,
    private readonly partition: number,
  ) {
    this.#progress = draft.head.partitions[partition]!;
  }

  /** Returns how many it is done with. The rest must wait for other partitions. */
  async read(inboxId: number, deliveries: readonly Delivery[]): Promise<number> {
    const progress = this.#progress;
    const mails = deliveries.map(({ message }) => message as Mail);
    const keys = mails.map((mail) => this.deps.rules.keysFor(mail));
    const passings = mails.map(passingIn);
    const passedKeys = passings.flatMap((one) => (one ? questionKey(one) : []));
    await this.#load(mails, [...new Set([...keys.flat(), ...passedKeys])]);
    for (const [index, mail] of mails.entries()) {
      const place = placeOf(mail);
      if (!isAfter(place, progress.last, this.draft.nowMs)) continue;
      if (mail.acceptedAtMs < progress.watermarkMs) this.#stepBack(mail.acceptedAtMs);
      const nextPosition = deliveries[index]!.position;
      const missedCopies = mail.copy!.missedBefore;
      this.#moveTo({ inboxId, nextPosition, missedCopies, watermarkMs: mail.acceptedAtMs });
      const passing = passings[index];
      if (passing && !this.#follow(passing, mail, place)) return index;
      if (!(await this.#judge(mail, place, keys[index]!))) return index;
      progress.last = place;
      progress.position++;
    }
    return mails.length;
  }

  /** Call it only once all that is below the watermark's position has been judged. */
  pass(watermark: GetWatermarkResponse): void {
    const { nowMs } = this.draft;
    const { watermarkMs, position } = this.#progress;
    const toMs = watermark.watermarkMs;
    // It may have been taken before the clock went back.
    if (isFuture(toMs, nowMs) && watermark.nextPosition < position) return;
    const wentBack = isFuture(watermarkMs, Math.max(nowMs, toMs));
    if (wentBack) this.#stepBack(toMs);
    if (wentBack || toMs > watermarkMs || watermark.nextPosition > position)
      this.#moveTo(watermark);
  }

  /** Fires what the watermarks have passed, and says whether more is left. */
  async fireDue(): Promise<boolean> {
    const { draft, partition } = this;
    const reachedIn = (lane: number): number =>
      draft.notAhead(watermarkOf(draft.head.partitions, lane));
    const reached = { own: reachedIn(partition), shared: reachedIn(EVERY_PARTITION) };
    const due = draft.admit(await readDue(draft.transaction, partition, reached, FIRED_AT_ONCE));
    await draft.loadDependants(due);
    for (const entry of due) {
      draft.catchUp(entry);
      if (draft.hasUnfollowed) await draft.followUp();
    }
    return due.length >= FIRED_AT_ONCE;
  }

  #stepBack(toMs: number): void {
    stepBack(this.#progress, toMs);
    this.draft.head.retimedUpTo = 0;
  }

  #moveTo(to: Omit<GetWatermarkResponse, 'waiting'>): void {
    if (moveTo(this.#progress, to, this.draft.head.nextSerial))
      this.deps.log.warn(
        { partition: this.partition, missedCopies: to.missedCopies },
        'copies of traffic were missed, by a restore or an overflow (--max-mailbox-messages, --max-mailbox-size), so commitments that they could have settled will be cancelled rather than violated',
      );
  }

  async #judge(mail: Mail, place: Place, keys: string[]): Promise<boolean> {
    const { draft, partition } = this;
    const { head } = draft;
    const { envelope, origin, copy, acceptedAtMs } = mail;
    const only = partitionOf(envelope, origin, copy!.addressing, head.partitions.length);
    // A message that is in every partition speaks to what is in none, through the first to reach it.
    const isFirst = only === undefined && isAfter(place, head.lastOpen, draft.nowMs);
    const isHere = only === undefined || only === partition;
    const seesShared = isFirst || only === partition;
    const concerned = (isHere ? draft.under(keys) : []).filter(
      (entry) =>
        (entry.home === partition ||
          (entry.home === EVERY_PARTITION && seesShared) ||
          (entry.commitment.passedTo && only === partition)) &&
        isOlder(entry, place, draft.nowMs),
    );
    if (only === partition && concerned.some((entry) => this.#awaitsPassing(entry))) return false;
    const observers = this.#observersOf(mail, place);
    const all = observers.length > 0 ? [...concerned, ...observers] : concerned;
    for (const entry of all) draft.catchUp(entry, acceptedAtMs);
    if (draft.hasUnfollowed) await draft.followUp();
    // An event is overdue, and a partition that is behind may hold what would forestall it.
    const reachedMs = draft.notAhead(acceptedAtMs);
    if (all.some(({ commitment }) => (nextEventAtMs(commitment) ?? Infinity) < reachedMs))
      return false;

    if (isFirst) head.lastOpen = place;
    const changes = isHere ? this.#read(mail, concerned) : [];
    const source =
      observers.length > 0 || changes.some(({ happenings }) => happenings.length > 0)
        ? sourceOf(mail)
        : undefined;
    const home = isFirst ? EVERY_PARTITION : partition;
    for (const change of changes) {
      const entry = draft.get(change.commitment.serial);
      if (entry) this.#apply(entry, change, source);
      else if (seesShared || change.followsAnswer) {
        head.nextSerial = Math.max(head.nextSerial, change.commitment.serial + 1);
        draft.add(this.#ifRoom(change, acceptedAtMs), home, home, source);
      }
    }
    for (const entry of observers)
      draft.apply(entry, observe(entry.commitment, mail, !this.deps.isSecure), source);
    if (draft.hasUnfollowed) await draft.followUp();
    return true;
  }

  /**
   * Follows a question into a `forward`, unless it must wait. Only the partition of the asker and
   * the forwarder is sure to know whether that was asked, so those that the answer bears on wait for it.
   */
  #follow(passing: Mail, wrapper: Mail, place: Place): boolean {
    const { draft, partition } = this;
    const { partitions } = draft.head;
    const { envelope, origin, copy, acceptedAtMs } = passing;
    const askersWith = (agent: string): number =>
      partitionOfPair(envelope.sender, agent, partitions.length);
    const entries = draft
      .under([questionKey(passing)])
      .filter((entry) => isOlder(entry, place, draft.nowMs));
    if (partition !== askersWith(origin.agent)) {
      const isConcerned =
        copy!.addressing !== 'ADDRESSING_DIRECT' ||
        partition === askersWith(envelope.receiver) ||
        entries.some(({ home }) => home === partition || home === EVERY_PARTITION);
      return !isConcerned || !isBehind(partitions[askersWith(origin.agent)]!, place);
    }
    if (entries.some((entry) => this.#awaitsPassing(entry))) return false;
    const said = utteranceOf(passing, !this.deps.isSecure);
    for (const entry of entries) {
      draft.catchUp(entry, acceptedAtMs);
      this.#apply(
        entry,
        passOn(entry.commitment, said, this.#contextOf(passing)),
        sourceOf(wrapper),
      );
    }
    return true;
  }

  #apply(entry: Entry, change: Transition, source: Source | undefined): void {
    this.draft.apply(entry, change, source);
    // Its answer may now come in any partition, so its deadline waits for all.
    if (entry.commitment.passedTo)
      Object.assign(entry, { lane: EVERY_PARTITION, isReassigned: true });
  }

  /**
   * Whether it may be a question that was passed on, which some partition has yet to see. That one
   * may hold the first debtor's commitment, which the same answer ends.
   */
  #awaitsPassing({ commitment: { askedBy, createdAtMs, messageId } }: Entry): boolean {
    if (askedBy === undefined) return false;
    return this.draft.head.partitions.some((one) =>
      isBehind(one, [createdAtMs, Number(messageId)]),
    );
  }

  /** The question has been delivered, so all that can be refused is to keep it outstanding. */
  #ifRoom(created: Transition, atMs: number): Transition {
    if (hasRoomForQuestion(this.draft.head.bytes, this.deps.settings)) return created;
    return andThen(created, (one) => designate(one, 'cancelled', atMs, UNTRACKED));
  }

  #contextOf({ envelope, origin, copy }: Mail): ReadingContext {
    const { addressing, receiverId } = copy!;
    let serial = this.draft.head.nextSerial;
    return {
      nextSerial: () => serial++,
      defaultDeadlineMs: this.deps.settings.commitmentTimeout,
      isOpenMode: !this.deps.isSecure,
      isGroup: () => addressing !== 'ADDRESSING_DIRECT',
      verifiedIdOf(name) {
        if (nameKey(name) === nameKey(envelope.receiver) && receiverId) return receiverId;
        return nameKey(name) === nameKey(origin.agent) ? origin.verified?.nameId : undefined;
      },
    };
  }

  #read(mail: Mail, concerned: readonly Entry[]): Transition[] {
    const { rules, log } = this.deps;
    try {
      return rules.read(
        mail,
        concerned.map(({ commitment }) => commitment),
        this.#contextOf(mail),
      );
    } catch (error) {
      // It would fail the same way each time, and hold up its whole partition.
      log.error({ cause: messageOf(error), ...messageIds(mail) }, 'could not judge a message');
      return [];
    }
  }

  /** The commitments that the messages may bear on, by their keys or by observing a party. */
  async #load(mails: readonly Mail[], keys: string[]): Promise<void> {
    const { draft, partition } = this;
    if (mails.length === 0) return;
    const parties = new Set<string>();
    for (const { origin, envelope } of mails) parties.add(origin.agent).add(envelope.receiver);
    const interests = [...parties].map((party) => interestKey('all', partition, party));
    for (const entry of await draft.loadKeys(keys, interests)) {
      if (entry.home !== partition || interestOf(entry.commitment) !== 'all') continue;
      const key = nameKey(entry.commitment.debtor);
      if (!this.#observers.get(key)?.push(entry)) this.#observers.set(key, [entry]);
    }
  }

  #observersOf(mail: Mail, place: Place): Entry[] {
    if (this.#observers.size === 0) return [];
    const sending = this.#observers.get(nameKey(mail.origin.agent)) ?? [];
    const receiving = (this.#observers.get(nameKey(mail.envelope.receiver)) ?? []).filter(
      ({ commitment: { debtorId = '' } }) =>
        !this.deps.isSecure || debtorId === mail.copy!.receiverId,
    );
    return [...new Set([...sending, ...receiving])].filter((entry) =>
      isOlder(entry, place, this.draft.nowMs),
    );
  }
}

function questionKey({ envelope }: Mail): string {
  return labelKey(envelope.sender, envelope.replyWith);
}

/** A call, or a partition that is ahead, may have made it after this message was accepted. */
function isOlder(
  { commitment: { createdAtMs, messageId } }: Entry,
  place: Place,
  nowMs: number,
): boolean {
  if (messageId === undefined) return place[0] >= createdAtMs;
  return isAfter(place, [createdAtMs, Number(messageId)], nowMs);
}
