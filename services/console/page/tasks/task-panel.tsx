import type { VNode } from 'preact';
import type { Hindrance, TaskDetails, TaskView } from '../../src/task-views.js';
import { useAction, type Action, type Report } from '../actions.js';
import { call } from '../api.js';
import { counted, dateAndTime, duration } from '../format.js';
import { usePoll, type Polled } from '../hooks.js';
import { ActionButton, Confirm, Result } from '../parts/action.js';
import { AgentLink, Badge, Facts, Trouble } from '../parts/basics.js';
import { Content } from '../parts/content.js';
import { Panel } from '../parts/panel.js';
import { usePlatform } from '../platform.js';
import { linkTo, setParams, type Params } from '../route.js';
import { Since, State, TaskLink, When } from './marks.js';
import { Question } from './question.js';
import { Timeline } from './timeline.js';
import { hasEnded, MAX_WAITS_SHOWN, questionsOf, waitsOf } from './wording.js';

const POLLING = { pauseMs: 1000 };

interface Of {
  task: TaskView;
}

/** Reads the task that the URL names, if any, with the page of its timeline. */
export function useTask({ id, after }: Params): Polled<TaskDetails> {
  const request = id
    ? { id, after: /^\d{1,15}$/.test(after ?? '') ? Number(after) : 0 }
    : undefined;
  return usePoll('getTask', request, POLLING);
}

export function TaskPanel(props: {
  params: Params;
  polled: Polled<TaskDetails>;
  onChange?: () => void;
}): VNode {
  const { id = '', after } = props.params;
  const { value, failure, reload } = props.polled;
  const reloadAll = (): void => void [reload(), props.onChange?.()];
  const action = useAction('task', id, reloadAll);
  // What was read of a task that has since expired is no longer so.
  const details = failure?.code === 'NOT_FOUND' ? undefined : value;
  const title = [
    `Task ${id} `,
    <span role="status">{details && <State task={details.task} />}</span>,
  ];
  return (
    <Panel title={title} close={() => setParams({ id: '', after: '' })}>
      <Trouble failure={failure} service="tasks service" isStale={details !== undefined} />
      {details && <Standing details={details} onChange={reloadAll} />}
      {details && <Controls details={details} action={action} />}
      <Result action={action} />
      {details && (
        <>
          <Terms task={details.task} />
          <Children details={details} />
          <History details={details} isFirstPage={!after} />
        </>
      )}
    </Panel>
  );
}

/** How it has ended, or what it waits for. */
function Standing({ details, onChange }: { details: TaskDetails; onChange: () => void }): VNode {
  const { task, hindrances } = details;
  const { said } = task.status;
  const waits = waitsOf(task);
  const questions = questionsOf(task);
  return (
    <>
      {hasEnded(task) && said && (
        <>
          <h3>{task.state === 'completed' ? 'Result' : 'Reason'}</h3>
          <Content said={said} />
          {!said.text && said.attachments.length === 0 && (
            <p class="muted">
              It is a <code>{said.performative}</code> with no content.
            </p>
          )}
        </>
      )}
      {waits.length > 0 && <h3>{hasEnded(task) ? 'Its job still waits for' : 'Waits for'}</h3>}
      {waits.slice(0, MAX_WAITS_SHOWN).map(({ what, sinceMs, step }) => (
        <div key={step?.name ?? ''} class="wait">
          <p>
            <b>{what}</b>
            {step?.childId && [' in ', <TaskLink id={step.childId} />]}
          </p>
          <p class="muted">
            {step && ['At the step ', <code>{step.name}</code>, ', ']}
            <Since atMs={sinceMs} />
            {step && step.untilMs > 0 && (
              <>
                {step.kind === 'sleep' || step.kind === 'function' ? '. Due ' : '. Times out '}
                <When atMs={step.untilMs} />
              </>
            )}
          </p>
          <HeldUp
            by={hindrances.find((one) => one.step === (step?.name ?? ''))}
            childId={step?.childId}
          />
          {step?.error && <p class="error">Its last try failed: {step.error}</p>}
          {step && questions.includes(step) && (
            <Question task={task} step={step} onChange={onChange} />
          )}
        </div>
      ))}
      {waits.length > MAX_WAITS_SHOWN && (
        <p class="muted">And {counted(waits.length - MAX_WAITS_SHOWN, 'more step')}.</p>
      )}
    </>
  );
}

