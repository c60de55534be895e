import type { VNode } from 'preact';
import type { TaskChoice, TaskView } from '../../src/task-views.js';
import { duration, whole } from '../format.js';
import { usePoll } from '../hooks.js';
import { Results } from '../parts/action.js';
import { AgentLink, Badge, Empty, Notice, Pager, Row } from '../parts/basics.js';
import { Table, Tabs, Trouble } from '../parts/basics.js';
import { Field, Switch } from '../parts/field.js';
import { linkTo, setParams, type Params } from '../route.js';
import { OnlyOwn, Since, State, TaskLink, useSeesAny, When } from '../tasks/marks.js';
import { Question } from '../tasks/question.js';
import { TaskPanel, useTask } from '../tasks/task-panel.js';
import { hasEnded, questionsOf, waitsOf } from '../tasks/wording.js';

const HEADINGS = ['Task', 'State', 'Asker', 'Receiver', 'Waits for', 'Asked'];

const CHOICES: Record<TaskChoice, [label: string, whenNone: string]> = {
  all: ['All', 'No tasks yet'],
  open: ['Open', 'No task is under way'],
  questions: ['Questions', 'No question waits for an answer'],
  completed: ['Completed', 'No task has been completed'],
  failed: ['Failed', 'No task has failed or been rejected'],
  cancelled: ['Cancelled', 'No task has been cancelled'],
};

export function Tasks({ params }: { params: Params }): VNode {
  const { party = '', key = '', parent = '', roots, page = '', id } = params;
  const show = (Object.keys(CHOICES) as TaskChoice[]).find((one) => one === params.show) ?? 'all';
  const filter = { party, key, parentId: parent, rootsOnly: Boolean(roots) };
  const list = usePoll(
    'listTasks',
    useSeesAny() ? { show, ...filter, pageToken: page } : undefined,
  );
  const questions = usePoll('countQuestions', {});
  const chosen = useTask(params);
  const reload = (): void => void [list.reload(), questions.reload()];
  const { items = [], nextPageToken } = list.value ?? {};

  const labels = Object.fromEntries(Object.entries(CHOICES).map(([one, [label]]) => [one, label]));
  const { count = 0, isPartial } = (!questions.failure && questions.value) || {};
  if (count > 0) labels.questions += ` (${whole(count)}${isPartial ? '+' : ''})`;
  const isFiltered = Object.values(filter).some(Boolean) || page !== '';
  return (
    <>
      <div class="page">
        <div class="toolbar">
          <h1>Tasks</h1>
          <Tabs
            label="Which tasks"
            choices={labels}
            chosen={show}
            linkFor={(choice) => linkTo('tasks', { party, key, parent, roots, show: choice })}
          />
        </div>
        <div class="toolbar filters">
          <Field label="Party" name="party" params={params} placeholder="asker or receiver" />
          <Field label="Key" name="key" params={params} />
          <Switch label="Top level only" name="roots" params={params} />
        </div>
        {parent && (
          <Notice>
            <span class="grow">
              These are the tasks under <TaskLink id={parent} />.
            </span>
            <a href={linkTo('tasks', { ...params, parent: '', page: '' })}>Show all</a>
          </Notice>
        )}
        <OnlyOwn what="tasks" />
        <Trouble failure={list.failure} service="tasks service" isStale={items.length > 0} />
        <Results kind="task" except={id} />
        <Results kind="answer" />
        {list.value && !list.failure && items.length === 0 && !nextPageToken && (
          <Empty title={isFiltered ? 'No task matches' : CHOICES[show][1]}>
            A task is a request that outlives the processes at both ends. Start one with{' '}
            <code>agent.tasks.start</code>, or by trying an agent’s skill.
          </Empty>
        )}
        {show === 'questions' ? (
          <Questions tasks={items} onChange={reload} />
        ) : (
          items.length > 0 && <List tasks={items} openId={id} />
        )}
        <Pager page={page} next={nextPageToken} />
      </div>
      {id && <TaskPanel key={id} params={params} polled={chosen} onChange={reload} />}
    </>
  );
}

function List({ tasks, openId }: { tasks: TaskView[]; openId: string | undefined }): VNode {
  return (
    <Table headings={HEADINGS}>
      {tasks.map((task) => (
        <Row
          key={task.id}
          heading={[`#${task.id} `, <span class="muted">{labelOf(task)}</span>]}
          isOpen={task.id === openId}
          open={() => setParams({ id: task.id, after: '' })}
        >
          <td>
            <State task={task} />
          </td>
          <td>
            <span class="name short">{task.asker}</span>
          </td>
          <td>
            <AgentLink name={task.receiver} /> <span class="name short muted">{task.skill}</span>
          </td>
          <td class="text">
            <Waits task={task} />
          </td>
          <td class="muted">
            <When atMs={task.createdAtMs} isPast />
          </td>
        </Row>
      ))}
    </Table>
  );
}

function labelOf({ key, retryOf, parentId, parentStep }: TaskView): string {
  if (retryOf) return `retries #${retryOf}`;
  return parentId ? `${parentStep || 'part'} of #${parentId}` : key;
}

function Waits({ task }: { task: TaskView }): VNode {
  const [first, ...others] = waitsOf(task);
  if (!first)
    return (
      <span class="muted">
        {hasEnded(task) && `ended after ${duration(task.status.atMs - task.createdAtMs)}`}
      </span>
    );
  return (
    <>
      {first.what}{' '}
      <span class="muted">
        <Since atMs={first.sinceMs} />
      </span>{' '}
      {others.length > 0 && <Badge>+{others.length}</Badge>}
    </>
  );
}

function Questions({ tasks, onChange }: { tasks: TaskView[]; onChange: () => void }): VNode {
  const questions = tasks.flatMap((task) => questionsOf(task).map((step) => ({ task, step })));
  return (
    <ul class="questions" aria-label="Questions">
      {questions.map(({ task, step }) => (
        <li key={`${task.id} ${step.name}`} class="card">
          <h2>
            <bdi>{step.said[0]?.from || task.receiver}</bdi> asks{' '}
            {task.isUnattended ? 'an administrator' : <bdi>{task.asker}</bdi>}
          </h2>
          <p class="muted">
            In <TaskLink id={task.id} />
            {task.key && [' (', <bdi>{task.key}</bdi>, ')']}, waiting{' '}
            <Since atMs={step.beganAtMs} />
            {step.untilMs > 0 && ['. Times out ', <When atMs={step.untilMs} />]}
          </p>
          <Question task={task} step={step} onChange={onChange} />
        </li>
      ))}
    </ul>
  );
}
