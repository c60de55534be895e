import type { VNode } from 'preact';
import type { CommitmentChoice, CommitmentView, StepView } from '../../src/views.js';
import { dateAndTime, duration, exactTime, relative } from '../format.js';
import { usePoll } from '../hooks.js';
import {
  AgentLink,
  Badge,
  Empty,
  Facts,
  Pager,
  Row,
  Table,
  Tabs,
  Trouble,
} from '../parts/basics.js';
import { Field } from '../parts/field.js';
import { Kqml } from '../parts/kqml.js';
import { Panel } from '../parts/panel.js';
import { useNow, usePlatform } from '../platform.js';
import { linkTo, setParams, type Params } from '../route.js';

const SOON_MS = 15_000;
const HEADINGS = ['Id', 'Debtor', 'Owes', 'Creditor', 'State', 'Due', 'Made'];

const CHOICES: Record<CommitmentChoice, string> = {
  outstanding: 'Outstanding',
  violated: 'Violated',
  all: 'All',
};

const NONE: Record<CommitmentChoice, string> = {
  outstanding: 'Nobody owes anything',
  violated: 'No promise has been broken',
  all: 'No commitments yet',
};

export function Commitments({ params }: { params: Params }): VNode {
  const { party = '', id = '' } = params;
  const show = (['violated', 'all'] as const).find((one) => one === params.show) ?? 'outstanding';
  return (
    <>
      <div class="page">
        <div class="toolbar">
          <h1>Commitments</h1>
          <Tabs
            label="Which commitments"
            choices={CHOICES}
            chosen={show}
            linkFor={(choice) => linkTo('commitments', { party, show: choice })}
          />
          <Field label="Party" name="party" params={params} placeholder="an agent’s name" />
        </div>
        <List key={show} show={show} params={params} />
      </div>
      {/^\d{1,15}$/.test(id) && <Details key={id} id={Number(id)} />}
    </>
  );
}

function List({ show, params }: { show: CommitmentChoice; params: Params }): VNode {
  const { party = '', page = '' } = params;
  const { value, failure } = usePoll('listCommitments', { show, party, pageToken: page });
  const nowMs = useNow();
  return (
    <>
      <Trouble failure={failure} service="commitment service" />
      {value?.items.length === 0 && (
        <Empty title={party ? 'None of these for that agent' : NONE[show]}>
          A request with a <code>:reply-with</code> makes a commitment, and its reply fulfils it.
        </Empty>
      )}
      {value && value.items.length > 0 && (
        <Table headings={HEADINGS}>
          {value.items.map((one) => (
            <Row
              key={one.id}
              heading={`#${one.id}`}
              isOpen={String(one.id) === params.id}
              open={() => setParams({ id: String(one.id) })}
            >
              <td>
                <Debtor commitment={one} />
              </td>
              <td class="text">
                <Debt commitment={one} />
              </td>
              <td>
                <AgentLink name={one.creditor} />
              </td>
              <td>
                <State commitment={one} />
              </td>
              <td>
                <Due commitment={one} nowMs={nowMs} />
              </td>
              <td class="muted">{relative(Math.min(one.createdAtMs, nowMs), nowMs)}</td>
            </Row>
          ))}
        </Table>
      )}
      <Pager page={page} next={value?.nextPageToken} />
    </>
  );
}

interface Of {
  commitment: CommitmentView;
}

function Debtor({ commitment: { debtor } }: Of): VNode {
  return debtor ? <AgentLink name={debtor} /> : <span class="muted">whoever answers</span>;
}

/** CASA's name for the result of work that was agreed. */
const AGREED_WORK = /^discharge\|perform(?:\||$)/i;

function Debt({ commitment: { performative, act } }: Of): VNode {
  if (performative === 'propose' && AGREED_WORK.test(act))
    return (
      <>
        <b>agreed work</b> <code>{act.replace(AGREED_WORK, '')}</code>
      </>
    );
  return (
    <>
      <b>{performative}</b> {act && performative === 'reply' && 'to '}
      <code>{act}</code>
    </>
  );
}

function State({ commitment: { state, flags, endedAtMs, answeredLateAtMs } }: Of): VNode {
  if (!endedAtMs) return <Badge tone="info">{state}</Badge>;
  if (flags.includes('failed')) return <Badge tone="bad">answered with an error</Badge>;
  if (state !== 'violated')
    return <Badge tone={state === 'fulfilled' ? 'good' : 'plain'}>{state}</Badge>;
  return <Badge tone="bad">{answeredLateAtMs ? 'violated, answered late' : state}</Badge>;
}

function Due({ commitment: { dueAtMs, endedAtMs, state }, nowMs }: Of & { nowMs: number }): VNode {
  if (!dueAtMs) return <span class="muted">no deadline</span>;
  if (endedAtMs && state !== 'violated') return <span class="muted">–</span>;
  const text = relative(dueAtMs, nowMs);
  return !endedAtMs && dueAtMs - nowMs < SOON_MS ? <Badge tone="warn">{text}</Badge> : <>{text}</>;
}

function Details({ id }: { id: number }): VNode {
  const { value, failure } = usePoll('getCommitment', { id });
  return (
    <Panel title={`Commitment #${id}`} close={() => setParams({ id: '' })}>
      <Trouble failure={failure} service="commitment service" />
      {value && <Terms commitment={value.commitment} />}
      {value && <h3>History</h3>}
      <ol class="steps">
        {value?.history.map((step, index) => (
          <Step key={index} step={step} />
        ))}
      </ol>
    </Panel>
  );
}

function Terms({ commitment }: Of): VNode {
  const { creditor, conversationId, createdAtMs, dueAtMs, endedAtMs, reason, flags } = commitment;
  const conversation = linkTo('conversations', { conversation: conversationId });
  return (
    <Facts
      facts={[
        ['Debtor', <Debtor commitment={commitment} />],
        ['Owes', <Debt commitment={commitment} />],
        ['Creditor', <AgentLink name={creditor} />],
        ['State', <State commitment={commitment} />],
        ['Because', reason],
        ['Made', dateAndTime(createdAtMs)],
        ['Due', dueAtMs && dateAndTime(dueAtMs)],
        ['Ended', endedAtMs && `after ${duration(endedAtMs - createdAtMs)}`],
        ['Conversation', conversationId && <a href={conversation}>{conversationId}</a>],
        ['Flags', flags.join(', ')],
      ]}
    />
  );
}

function Step({ step }: { step: StepView }): VNode {
  const { atMs, cause, state, agent, detail, message, messageId } = step;
  const { maySeeTraffic } = usePlatform().status;
  return (
    <li class={state}>
      <p>
        <b>{cause}</b> {agent && ['by ', <bdi>{agent}</bdi>]} <time>{exactTime(atMs)}</time>
      </p>
      {detail && <p class="muted">{detail}</p>}
      {message && <Kqml text={message} />}
      {messageId && maySeeTraffic && (
        <a href={linkTo('conversations', { message: messageId })}>
          Show message {messageId} in the diagram
        </a>
      )}
    </li>
  );
}
