import type { VNode } from 'preact';
import type { TaskView } from '../../src/task-views.js';
import { dateAndTime, relative, seconds } from '../format.js';
import { Badge, Notice } from '../parts/basics.js';
import { useNow, usePlatform } from '../platform.js';
import { linkTo, useRoute } from '../route.js';
import { TONES } from './wording.js';

export function State({ task: { state } }: { task: Pick<TaskView, 'state'> }): VNode {
  return <Badge tone={TONES[state]}>{state}</Badge>;
}

/** Within the view of tasks, the list stays as it is. */
export function TaskLink({ id }: { id: string }): VNode {
  const { view, params } = useRoute();
  const kept = view === 'tasks' ? params : {};
  return <a href={linkTo('tasks', { ...kept, id, after: '' })}>task {id}</a>;
}

export function When({ atMs, isPast }: { atMs: number; isPast?: boolean }): VNode {
  const nowMs = useNow();
  // The page's idea of the time may lag a little.
  const text = relative(isPast ? Math.min(atMs, nowMs) : atMs, nowMs);
  return <span title={dateAndTime(atMs)}>{text}</span>;
}

export function Since({ atMs }: { atMs: number }): VNode {
  return <span title={`since ${dateAndTime(atMs)}`}>for {seconds(useNow() - atMs)}</span>;
}

/** Tasks and schedules belong to names, so a login that has none is shown none. */
export function useSeesAny(): boolean {
  const { caller, maySeeTraffic: isAdministrator } = usePlatform().status;
  return isAdministrator || caller!.name !== '';
}

/** So that a short list is not taken for all that there is. */
export function OnlyOwn({ what }: { what: string }): VNode | null {
  const { caller, maySeeTraffic: isAdministrator } = usePlatform().status;
  if (isAdministrator) return null;
  if (!caller!.name) return <Notice>To see an agent’s {what}, log in with its name.</Notice>;
  return (
    <p class="muted">
      You see only the {what} of <bdi>{caller!.name}</bdi>.
    </p>
  );
}
