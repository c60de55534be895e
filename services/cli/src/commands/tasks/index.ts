import type { Access } from '@entente/client';
import { checkIsNoPattern, createEnvelope, pages, shown, textValue } from '@entente/contracts';
import { kqmlValue, messageOf, undefinedOn, valueText } from '@entente/contracts';
import type { Task, Value } from '@entente/contracts';
import { parseExpression, print } from '@entente/kqml';
import { duration, UsageError, within } from '@entente/runtime';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { SKILL_OPTION } from '../../client/message.js';
import { clientCommand, parseArgument, parsedAs, withPlatform } from '../../client/options.js';
import type { ClientOptions } from '../../client/options.js';
import { printList, printResult, timeOf } from '../../client/output.js';
import { STATES, taskJson, wireState, wordOf } from './format.js';
import { show, textOf, type About } from './show.js';
import { start } from './start.js';

interface ListOptions extends ClientOptions {
  state?: string[];
  asker?: string;
  receiver?: string;
  parent?: string;
  conversation?: string;
  key?: string;
  roots?: boolean;
}

interface TaskOptions extends ClientOptions {
  key?: boolean;
  asker?: string;
}

type AnswerOptions = TaskOptions & { step?: string; type: string };

const MAX_ASKERS_NAMED = 10;
const DUE_IN = parsedAs(within(duration, '1ms', '3650d'));

export function addCommand(program: Command): void {
  const tasks = program.command('tasks').description('start, see and steer tasks');
  clientCommand(tasks, 'start')
    .description('start a task, and print its id once it is on disk')
    .argument('<message>', 'KQML text, such as \'(request :receiver shop :content "tea")\'')
    .addOption(SKILL_OPTION)
    .option('--key <key>', 'start it only if the asker has no task with this key', notEmpty)
    .option('--due-in <duration>', 'its deadline (default: none)', DUE_IN)
    .option('--wait', 'wait until it ends, and print the reply in place of the id')
    .action(start);
  clientCommand(tasks, 'list')
    .description('list tasks, newest first, ended ones included')
    .argument('[agent]', 'only those that this agent has asked or been asked', notEmpty)
    .addOption(new Option('--state <states...>', 'only those in one of these').choices(STATES))
    .option('--asker <name>', 'only those that this agent has asked', notEmpty)
    .option('--receiver <name>', 'only those that this agent has been asked', notEmpty)
    .option('--parent <id>', 'only those that this task has started', notEmpty)
    .option('--conversation <id>', 'only those of this conversation', notEmpty)
    .option('--key <key>', 'only those that were started with this key', notEmpty)
    .option('--roots', 'only those that no other task has started')
    .action((party: string | undefined, options: ListOptions) =>
      withPlatform(options, (access) => list(access, party, options)),
    );
  taskCommand(tasks, 'show')
    .description('print a task: at which step it is, what it waits for, and its history')
    .action((task: string, options: TaskOptions) =>
      withTask(task, options, (access, about) => show(access, about, options.json)),
    );
  taskCommand(tasks, 'cancel')
    .description('cancel a task, and the tasks that its job waits for')
    .option('--reason <text>', 'its asker is told this')
    .action(cancel);
  taskCommand(tasks, 'answer')
    .description('answer a question that a task has asked back')
    .argument('<content>', 'the answer')
    .option('--step <name>', 'which question (default: the one that is open)', notEmpty)
    .addOption(
      new Option('--type <type>', 'of the content')
        .choices(['text', 'json', 'kqml'])
        .default('text'),
    )
    .action(answer);
  taskCommand(tasks, 'retry')
    .description('make a new task of a failed one, with its finished steps, and print its id')
    .option('--due-in <duration>', 'its deadline (default: as long as the failed one had)', DUE_IN)
    .action(retry);
}

/** To the service an empty filter is none, so a shell's unset variable would match every task. */
function notEmpty(text: string): string {
  if (text === '') throw new InvalidArgumentError('it must not be empty');
  return text;
}

function taskCommand(parent: Command, name: string): Command {
  return clientCommand(parent, name)
    .argument('<task>', 'its id, or the key that it was started with', notEmpty)
    .option('--key', 'take it for a key, even if it is all digits')
    .option('--asker <name>', 'whose key it is, if several have used it', notEmpty);
}

function withTask(
  task: string,
  options: TaskOptions,
  use: (access: Access, about: About) => Promise<void>,
): Promise<void> {
  const isId = !options.key && options.asker === undefined && /^\d+$/.test(task);
  const actor = { agent: options.as ?? '' };
  return withPlatform(options, async (access) =>
    use(access, { actor, id: isId ? task : await idOfKey(access, actor, task, options.asker) }),
  );
}

