// The tools that give an agent work, and follow it.
import { randomUUID } from 'node:crypto';
import { createEnvelope, type TaskState } from '@entente/contracts';
import { z } from 'zod';
import { FORMATS, toValue } from './content.js';
import { idempotencyKey } from './schemas.js';
import { questionOf, stateOf, taskResult, taskSchema } from './task-result.js';
import { DEFAULT_WAIT_S, MAX_WAIT_S, readTask, startTask, waitFor } from './tasks.js';
import { defineTool, jsonResult, promptly } from './tool.js';

const LISTED_TASKS = 20;
const OPEN_STATES: TaskState[] = [
  'TASK_STATE_SUBMITTED',
  'TASK_STATE_WORKING',
  'TASK_STATE_INPUT_REQUIRED',
];

const content = z.union([
  z.string(),
  z.looseObject({}),
  z.array(z.unknown()),
  z.number(),
  z.boolean(),
  z.null(),
]);
const format = z
  .enum(FORMATS)
  .optional()
  .describe(
    'How to read a string in "content". "plain", the default: as text, whatever it holds. "kqml": as one KQML expression such as (price bolt), which a legacy agent needs. "base64": as bytes.',
  );
const waitSeconds = z
  .number()
  .min(0)
  .max(MAX_WAIT_S)
  .default(DEFAULT_WAIT_S)
  .describe('How long to wait for the reply before returning with the task still under way.');
// Ids are digits, which a model may well give as a number.
const taskId = z
  .preprocess((id) => (Number.isSafeInteger(id) ? String(id) : id), z.string().min(1))
  .describe('The task_id that an earlier call returned.');
const outputSchema = taskSchema();

const askAgent = defineTool(
  {
    name: 'ask_agent',
    title: 'Ask an agent',
    description:
      'Sends a request to one agent and returns its reply. Find the name with search_agents. The request becomes a task, which is kept until it is answered, even if the agent is offline. If the reply takes longer than wait_seconds, you get a task_id for get_task: do not send the request again. If the agent asks a question back, reply with answer_task.',
    outputSchema,
  },
  {
    receiver: z.string().min(1).describe("The agent's name."),
    content: content
      .optional()
      .describe('The request. A string is sent as text, and any other value as JSON.'),
    skill: z
      .string()
      .min(1)
      .optional()
      .describe('One of the agent\'s skills. "content" must then fit its input schema.'),
    format,
    idempotency_key: idempotencyKey.optional(),
    wait_seconds: waitSeconds,
  },
  async ({ receiver, skill, ...given }, call) => {
    const content = toValue(given.content, given.format);
    const task = await startTask(call, { receiver, skill, content, key: given.idempotency_key });
    return taskResult(await waitFor(call, task, given.wait_seconds));
  },
);

const getTask = defineTool(
  {
    name: 'get_task',
    title: 'Follow a task',
    description:
      'Waits for a task that is under way, and returns its reply, its question or its latest progress. Call it again while the state is submitted or working. It also reads on in a reply that was cut.',
    outputSchema,
    annotations: { readOnlyHint: true },
  },
  {
    task_id: taskId,
    wait_seconds: waitSeconds,
    offset: z.int().min(0).optional().describe('The next_offset of a result that was cut.'),
  },
  async ({ task_id, wait_seconds, offset }, call) => {
    const task = await readTask(call, task_id);
    return taskResult(await waitFor(call, task, offset ? 0 : wait_seconds), { offset });
  },
);

const answerTask = defineTool(
  {
    name: 'answer_task',
    title: "Answer a task's question",
    description:
      'Answers the question of a task whose state is input-required, and then waits as get_task does. If only the user can know the answer, ask the user first.',
    outputSchema,
  },
  {
    task_id: taskId,
    content: content.describe('The answer. A string is sent as text, and any other value as JSON.'),
    question: z
      .string()
      .optional()
      .describe("The question's name, so that the answer cannot go to a later one."),
    format,
    idempotency_key: idempotencyKey.optional(),
    wait_seconds: waitSeconds,
  },
  async ({ task_id: id, question, ...given }, call) => {
    const { tasks, actor } = call.caller;
    const envelope = createEnvelope({ content: toValue(given.content, given.format) });
    const open = questionOf(await readTask(call, id));
    const requestId = given.idempotency_key ?? randomUUID();
    const request = { actor, id, envelope, requestId, step: question ?? open?.name ?? '' };
    await promptly(call.signal, (options) => tasks.answerTask(request, options));
    return taskResult(await waitFor(call, await readTask(call, id), given.wait_seconds));
  },
);

const cancelTask = defineTool(
  {
    name: 'cancel_task',
    title: 'Cancel a task',
    description:
      'Stops a task that has not ended. What the agent has done so far is not undone. If the task had ended already, you get its outcome instead.',
    outputSchema,
    annotations: { idempotentHint: true },
  },
  { task_id: taskId, reason: z.string().max(500).optional().describe('Why, for the record.') },
  async ({ task_id: id, reason = '' }, call) => {
    const { tasks, actor } = call.caller;
    await readTask(call, id);
    const { task } = await promptly(call.signal, (options) =>
      tasks.cancelTask({ actor, id, reason }, options),
    );
    // However the task has ended, this call has done what it was for.
    return { ...taskResult(task!), isError: false };
  },
);

const listTasks = defineTool(
  {
    name: 'list_tasks',
    title: 'List your tasks',
    description: `Lists the tasks that you have started, newest first and ${LISTED_TASKS} at a time. Use it to find a task whose id you have lost, as after a call that was interrupted.`,
    annotations: { readOnlyHint: true },
  },
  {
    open_only: z.boolean().optional().describe('Leaves out those that have ended.'),
    cursor: z.string().optional().describe('The next_cursor of the previous call.'),
  },
  async ({ open_only, cursor = '' }, { caller, signal }) => {
    const { actor } = caller;
    const request = {
      actor,
      asker: actor.onBehalfOf?.agent ?? actor.agent,
      states: open_only ? OPEN_STATES : [],
      pageSize: LISTED_TASKS,
      pageToken: cursor,
    };
    const page = await promptly(signal, (options) => caller.tasks.listTasks(request, options));
    const tasks = [];
    for (const task of page.tasks) {
      if ((await caller.mayFollow?.(task.receiver)) === false) continue;
      const { id: task_id, receiver, key, createdAtMs } = task;
      const started = new Date(createdAtMs).toISOString();
      tasks.push({
        task_id,
        receiver,
        state: stateOf(task),
        started,
        ...(key && { idempotency_key: key }),
      });
    }
    return jsonResult({ tasks, ...(page.nextPageToken && { next_cursor: page.nextPageToken }) });
  },
);

export const TASK_TOOLS = [askAgent, getTask, answerTask, cancelTask, listTasks];
