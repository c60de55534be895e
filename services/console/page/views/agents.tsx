import type { VNode } from 'preact';
import type { AgentCommand, AgentView, PromiseRecord } from '../../src/views.js';
import { useAction, type Action, type Report } from '../actions.js';
import { call } from '../api.js';
import { counted, dialectName, duration, sameName, whole } from '../format.js';
import { usePoll } from '../hooks.js';
import { ActionButton, Confirm, Result, Results } from '../parts/action.js';
import { Badge, Empty, Facts, Notice, Pager, Row, Table, Trouble } from '../parts/basics.js';
import type { Children } from '../parts/basics.js';
import { Field } from '../parts/field.js';
import { coloured } from '../parts/kqml.js';
import { Panel } from '../parts/panel.js';
import { usePlatform } from '../platform.js';
import { linkTo, setParams, type Params } from '../route.js';
import { OfferBadges, Offers, useDoorways } from './agent-offers.js';
import { Welcome } from './welcome.js';

const PAGE_SIZE = 50;
/** Records take a call each. */
const RECORDS_PAUSE_MS = 5000;
const HEADINGS = ['Agent', 'Presence', 'Dialect', 'Trust', 'Backlog', 'Promises kept', 'Offers'];

export function Agents({ params }: { params: Params }): VNode {
  const { search = '', page, agent: chosenName = '' } = params;
  const offset = /^\d{1,9}$/.test(page ?? '') ? Number(page) : 0;
  const list = usePoll('listAgents', { search, offset, limit: PAGE_SIZE });
  const { agents = [], matching = 0, isPartial, directoryFailure } = list.value ?? {};
  const names = agents.map(({ name }) => name);
  const polled = usePoll('getRecords', { names }, { pauseMs: RECORDS_PAUSE_MS });
  const records = new Map(polled.value);
  const doorways = useDoorways(names);
  const next = offset + PAGE_SIZE < matching ? String(offset + PAGE_SIZE) : undefined;
  return (
    <>
      <div class="page">
        <div class="toolbar">
          <h1>Agents</h1>
          <span class="muted grow">{list.value && counted(matching, 'agent')}</span>
          <Field label="Search" name="search" params={params} placeholder="name, dialect, offer…" />
        </div>
        <Trouble failure={list.failure} service="transport" />
        <Trouble failure={directoryFailure} service="directory" />
        <Trouble failure={polled.failure} service="commitment service" />
        <Results kind="agent" except={chosenName.toUpperCase()} />
        {isPartial && (
          <Notice>
            Only the first 5,000 agents are listed. To find another, search for its name, or for the
            start of it if it is in the directory.
          </Notice>
        )}
        {list.value && matching === 0 && search && <Empty title="No agent matches" />}
        {agents.length > 0 && (
          <Table headings={HEADINGS}>
            {agents.map((agent) => (
              <Row
                key={agent.name}
                heading={agent.name}
                isOpen={sameName(agent.name, chosenName)}
                open={() => setParams({ agent: agent.name })}
              >
                <Cells agent={agent} record={records.get(agent.name)}>
                  <OfferBadges agent={agent} doorways={doorways} />
                </Cells>
              </Row>
            ))}
          </Table>
        )}
        <Pager page={page} next={next} />
        {!search && <Welcome isNeeded={list.value && matching === 0} />}
      </div>
      {chosenName && <Details key={chosenName} name={chosenName} onChange={list.reload} />}
    </>
  );
}

interface AgentProps {
  agent: AgentView;
  record: PromiseRecord | undefined;
}

function Cells({ agent, record, children }: AgentProps & Children): VNode {
  const { presence, dialect, waiting, advertisements } = agent;
  return (
    <>
      <td>
        <span class={`presence ${presence}`}>{presence}</span>
      </td>
      <td>{dialectName(dialect)}</td>
      <td>
        <Trust agent={agent} />
      </td>
      <td class={waiting ? 'number' : 'number muted'}>
        {waiting === undefined ? 'hidden' : whole(waiting)}
      </td>
      <td>
        <Kept record={record} />
      </td>
      <td class="text">
        {children}
        <code>{advertisements[0]}</code>
        {advertisements.length > 1 && <Badge>+{advertisements.length - 1}</Badge>}
      </td>
    </>
  );
}

function Trust({ agent: { isVerified, isProtected } }: { agent: AgentView }): VNode {
  return (
    <>
      <Badge tone={isVerified ? 'good' : 'plain'}>{isVerified ? 'verified' : 'asserted'}</Badge>{' '}
      {isProtected && <Badge tone="info">protected</Badge>}
    </>
  );
}

