import type { VNode } from 'preact';
import type { ScheduleView } from '../../src/task-views.js';
import { counted, relative } from '../format.js';
import { usePoll } from '../hooks.js';
import { AgentLink, Badge, Empty, Pager, Table, Trouble } from '../parts/basics.js';
import { Field } from '../parts/field.js';
import { useNow } from '../platform.js';
import type { Params } from '../route.js';
import { OnlyOwn, useSeesAny } from '../tasks/marks.js';

const HEADINGS = ['Schedule', 'Agent', 'Timing', 'Next', 'To', 'Sends'];
/** With the browser's zone, which need not be the schedule's. */
const ZONED = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'long' });
const UNITS = { day: 86_400_000, hour: 3_600_000, minute: 60_000, second: 1000, millisecond: 1 };

export function Schedules({ params }: { params: Params }): VNode {
  const { agent = '', page = '' } = params;
  const { value, failure } = usePoll(
    'listSchedules',
    useSeesAny() ? { agent, pageToken: page } : undefined,
  );
  return (
    <div class="page">
      <div class="toolbar">
        <h1 class="grow">Schedules</h1>
        <Field label="Agent" name="agent" params={params} placeholder="an agent’s name" />
      </div>
      <OnlyOwn what="schedules" />
      <Trouble failure={failure} service="transport" isStale={Boolean(value?.items.length)} />
      {!failure && value?.items.length === 0 && (
        <Empty title={agent ? 'That agent has no schedules' : 'No schedules'}>
          An agent has a message sent again and again with <code>agent.schedules.set</code>.
        </Empty>
      )}
      {value && value.items.length > 0 && (
        <Table headings={HEADINGS}>
          {value.items.map((schedule) => (
            <ScheduleRow key={`${schedule.agent} ${schedule.key}`} schedule={schedule} />
          ))}
        </Table>
      )}
      <Pager page={page} next={value?.nextPageToken} />
    </div>
  );
}

function ScheduleRow({ schedule }: { schedule: ScheduleView }): VNode {
  const { key, agent, timing, nextAtMs, receiver, isBroadcast, said } = schedule;
  const nowMs = useNow();
  return (
    <tr>
      <th scope="row">
        <span class="name">{key}</span>
      </th>
      <td>
        <AgentLink name={agent} />
      </td>
      <td>
        <Timing {...timing} />
      </td>
      <td>
        {nextAtMs > nowMs ? relative(nextAtMs, nowMs) : 'due'}{' '}
        <span class="muted">· {ZONED.format(nextAtMs)}</span>
      </td>
      <td>
        {receiver ? (
          <AgentLink name={receiver} />
        ) : (
          <span class="muted">{isBroadcast ? 'everyone' : 'subscribers'}</span>
        )}
      </td>
      <td class="text">
        <b>{said.performative}</b> {said.skill && <Badge>{said.skill}</Badge>}{' '}
        <code>{said.text}</code>
      </td>
    </tr>
  );
}

function Timing({ cron, timeZone, everyMs }: ScheduleView['timing']): VNode {
  if (cron)
    return (
      <>
        <code>{cron}</code> <span class="muted">{timeZone || 'UTC'}</span>
      </>
    );
  if (!everyMs) return <>once</>;
  // An interval is shown exactly, in the largest unit that it is a whole number of.
  const [unit, ms] = Object.entries(UNITS).find(([, size]) => everyMs % size === 0)!;
  return <>every {everyMs === ms ? unit : counted(everyMs / ms, unit)}</>;
}
