// What a model is told of a task: its reply, or else where it stands and what to do next.
import { enumWord, hasPerformative, invalid, shown } from '@entente/contracts';
import type { Envelope, JsonSchema, Step, Task } from '@entente/contracts';
import type { CallToolResult } from '@modelcontextprotocol/server';
import { commentOf, piecesOf, plainValueOf } from './content.js';
import { pageOf, textsOf, type Page, type Piece } from './paging.js';
import { fits } from './schemas.js';

/** @param result The outline of a skill's output. */
export function taskSchema(result: JsonSchema = {}): JsonSchema & { type: 'object' } {
  const properties = {
    task_id: { type: 'string' },
    state: {
      type: 'string',
      description: 'submitted, working, input-required, completed, failed, rejected or cancelled',
    },
    result: { description: 'The reply, once the task is completed.', ...result },
    text: { type: 'string', description: 'What the agent has said, if that is not in "result".' },
    question: { type: 'string', description: 'The name of the question that waits for an answer.' },
    next_offset: { type: 'integer', description: 'Where to read on, if this was cut.' },
    note: { type: 'string', description: 'What has happened, and what to do next.' },
  };
  return { type: 'object', properties, required: ['task_id', 'state'] };
}

export function stateOf({ state }: Task): string {
  return enumWord(state, 'TASK_STATE_');
}

export function questionOf({ question, openSteps }: Task): Step | undefined {
  return openSteps.find(({ name }) => name === question);
}

export function taskResult(
  task: Task,
  { offset = 0, output = {} }: { offset?: number | undefined; output?: JsonSchema } = {},
): CallToolResult {
  const state = stateOf(task);
  const question = questionOf(task);
  const said = question?.messages[0]?.envelope ?? latestWord(task);
  const page = pageOf(said ? piecesSaid(task, said) : [], offset);
  if (offset > 0 && offset >= page.total)
    throw invalid(`the offset ${offset} is past the end, ${page.total}, of what the task has said`);

  const isWhole = offset === 0 && page.next === undefined;
  const result = state === 'completed' && isWhole && said ? plainValueOf(said) : undefined;
  const hasResult = result !== undefined && fits(result, output);
  const content = said?.content?.json === undefined ? result : JSON.stringify(result);
  const text = textsOf(page)
    .filter((one) => !hasResult || one !== content)
    .join('\n');
  const standing = standingOf(task, page, question);
  const cut = page.next === undefined ? '' : cutNote(task, page, offset);
  const note = [standing, cut].filter(Boolean).join(' ');
  const asBlocks = (text: string): Page['blocks'] => (text ? [{ type: 'text', text }] : []);
  return {
    content: [...asBlocks(standing), ...page.blocks, ...asBlocks(cut)],
    structuredContent: {
      task_id: task.id,
      state,
      ...(hasResult && { result }),
      ...(text && { text }),
      ...(question && { question: question.name }),
      ...(page.next !== undefined && { next_offset: page.next }),
      ...(note && { note }),
    },
    ...(['failed', 'rejected', 'cancelled'].includes(state) && { isError: true }),
  };
}

/** The request and its answers are the caller's own words. */
function latestWord({ status }: Task): Envelope | undefined {
  const isAgents = status?.kind === 'EVENT_KIND_PROGRESS' || status?.kind === 'EVENT_KIND_ENDED';
  return (isAgents && status.message?.envelope) || undefined;
}

/** A refusal gives its cause in a comment. */
function piecesSaid({ id, state }: Task, said: Envelope): Piece[] {
  const pieces = piecesOf(said, `entente:tasks/${id}`);
  const comment = commentOf(said);
  const isWanted = state !== 'TASK_STATE_COMPLETED' || pieces.length === 0;
  return comment && isWanted ? [{ text: comment }, ...pieces] : pieces;
}

function standingOf(task: Task, { total }: Page, question: Step | undefined): string {
  const { id, receiver } = task;
  const reply = latestWord(task);
  const subject = `The task ${id} for ${receiver}`;
  const then = (lead: string): string => (total > 0 ? ` ${lead}` : '');
  const follow = `Do not ask again: call get_task with task_id "${id}" to wait for the reply.`;
  switch (task.state) {
    case 'TASK_STATE_COMPLETED':
      // The content of an `untell` or a `deny` is what the agent holds to be false.
      if (reply && !hasPerformative(reply, 'reply', 'tell', 'inform'))
        return `${subject} is completed, with a message of the kind ${shown(reply.performative)}.${then('Its content follows.')}`;
      return total > 0 ? '' : `${subject} is completed, with an empty reply.`;
    case 'TASK_STATE_INPUT_REQUIRED':
      return `${subject} needs input. Call answer_task with task_id "${id}", question ${JSON.stringify(question?.name ?? '')} and the answer.${then('The question follows.')}`;
    case 'TASK_STATE_SUBMITTED':
      return `${subject} is submitted, and the agent, which may be busy or offline, has said nothing yet. ${follow}`;
    case 'TASK_STATE_WORKING':
      return `${subject} is still working. ${follow}${then('Its latest progress follows.')}`;
    case 'TASK_STATE_FAILED':
      return `${subject} has failed.${then('The cause follows.')}`;
    default:
      return `${subject} was ${stateOf(task)}.${then('The cause follows.')}`;
  }
}

function cutNote({ id }: Task, { next, total }: Page, offset: number): string {
  return `This was cut: it is ${offset} to ${next} of ${total}. To read on, call get_task with task_id "${id}" and offset ${next}.`;
}
