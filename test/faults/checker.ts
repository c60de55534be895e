import type { History, Seen, Send } from './history.js';

/** Judging may lag as a fault begins, and the services take a while to find each other after it. */
const NEAR_FAULT_MS = 5000;

type Check = (history: Indexed) => Iterable<string>;

interface Indexed extends History {
  sendsByKey: Map<string, Send>;
  /** By inbox: the first sight of each position, in order of position. */
  firstSights: Map<string, Seen[]>;
  /** Both hold `inbox key`. */
  seen: Set<string>;
  dead: Set<string>;
}

/** Each check yields its violations. The numbers are those of docs/guarantees.md. */
const CHECKS = {
  *'1: nothing acknowledged is lost'({ sends, seen, dead, protectedInboxes }) {
    for (const { key, inboxes, outcome, mayDie, isForbidden } of sends) {
      if (outcome !== 'acknowledged') continue;
      for (const inbox of inboxes) {
        const place = `${inbox} ${key}`;
        const hasCause = mayDie || (isForbidden && protectedInboxes.includes(inbox));
        if (!seen.has(place) && !(hasCause && dead.has(place)))
          yield `${key} never reached ${inbox}`;
      }
    }
  },

  *'1: nothing is shown that is not stored'({ deliveries }) {
    // A commit that was shown and then lost has its position given out again.
    const ids = new Map<string, string>();
    for (const { inbox, position, key, messageId } of deliveries) {
      const first = ids.get(`${inbox} ${position}`) ?? `${key} (${messageId})`;
      ids.set(`${inbox} ${position}`, first);
      if (first !== `${key} (${messageId})`)
        yield `position ${position} of ${inbox} was ${first}, then ${key} (${messageId})`;
    }
  },

  *'1: nothing is invented'({ deliveries, sendsByKey }) {
    for (const { inbox, key, text, messageId } of deliveries) {
      const send = sendsByKey.get(key);
      if (!send?.inboxes.includes(inbox)) yield `${inbox} got ${key}, which nobody sent to it`;
      else if (send.outcome === 'refused') yield `${inbox} got ${key}, which was refused`;
      else if (send.text !== text) yield `${inbox} got ${key} with other content`;
      else if ((send.messageId ?? messageId) !== messageId)
        yield `${inbox} got ${key} under an id that is not its receipt's`;
    }
  },

  *'2: messages are accepted in the order sent'({ firstSights, sendsByKey }) {
    for (const [inbox, sights] of firstSights) {
      const lastOfChannel = new Map<string, Send>();
      let latest: Send | undefined;
      for (const send of sights.flatMap(({ key }) => sendsByKey.get(key) ?? [])) {
        const previous = lastOfChannel.get(send.channel);
        if (previous && previous.at > send.at)
          yield `in ${inbox}, ${send.key} is behind ${previous.key} of the same stream`;
        else if (latest && send.answeredAt! < latest.at)
          yield `in ${inbox}, ${send.key} is behind ${latest.key}, which was sent after its receipt`;
        lastOfChannel.set(send.channel, send);
        if (!latest || send.at > latest.at) latest = send;
      }
    }
  },

  *'2: mail is delivered in the order accepted'({ firstSights, sendsByKey, sharedInboxes }) {
    for (const [inbox, sights] of firstSights) {
      const lastOfLine = new Map<string, Seen>();
      for (const [index, sight] of sights.entries()) {
        if (sight.acceptedAtMs < (sights[index - 1]?.acceptedAtMs ?? 0))
          yield `in ${inbox}, time goes back at ${sight.key}`;
        const line = sharedInboxes.includes(inbox)
          ? sendsByKey.get(sight.key)?.conversation || sight.key
          : '';
        const previous = lastOfLine.get(line);
        if (previous && previous.at > sight.at)
          yield `${inbox} got ${sight.key} ahead of ${previous.key}`;
        lastOfLine.set(line, sight);
      }
    }
  },

  *'3: a retried send makes no second copy'({ firstSights }) {
    for (const [inbox, sights] of firstSights) {
      const positions = new Map<string, number>();
      for (const { key, position } of sights) {
        if (positions.has(key))
          yield `${inbox} has ${key} at positions ${positions.get(key)} and ${position}`;
        positions.set(key, position);
      }
    }
  },

  *'3: acknowledged mail does not come again'({ deliveries, acknowledgements }) {
    const confirmedAt = new Map(
      acknowledgements.toReversed().map(({ inbox, position, at }) => [`${inbox} ${position}`, at]),
    );
    for (const { inbox, position, key, reader, readerSince } of deliveries) {
      if (confirmedAt.get(`${inbox} ${position}`)! < readerSince)
        yield `${reader} got ${key}, which was acknowledged before it began`;
    }
  },

  *'4: all receivers get a message, or none'({ sends, seen, dead }) {
    for (const { key, inboxes } of sends) {
      const missing = inboxes.filter(
        (inbox) => !seen.has(`${inbox} ${key}`) && !dead.has(`${inbox} ${key}`),
      );
      if (missing.length > 0 && missing.length < inboxes.length)
        yield `${key} reached some receivers, but not ${missing.join(', ')}`;
    }
  },

  *'5: rejected mail becomes one dead letter'({ deliveries, deadLetters, dead }) {
    for (const { inbox, key, isRejected } of deliveries)
      if (isRejected && !dead.has(`${inbox} ${key}`))
        yield `${inbox} rejected ${key}, and there is no dead letter`;
    if (dead.size < deadLetters.length)
      yield `${deadLetters.length - dead.size} dead letters are there twice`;
  },

  *'6: a watch is ordered and has no gaps'({ watches }) {
    for (const seen of watches)
      for (const [at, { cursor }] of seen.entries()) {
        const previous = seen[at - 1]?.cursor ?? 0;
        if (cursor !== previous + 1) yield `a watcher saw event ${cursor} after ${previous}`;
      }
  },

  *'6: every watcher sees every change'({ watches, changes }) {
    for (const seen of watches) {
      const versions = new Set(seen.map(({ name, version }) => `${name} ${version}`));
      for (const { name, version } of changes)
        if (!versions.has(`${name} ${version}`)) yield `a watcher missed ${name} ${version}`;
    }
  },

  *'6: a write is visible to the next read'({ changes }) {
    for (const { name, version, versionRead = version } of changes)
      if (versionRead !== version)
        yield `${name} was set to ${version}, and read as ${versionRead}`;
  },

  *'7: a commitment has one outcome'({ debts, outcomes, watchedOutcomes }) {
    const [listed, watched] = [outcomes, watchedOutcomes].map((all) =>
      grouped(all.map(({ label, id, state }) => [label, `${id} ${state}`])),
    );
    for (const { label } of debts) {
      const [last = [], seen = []] = [listed!.get(label), watched!.get(label)];
      // A late reply is a change too, so a watch may show the same outcome twice.
      if (last.length !== 1 || seen.length === 0 || seen.some((one) => one !== last[0]))
        yield `${label} is listed as [${last.join(', ')}], and was watched as [${seen.join(', ')}]`;
    }
  },

  *'7: the times of acceptance decide it'({ debts, outcomes, faults }) {
    const byLabel = new Map(debts.map((debt) => [debt.label, debt]));
    for (const { label, state, reason = '' } of outcomes) {
      const { dueAtMs = NaN, answeredAtMs = Infinity } = byLabel.get(label) ?? {};
      const isExcused =
        reason.includes('the platform was away') &&
        faults.some(
          ({ fromMs, untilMs }) =>
            dueAtMs > fromMs - NEAR_FAULT_MS && dueAtMs < untilMs + NEAR_FAULT_MS,
        );
      const unanswered = isExcused ? 'cancelled' : 'violated';
      if (state !== (answeredAtMs <= dueAtMs ? 'fulfilled' : unanswered))
        yield `${label} is ${state} (${reason}), though due at ${dueAtMs} and answered at ${answeredAtMs}`;
    }
  },

  *'7: a violation is told of once'({ outcomes, notices }) {
    const told = grouped(notices.map((label) => [label, label]));
    for (const { label, state } of outcomes) {
      const count = told.get(label)?.length ?? 0;
      if (count !== (state === 'violated' ? 1 : 0))
        yield `${label} is ${state}, with ${count} notices`;
    }
  },

  *'9: nothing gets round the proxy'({ deliveries, sendsByKey, protectedInboxes }) {
    for (const { inbox, key, isSigned } of deliveries) {
      if (!protectedInboxes.includes(inbox)) continue;
      if (sendsByKey.get(key)?.isForbidden) yield `${inbox} got ${key}, which its rules deny`;
      else if (!isSigned) yield `${inbox} got ${key} with no signature`;
    }
  },

  *'9: each denial has its cause, and one line in the audit'({ deadLetters, denials, sendsByKey }) {
    const audited = grouped(denials.map(({ inbox, messageId }) => [`${inbox} ${messageId}`, '']));
    for (const { inbox, key, messageId, isDenied } of deadLetters) {
      if (!isDenied) continue;
      const count = audited.get(`${inbox} ${messageId}`)?.length ?? 0;
      if (!sendsByKey.get(key)?.isForbidden)
        yield `${key} was denied, though no rule is against it`;
      else if (count !== 1) yield `the denial of ${key} to ${inbox} is audited ${count} times`;
    }
  },

  *"9: CASA's counter only rises"({ casaNumbers }) {
    for (const [at, number] of casaNumbers.entries())
      if (!(number > (casaNumbers[at - 1] ?? 0)))
        yield `${number} came after ${casaNumbers[at - 1]}`;
  },

  *'10: a job ends once, with its result'({ jobs }) {
    for (const { key, endings } of jobs) {
      const identities = [...new Set(endings.map(({ identity }) => identity))];
      const wrong = endings.find(({ result }) => result !== key);
      if (identities.length !== 1) yield `${key} ended as [${identities.join(', ')}]`;
      else if (wrong) yield `${key} ended with ${wrong.result}`;
    }
  },

  *'10: each send and ask of a job is accepted once'({ jobs, jobMail }) {
    const ids = grouped(jobMail.map(({ job, step, messageId }) => [`${job} ${step}`, messageId]));
    for (const { key, sendingSteps } of jobs)
      for (const step of sendingSteps) {
        // A message that is delivered again keeps its id.
        const { size } = new Set(ids.get(`${key} ${step}`));
        if (size !== 1) yield `the step ${step} of ${key} made ${size} messages`;
      }
  },

  *'10: a finished step has one outcome'({ stepOutcomes }) {
    const values = grouped(
      stepOutcomes.map(({ job, step, value }) => [`${step} of ${job}`, value]),
    );
    for (const [step, seen] of values)
      if (new Set(seen).size > 1) yield `the step ${step} gave ${seen.join(', then ')}`;
  },

  *'11: a message at the door runs once'({ doorCalls }) {
    for (const { key, answer, taskIds, requestIds, outcome } of doorCalls) {
      const [tasks, requests] = [new Set(taskIds).size, new Set(requestIds).size];
      if (tasks !== 1 || requests !== 1)
        yield `${key} made ${tasks} tasks and ${requests} requests`;
      else if (outcome !== `COMPLETED ${answer}`) yield `${key} ended as ${outcome}`;
    }
  },

  *'11: a webhook gets every event in order'({ doorCalls }) {
    for (const { key, answer, posts } of doorCalls) {
      // A post is made again if its answer is not known to have been stored.
      const firsts = [...new Set(posts)].filter((post) => post !== 'WORKING').join(', ');
      if (firsts !== `task SUBMITTED, INPUT_REQUIRED ${key}, artifact ${answer}, COMPLETED`)
        yield `the webhook of ${key} got [${firsts}]`;
    }
  },

  *'11: a linked agent is asked under one id, and its reply comes back'({ linkAsks }) {
    const owners = new Map<string | undefined, string>();
    for (const { key, messageIds, reply } of linkAsks) {
      const [first] = messageIds;
      if (new Set(messageIds).size !== 1) yield `${key} was sent as [${messageIds.join(', ')}]`;
      else if (owners.has(first)) yield `${key} has the messageId of ${owners.get(first)}`;
      else if (!messageIds.some((_, at) => reply === `${key} ${at + 1}`))
        yield `${key} was answered with ${reply}`;
      owners.set(first, key);
    }
  },
} satisfies Record<string, Check>;