function HeldUp({
  by,
  childId,
}: {
  by: Hindrance | undefined;
  childId: string | undefined;
}): VNode | null {
  if (!by) return null;
  const cause = {
    suspended: 'is suspended',
    offline: 'is not connected',
    backlog: `has ${counted(by.waiting, 'message')} to handle`,
    question: 'has asked a question',
  }[by.why];
  return (
    <p>
      <Badge tone="warn">held up</Badge>{' '}
      {by.taskId && by.taskId !== childId && ['In ', <TaskLink id={by.taskId} />, ', ']}
      <AgentLink name={by.agent} /> {cause}.
    </p>
  );
}

function Controls({ details, action }: { details: TaskDetails; action: Action }): VNode | null {
  const { task, issues } = details;
  const { id, state, maySteer, retriedAs } = task;
  const isRetriable = (state === 'failed' || state === 'rejected') && !retriedAs;
  if (!maySteer || (hasEnded(task) && !isRetriable)) return null;
  return (
    <div class="actions">
      {isRetriable ? (
        <ActionButton action={action} work={() => retry(id)}>
          {issues.length > 0 ? 'Retry with the same input' : 'Retry'}
        </ActionButton>
      ) : (
        <Confirm
          label="Cancel task"
          question={`Cancel task ${id}?`}
          action={action}
          work={() => cancel(id)}
        >
          It ends for good, and so do the tasks that its job waits for.
        </Confirm>
      )}
    </div>
  );
}

async function cancel(id: string): Promise<Report> {
  const { state } = await call('cancelTask', { id });
  return state === 'cancelled'
    ? { tone: 'good', text: `task ${id} is cancelled` }
    : { tone: 'warn', text: `task ${id} was not cancelled, since it had ended as ${state}` };
}

async function retry(id: string): Promise<Report> {
  const retried = await call('retryTask', { id });
  return { tone: 'good', text: `task ${id} is retried as task ${retried.id}` };
}

function Terms({ task }: Of): VNode {
  const { asker, receiver, key, conversationId, createdAtMs, dueAtMs, status, job, via } = task;
  const { parentId, parentStep, retryOf, retriedAs, isUnattended } = task;
  const { maySeeTraffic } = usePlatform().status;
  const conversation = linkTo('conversations', { conversation: conversationId });
  const how = via ? `, through the ${via}` : isUnattended ? ', by plain mail' : '';
  return (
    <Facts
      facts={[
        ['Asker', [<bdi>{asker || 'no name'}</bdi>, how]],
        ['Receiver', <AgentLink name={receiver} />],
        ['Skill', task.skill],
        ['Key', key],
        ['Asked', dateAndTime(createdAtMs)],
        ['Due', !hasEnded(task) && dueAtMs && <When atMs={dueAtMs} />],
        ['Ended', hasEnded(task) && `after ${duration(status.atMs - createdAtMs)}`],
        ['Under', parentId && [<TaskLink id={parentId} />, parentStep && `, step ${parentStep}`]],
        ['Retry of', retryOf && <TaskLink id={retryOf} />],
        ['Retried as', retriedAs && <TaskLink id={retriedAs} />],
        ['Lost runs', job?.crashes && `${job.crashes} since its last step`],
        [
          'Conversation',
          conversationId &&
            (maySeeTraffic ? <a href={conversation}>{conversationId}</a> : conversationId),
        ],
      ]}
    />
  );
}

function Children({ details: { task, children } }: { details: TaskDetails }): VNode | null {
  if (children.items.length === 0) return null;
  return (
    <>
      <h3>Tasks under it</h3>
      <ul class="children">
        {children.items.map((child) => (
          <li key={child.id}>
            <TaskLink id={child.id} />
            <span class="name grow">
              {child.receiver} {child.skill && `(${child.skill}) `}
              <span class="muted">{child.parentStep}</span>
            </span>
            <State task={child} />
          </li>
        ))}
      </ul>
      {children.nextPageToken && (
        <a href={linkTo('tasks', { parent: task.id, id: task.id })}>
          These are the latest. List all
        </a>
      )}
    </>
  );
}

function History({ details, isFirstPage }: { details: TaskDetails; isFirstPage: boolean }): VNode {
  const { task, timeline, next } = details;
  return (
    <>
      <h3>Timeline</h3>
      <Timeline task={task} entries={timeline} isLatest={!next} />
      {(!isFirstPage || next) && (
        <div class="actions">
          <button disabled={isFirstPage} onClick={() => setParams({ after: '' })}>
            First steps
          </button>
          <button disabled={!next} onClick={() => setParams({ after: String(next) })}>
            Later steps
          </button>
        </div>
      )}
    </>
  );
}