function Kept({ record }: { record: PromiseRecord | undefined }): VNode {
  const { kept = 0, failed = 0, late = 0, broken = 0 } = record ?? {};
  const total = kept + failed + late + broken;
  if (total === 0) return <span class="muted">–</span>;
  return (
    <span class="kept">
      <span class="meter">
        {Object.entries({ kept, failed, late, broken }).map(
          ([kind, count]) => count > 0 && <i class={kind} style={{ flexGrow: count }} />,
        )}
      </span>
      {whole(kept)} of {whole(total)}
    </span>
  );
}

/** It reads the agent by name, which may be on any page of the list. */
function Details({ name, onChange }: { name: string; onChange: () => void }): VNode {
  const { value, failure, reload } = usePoll('getAgent', { name });
  const records = usePoll('getRecords', { names: [name] }, { pauseMs: RECORDS_PAUSE_MS });
  const action = useAction('agent', name.toUpperCase(), () => [reload(), onChange()]);
  const agent = value?.agent;
  return (
    <Panel title={agent?.name ?? name} close={() => setParams({ agent: '' })}>
      <Trouble failure={failure} service="transport" />
      {agent && <Controls agent={agent} action={action} />}
      <Result action={action} />
      {agent && <About agent={agent} record={records.value?.[0]?.[1]} />}
      {value && !agent && <p class="muted">No agent has this name now.</p>}
    </Panel>
  );
}

function Controls({ agent, action }: { agent: AgentView; action: Action }): VNode {
  const { name, presence, dialect } = agent;
  const isSuspended = presence === 'suspended';
  return (
    <div class="actions">
      <ActionButton action={action} work={() => control(name, isSuspended ? 'resume' : 'suspend')}>
        {isSuspended ? 'Resume' : 'Suspend'}
      </ActionButton>
      {/* A link cannot quit. */}
      {dialect !== 'a2a' && (
        <Confirm
          label="Quit"
          question={`Make ${name} quit?`}
          action={action}
          work={() => control(name, 'quit')}
        >
          {dialect === 'grpc'
            ? 'Its runs stop and it leaves the directory. Its mail waits for a later run.'
            : 'It loses its name, and its unread mail becomes dead letters.'}
        </Confirm>
      )}
    </div>
  );
}

/** The directory says in its own words what it did. */
async function control(name: string, command: AgentCommand): Promise<Report> {
  const { outcome } = await call('controlAgent', { name, command });
  if (outcome === 'told to quit') return { tone: 'good', text: `told ${name} to quit` };
  if (/^(suspended|resumed)$/.test(outcome)) return { tone: 'good', text: `${outcome} ${name}` };
  return { tone: 'info', text: `the agent ${name}: ${outcome}` };
}

function About({ agent, record }: AgentProps): VNode {
  const { name, presence, dialect, waiting, inboxes, about, advertisements } = agent;
  const { maySeeTraffic } = usePlatform().status;
  return (
    <>
      <Facts
        facts={[
          ['Presence', <span class={`presence ${presence}`}>{presence}</span>],
          ['Dialect', dialectName(dialect)],
          ['Trust', <Trust agent={agent} />],
          ['Backlog', waiting !== undefined && counted(waiting, 'message')],
          ['Other inboxes', inboxes.join(', ')],
          [
            'Promises',
            record &&
              (['kept', 'failed', 'late', 'broken', 'cancelled'] as const)
                .map((kind) => `${whole(record[kind])} ${kind}`)
                .join(', '),
          ],
          ['Time to keep', record?.kept && `${duration(record.meanFulfilMs)} on average`],
          ...about,
        ]}
      />
      <Offers agent={agent} />
      {advertisements.length > 0 && (
        <>
          <h3>Advertisements</h3>
          <pre class="code">{advertisements.map((text) => [coloured(text), '\n'])}</pre>
        </>
      )}
      <h3>See also</h3>
      <div class="links">
        {maySeeTraffic && <a href={linkTo('conversations', { agent: name })}>Its conversations</a>}
        <a href={linkTo('commitments', { party: name, show: 'all' })}>Its commitments</a>
        <a href={linkTo('tasks', { party: name })}>Its tasks</a>
        <a href={linkTo('schedules', { agent: name })}>Its schedules</a>
        <a href={linkTo('undelivered', { agent: name })}>Its dead letters</a>
        <a href={linkTo('compose', { to: name })}>Write to it</a>
      </div>
    </>
  );
}
