import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { DeadLetterView, Paged } from '../../src/views.js';
import { useAction } from '../actions.js';
import { counted, dateAndTime, relative } from '../format.js';
import { usePoll } from '../hooks.js';
import { ActionButton, Confirm, Result, Results } from '../parts/action.js';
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
import { MessageDetails } from '../parts/message-details.js';
import { Panel } from '../parts/panel.js';
import { useNow, usePlatform } from '../platform.js';
import { linkTo, setParams, type Params } from '../route.js';
import { drop, replayAll, replayOne } from './letter-actions.js';

const CHOICES = { letters: 'Dead letters', denials: 'Denials' };

export function Undelivered({ params }: { params: Params }): VNode {
  return params.show === 'denials' ? <Denials params={params} /> : <DeadLetters params={params} />;
}

function Toolbar({ chosen, params }: { chosen: string; params: Params }): VNode {
  return (
    <div class="toolbar">
      <h1>Undelivered</h1>
      <Tabs
        label="Which mail"
        choices={CHOICES}
        chosen={chosen}
        linkFor={(show) => linkTo('undelivered', { agent: params.agent, show })}
      />
      <Field label="Meant for" name="agent" params={params} placeholder="an agent’s name" />
    </div>
  );
}

function Footer({ list, page }: { list: Paged<unknown> | undefined; page: string }): VNode {
  return (
    <>
      <Pager page={page} next={list?.nextPageToken} />
      {Boolean(list?.dropped) && (
        <p class="muted">{counted(list!.dropped!, 'older one')} went at the platform’s limit.</p>
      )}
    </>
  );
}

function DeadLetters({ params }: { params: Params }): VNode {
  const { agent = '', page = '' } = params;
  const { value, failure, reload } = usePoll('listDeadLetters', { agent, pageToken: page });
  const letters = value?.items ?? [];
  const all = useAction('letter', `all ${agent}`, reload);
  const nowMs = useNow();
  return (
    <>
      <div class="page">
        <Toolbar chosen="letters" params={params} />
        <Trouble failure={failure} service="transport" />
        {(letters.length > 1 || page) && (
          <div class="actions">
            <ActionButton action={all} work={() => replayAll(agent)}>
              Replay all
            </ActionButton>
            <span class="muted">
              {agent ? 'This agent’s letters' : 'Everyone’s letters'}, on every page, in the order
              in which they were sent.
            </span>
          </div>
        )}
        <Results kind="letter" except={params.id} />
        {value && letters.length === 0 && (
          <Empty title={page ? 'No older dead letters' : 'No dead letters'}>
            Mail that expires, is denied or rejected, or loses its receiver is kept here.
          </Empty>
        )}
        {letters.length > 0 && (
          <Table headings={['Message', 'From', 'Meant for', 'Reason', 'When', 'Action']}>
            {letters.map((letter) => (
              <Row
                key={letter.id}
                heading={[
                  `${letter.message.performative} `,
                  <span class="muted name short">{letter.message.summary}</span>,
                ]}
                isOpen={String(letter.id) === params.id}
                open={() => setParams({ id: String(letter.id), message: '' })}
              >
                <td>{letter.message.from && <AgentLink name={letter.message.from} />}</td>
                <td>
                  <AgentLink name={letter.agent} />
                </td>
                <td class="text">
                  <Reason letter={letter} />
                </td>
                <td class="muted">{relative(Math.min(letter.diedAtMs, nowMs), nowMs)}</td>
                <td>
                  <Replay letter={letter} afterwards={reload} />
                </td>
              </Row>
            ))}
          </Table>
        )}
        <Footer list={value} page={page} />
      </div>
      {(params.id || params.message) && (
        <Details key={params.id} params={params} onChange={reload} />
      )}
    </>
  );
}

function Replay(props: { letter: DeadLetterView; afterwards: () => void }): VNode {
  const action = useAction('letter', props.letter.id, props.afterwards);
  return (
    <ActionButton class="small" action={action} work={() => replayOne(props.letter)}>
      Replay
    </ActionButton>
  );
}

/** It reads the letter by itself, which may be on any page of the list. */
function Details({ params, onChange }: { params: Params; onChange: () => void }): VNode {
  const { id = '', agent = '', message: messageId = '' } = params;
  const request = id ? { id: /^\d{1,15}$/.test(id) ? Number(id) : 0 } : { agent, messageId };
  const { value, failure, reload } = usePoll('getDeadLetter', request);
  const letter = value?.letter;
  const action = useAction('letter', id, () => [reload(), onChange()]);
  // A denial knows only its message, whose letter takes a search to find.
  useEffect(() => {
    if (letter && !id) setParams({ id: String(letter.id), message: '' });
  }, [letter?.id]);
  return (
    <Panel title="Dead letter" close={() => setParams({ id: '', message: '' })}>
      <Trouble failure={failure} service="transport" />
      <Result action={action} />
      {value && !letter && !action.report && (
        <p class="muted">There is no such letter now. It may have been replayed or dropped.</p>
      )}
      {letter && id && (
        <>
          <div class="actions">
            <ActionButton action={action} work={() => replayOne(letter)}>
              Replay
            </ActionButton>
            <Confirm
              label="Drop"
              question="Drop this letter?"
              action={action}
              work={() => drop(letter)}
            >
              It can then never be delivered.
            </Confirm>
          </div>
          <Facts
            facts={[
              ['Reason', <Reason letter={letter} />],
              ['Meant for', [<AgentLink name={letter.agent} />, `, inbox ${letter.inbox}`]],
              ['Died', dateAndTime(letter.diedAtMs)],
            ]}
          />
          <MessageDetails message={letter.message} />
        </>
      )}
    </Panel>
  );
}

function Reason({ letter: { reason, detail } }: { letter: DeadLetterView }): VNode {
  return (
    <>
      <Badge tone={reason === 'denied' ? 'bad' : 'warn'}>{reason.replaceAll('-', ' ')}</Badge>{' '}
      <span>{detail}</span>
    </>
  );
}

function Denials({ params }: { params: Params }): VNode {
  const { caller, maySeeTraffic } = usePlatform().status;
  const { page = '', agent = maySeeTraffic ? '' : caller!.name } = params;
  const { value, failure } = usePoll('listDenials', { agent, pageToken: page });
  const nowMs = useNow();
  return (
    <div class="page">
      <Toolbar chosen="denials" params={params} />
      <Trouble failure={failure} service="secure proxy" />
      {value?.items.length === 0 && (
        <Empty title="No denials">
          Mail that the secure proxy keeps from an agent is listed here. To protect one, run{' '}
          <code>entente proxy protect NAME</code>.
        </Empty>
      )}
      {value && value.items.length > 0 && (
        <Table headings={['Message', 'From', 'Meant for', 'Rule', 'When', 'Outcome']}>
          {value.items.map((denial) => (
            <tr key={denial.id}>
              <th scope="row">{denial.performative}</th>
              <td>{denial.from && <AgentLink name={denial.from} />}</td>
              <td>
                <AgentLink name={denial.agent} />
              </td>
              <td class="prose">
                <Badge tone="bad">{denial.rule}</Badge> {denial.explanation}
              </td>
              <td class="muted">{relative(Math.min(denial.deniedAtMs, nowMs), nowMs)}</td>
              <td>
                {denial.isDryRun ? (
                  'forwarded in a dry run'
                ) : (
                  <a
                    href={linkTo('undelivered', { agent: denial.agent, message: denial.messageId })}
                  >
                    dead letter
                  </a>
                )}
              </td>
            </tr>
          ))}
        </Table>
      )}
      <Footer list={value} page={page} />
    </div>
  );
}
