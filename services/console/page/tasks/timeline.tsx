import { Fragment, type VNode } from 'preact';
import type { JobStep, TaskEventView, TaskView, TimelineEntry } from '../../src/task-views.js';
import { dateAndTime, duration, timeOfDay, whole } from '../format.js';
import { Content } from '../parts/content.js';
import { useNow } from '../platform.js';
import { TaskLink } from './marks.js';
import { deedOf, MAX_WAITS_SHOWN, TONES, waitsOf } from './wording.js';

const TITLES: Record<Exclude<TaskEventView['kind'], 'ended'>, string> = {
  submitted: 'Asked',
  started: 'At work',
  progress: 'Progress',
  question: 'Asked back',
  answer: 'Answered',
};

/** The times at the two ends of every step's bar. */
type Span = [fromMs: number, toMs: number];

/** @param isLatest No later page follows, so the open steps come next. */
export function Timeline(props: {
  task: TaskView;
  entries: TimelineEntry[];
  isLatest: boolean;
}): VNode {
  const { task, entries, isLatest } = props;
  const nowMs = useNow();
  const open = isLatest
    ? waitsOf(task)
        .filter(({ step }) => step)
        .slice(0, MAX_WAITS_SHOWN)
    : [];
  // A retry keeps the steps of an earlier task, with their times.
  const times = entries.flatMap((entry) =>
    'step' in entry ? [entry.step.beganAtMs, entry.step.endedAtMs] : entry.event.atMs,
  );
  times.push(...open.flatMap(({ sinceMs }) => [sinceMs, nowMs]));
  const span: Span = [Math.min(...times), Math.max(...times)];
  return (
    <ol class="steps timeline" aria-label="Timeline">
      {entries.map((entry) =>
        'step' in entry ? (
          <EndedStep key={entry.number} step={entry.step} span={span} task={task} />
        ) : (
          <Event key={entry.number} event={entry.event} />
        ),
      )}
      {open.map(({ step, what, sinceMs }) => (
        <li key={`open ${step!.name}`} class="open">
          <p>
            <Time atMs={sinceMs} /> <b>{step!.name}</b> <span class="muted">waits for {what}</span>
          </p>
          <Bar span={span} fromMs={sinceMs} toMs={nowMs} />
        </li>
      ))}
    </ol>
  );
}

function Event({ event: { kind, state, atMs, said } }: { event: TaskEventView }): VNode {
  const isEnd = kind === 'ended';
  return (
    <li class={isEnd ? TONES[state] : 'plain'}>
      <p>
        <Time atMs={atMs} /> <b class="event">{isEnd ? state : TITLES[kind]}</b>{' '}
        <span class="muted">
          {!isEnd && said?.from && ['by ', <bdi>{said.from}</bdi>]}
          {kind === 'submitted' && said?.skill && [' for the skill ', <bdi>{said.skill}</bdi>]}
        </span>
      </p>
      {/* The panel leads with the outcome. */}
      {said && !isEnd && <Content said={said} />}
    </li>
  );
}

function EndedStep({ step, span, task }: { step: JobStep; span: Span; task: TaskView }): VNode {
  const { name, kind, beganAtMs, endedAtMs, childId, error, unshown } = step;
  // A send's outcome is only its receipt.
  const said = error || kind === 'send' ? [] : step.said;
  return (
    <li class={error ? 'bad' : 'good'}>
      <p>
        <Time atMs={beganAtMs} /> <b>{name}</b>{' '}
        <span class="muted">
          {deedOf(step)}
          {childId && [' in ', <TaskLink id={childId} />]} · {duration(endedAtMs - beganAtMs)}
          {task.retryOf && endedAtMs < task.createdAtMs && ' · kept from before the retry'}
        </span>
      </p>
      <Bar span={span} fromMs={beganAtMs} toMs={endedAtMs} />
      {error && <p class="error">Failed: {error}</p>}
      {said.map((one, index) => (
        <Fragment key={index}>
          {kind === 'gather' && (
            <p class="muted">
              <code>{one.performative}</code> from <bdi>{one.from}</bdi>
            </p>
          )}
          <Content said={one} />
        </Fragment>
      ))}
      {unshown > 0 && <p class="muted">And {whole(unshown)} more.</p>}
    </li>
  );
}

function Time({ atMs }: { atMs: number }): VNode {
  return <time title={dateAndTime(atMs)}>{timeOfDay(atMs)}</time>;
}

function Bar({ span, fromMs, toMs }: { span: Span; fromMs: number; toMs: number }): VNode {
  const share = (ms: number): string => `${(100 * ms) / Math.max(1, span[1] - span[0])}%`;
  return (
    <span class="bar">
      <i style={{ '--from': share(fromMs - span[0]), width: share(toMs - fromMs) }} />
    </span>
  );
}