/** That of the task's latest retry. */
async function idOfKey(
  { tasks }: Access,
  actor: About['actor'],
  key: string,
  asker: string | undefined,
): Promise<string> {
  const found: Task[] = [];
  for await (const page of pages((pageToken) => tasks.listTasks({ actor, key, asker, pageToken })))
    if (found.push(...page.tasks.filter(({ retriedAs }) => !retriedAs)) >= MAX_ASKERS_NAMED) break;
  if (found.length > 1) {
    const named = found.slice(0, MAX_ASKERS_NAMED).map((one) => `${one.id} of ${one.asker}`);
    throw new Error(
      `several tasks have the key ${shown(key)} (${named.join(', ')}); give an id, or --asker`,
    );
  }
  const [task] = found;
  if (!task) throw new Error(`there is no task with the key ${shown(key)}, or it has expired`);
  return task.id;
}

async function list(
  { tasks, transport }: Access,
  party: string | undefined,
  options: ListOptions,
): Promise<void> {
  const { as: agent = '', state = [], asker, receiver, key } = options;
  const request = {
    ...{ actor: { agent }, states: state.map(wireState), party, asker, receiver, key },
    parentId: options.parent,
    conversationId: options.conversation,
    rootsOnly: options.roots,
  };
  // An agent that has gone may have had such a name.
  if ((await tasks.listTasks({ ...request, pageSize: 1 })).tasks.length === 0)
    for (const name of [party, asker, receiver]) await checkIsNoPattern(transport, name ?? '');
  const listed = pages((pageToken) => tasks.listTasks({ ...request, pageToken }));
  return printList(options.json, listed, (page) => page.tasks, taskJson, {
    ID: (task) => task.id,
    KEY: (task) => task.key,
    ASKER: (task) => task.asker,
    RECEIVER: (task) => task.receiver,
    SKILL: (task) => task.skill,
    STATE: (task) => wordOf(task.state),
    UPDATED: (task) => timeOf(task.updatedAtMs),
    STEP: ({ question, openSteps: [first, ...others] }) =>
      !first
        ? ''
        : (question || first.name) + (others.length > 0 ? ` and ${others.length} more` : ''),
  });
}

function cancel(given: string, options: TaskOptions & { reason?: string }): Promise<void> {
  return withTask(given, options, async ({ tasks }, about) => {
    const task = (await tasks.cancelTask({ ...about, reason: options.reason })).task!;
    if (task.state !== 'TASK_STATE_CANCELLED')
      throw new Error(`task ${task.id} had ended already, as ${wordOf(task.state)}`);
    await printResult(options.json, taskJson(task), `cancelled task ${task.id}`);
  });
}

function answer(given: string, text: string, options: AnswerOptions): Promise<void> {
  const envelope = createEnvelope({ content: contentOf(text, options.type) });
  return withTask(given, options, async (access, about) => {
    const step = options.step ?? (await questionFor(access, about, envelope.content));
    const task = (await access.tasks.answerTask({ ...about, envelope, step })).task!;
    await printResult(
      options.json,
      taskJson(task),
      `answered task ${task.id}${step && ` (${step})`}`,
    );
  });
}

/** The command may have been run twice, and its answer must not go to the next question then. */
async function questionFor(
  { tasks }: Access,
  about: About,
  content: Value | null,
): Promise<string> {
  // A delegate that may only send cannot read the task.
  const task = (await tasks.getTask(about).catch(undefinedOn('NOT_FOUND')))?.task;
  if (!task) return '';
  let answered = '';
  for await (const page of pages((pageToken) => tasks.getTaskHistory({ ...about, pageToken })))
    for (const { kind, step, message } of page.events)
      if (
        kind === 'EVENT_KIND_ANSWER' &&
        valueText(message!.envelope!.content) === valueText(content)
      )
        answered = step;
  const { id, question, openSteps } = task;
  if (!answered || !question) return question || answered;
  const text = textOf(openSteps.find(({ name }) => name === question)!.messages[0]);
  throw new Error(
    `task ${id} has had that answer to ${answered}, and now asks "${text}"; to answer that too, add --step ${shown(question)}`,
  );
}

function contentOf(text: string, type: string): Value {
  if (type === 'text') return textValue(text);
  if (type === 'kqml')
    return kqmlValue(print(parseArgument('content', () => parseExpression(text))));
  try {
    JSON.parse(text);
    return { json: text, bare: false };
  } catch (error) {
    throw new UsageError(`bad content: ${messageOf(error)}`);
  }
}

function retry(given: string, options: TaskOptions & { dueIn?: number }): Promise<void> {
  return withTask(given, options, async ({ tasks }, about) => {
    const dueAtMs = options.dueIn && Date.now() + options.dueIn;
    const task = (await tasks.retryTask({ ...about, dueAtMs })).task!;
    await printResult(options.json, taskJson(task), task.id);
  });
}