export type PromiseName = keyof typeof CHECKS;

const MAX_VIOLATIONS_LISTED = 10;

/** For each promise, by name, the first few ways in which the history breaks it. */
export function check(history: History): Record<PromiseName, string[]> {
  const indexed = index(history);
  const verdicts = Object.entries<Check>(CHECKS).map(([name, find]) => [
    name,
    [...find(indexed)].slice(0, MAX_VIOLATIONS_LISTED),
  ]);
  return Object.fromEntries(verdicts) as Record<PromiseName, string[]>;
}

export function brokenPromises(history: History): Partial<Record<PromiseName, string[]>> {
  return Object.fromEntries(
    Object.entries(check(history)).filter(([, violations]) => violations.length > 0),
  );
}

function index(history: History): Indexed {
  const byPosition = new Map<string, Map<number, Seen>>();
  for (const sight of history.deliveries) {
    const sights = byPosition.get(sight.inbox) ?? new Map<number, Seen>();
    if (!sights.has(sight.position)) sights.set(sight.position, sight);
    byPosition.set(sight.inbox, sights);
  }
  return {
    ...history,
    sendsByKey: new Map(history.sends.map((send) => [send.key, send])),
    firstSights: new Map(
      [...byPosition].map(([inbox, sights]) => [
        inbox,
        [...sights.values()].sort((a, b) => a.position - b.position),
      ]),
    ),
    seen: new Set(history.deliveries.map(({ inbox, key }) => `${inbox} ${key}`)),
    dead: new Set(history.deadLetters.map(({ inbox, key }) => `${inbox} ${key}`)),
  };
}

function grouped(pairs: [string, string][]): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  for (const [key, value] of pairs) groups.set(key, [...(groups.get(key) ?? []), value]);
  return groups;
}
