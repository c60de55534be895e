// Questions that are asked back. One that comes from the receiver of a job's `ask` is relayed: each
// job that waits for it shows a copy to its own asker, and an answer to any copy goes to the original.
import { envelopeBytes, overLimit, type Envelope, type StatusError } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { addEvent, toMail, type Speaker } from './events.js';
import { hasEnded, questionsOf, type OpenStep, type TaskRecord } from './record.js';

/** All copies are written in one commit, and their names grow with the depth. */
const MAX_RELAYS = 100;

/** The open tasks whose jobs wait for this one, nearest first. It stops just past the limit. */
export async function waitingFor(draft: Draft, task: TaskRecord): Promise<TaskRecord[]> {
  const parents: TaskRecord[] = [];
  for (let child = task; child.parentStep && parents.length <= MAX_RELAYS;) {
    const parent = await draft.get(child.parentId!);
    if (!parent || hasEnded(parent) || !parent.open.some(({ childId }) => childId === child.id))
      break;
    parents.push((child = parent));
  }
  return parents;
}

export async function whyNotAsk(
  draft: Draft,
  task: TaskRecord,
  question: Envelope,
): Promise<StatusError | undefined> {
  const parents = await waitingFor(draft, task);
  if (parents.length > MAX_RELAYS)
    return overLimit(`a question is passed up through at most ${MAX_RELAYS} jobs`);
  const bytes = (1 + parents.length) * envelopeBytes(question);
  return [task, ...parents].map((one) => draft.whyNoRoom(bytes, one)).find(Boolean);
}

/** Puts the question of an open step to the task's asker, and to those of the jobs that wait for it. */
export async function askBack(
  draft: Draft,
  task: TaskRecord,
  step: OpenStep,
  from: Speaker,
  envelope: Envelope,
): Promise<void> {
  function announce(to: TaskRecord, question: OpenStep): void {
    const message = toMail(draft, to, from, { ...envelope, receiver: to.asker });
    question.question = addEvent(draft, to, 'EVENT_KIND_QUESTION', {
      message,
      step: question.name,
    });
  }
  announce(task, step);
  let [child, name] = [task, step.name];
  for (const parent of await waitingFor(draft, task)) {
    const copy = {
      ...{ name: `${child.parentStep}/${name}`, kind: step.kind },
      ...{ beganMs: draft.nowMs, after: parent.begunAfter, childId: child.id, childQuestion: name },
    };
    (parent.relayed ??= []).push(copy);
    announce(parent, copy);
    [child, name] = [parent, copy.name];
  }
}

/** Takes back the copies of questions that no longer wait for an answer. */
export async function withdrawCopies(
  draft: Draft,
  task: TaskRecord,
  questions = questionsOf(task),
): Promise<void> {
  const parent = questions.length > 0 && task.parentStep && (await draft.get(task.parentId!));
  if (!parent) return;
  const names = new Set(questions.map(({ name }) => name));
  const copies = (parent.relayed ?? []).filter(
    ({ childId, childQuestion }) => childId === task.id && names.has(childQuestion!),
  );
  for (const copy of copies) {
    dropQuestion(parent, copy);
    addEvent(draft, parent, 'EVENT_KIND_STARTED', { step: copy.name });
  }
  await withdrawCopies(draft, parent, copies);
}

export function dropQuestion(task: TaskRecord, question: OpenStep): void {
  task.open = task.open.filter((one) => one !== question);
  task.relayed &&= task.relayed.filter((one) => one !== question);
}

/** A question and those that it is a copy of, down to the original. */
export async function routeOf(
  draft: Draft,
  task: TaskRecord,
  question: OpenStep,
): Promise<[TaskRecord, OpenStep][]> {
  if (!question.childId) return [[task, question]];
  const child = (await draft.get(question.childId))!;
  const source = questionNamed(child, question.childQuestion)!;
  return [[task, question], ...(await routeOf(draft, child, source))];
}

/** An earlier question may have lost a race, so with no name it is the first of those asked last. */
export function questionNamed(task: TaskRecord, name = ''): OpenStep | undefined {
  const questions = hasEnded(task) ? [] : questionsOf(task);
  const latest = questions.at(-1)?.after;
  return questions.find((step) => (name ? step.name === name : step.after === latest));
}
