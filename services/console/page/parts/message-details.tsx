import type { ComponentChildren, VNode } from 'preact';
import type { MessageView } from '../../src/views.js';
import { counted, dateAndTime, dialectName, sameName, whole } from '../format.js';
import { linkTo } from '../route.js';
import { AgentLink, Badge, Facts, Notice, type Tone } from './basics.js';
import { Kqml } from './kqml.js';

const TRUST_TONES: Record<string, Tone> = { verified: 'good', platform: 'info' };

const ROUTES: Record<string, string> = {
  group: 'through a group',
  broadcast: 'by broadcast',
  subscription: 'by subscription',
};

export function MessageDetails(props: {
  message: MessageView;
  /** Shown ahead of the message's own. */
  facts?: [string, ComponentChildren][];
}): VNode {
  const { id, atMs, kqml, fullLength, origin, sender, conversationId, replyByMs, fate } =
    props.message;
  const { agent, trust, dialect, principal, trustLevel, delegates } = origin;
  return (
    <>
      <Kqml text={kqml} />
      {fullLength && (
        <Notice>
          This is cut short: the whole has {whole(fullLength)} characters. Use{' '}
          <code>entente sniff</code> to see such a message whole.
        </Notice>
      )}
      {agent && sender && !sameName(agent, sender) && (
        <Notice tone="warn">
          It gives <bdi>{sender}</bdi> as its sender, but came from <bdi>{agent}</bdi>.
        </Notice>
      )}
      <Facts
        facts={[
          ...(props.facts ?? []),
          [
            'Origin',
            <>
              {agent ? <AgentLink name={agent} /> : 'no name'}{' '}
              <Badge tone={TRUST_TONES[trust]}>{trust}</Badge>{' '}
              {trust !== 'platform' && <Badge>{dialectName(dialect)}</Badge>}
            </>,
          ],
          ['Principal', principal && `${principal}, trust level ${trustLevel}`],
          ['Delegates', delegates.join(' → ')],
          ['Sent to', <Receivers message={props.message} />],
          [fate ? (fate.isReplay ? 'Replayed' : 'Died') : 'Accepted', dateAndTime(atMs)],
          ['Reply by', replyByMs && dateAndTime(replyByMs)],
          [
            'Conversation',
            conversationId && (
              <a href={linkTo('conversations', { conversation: conversationId, message: id })}>
                {conversationId}
              </a>
            ),
          ],
          ['Id', id],
          ['Trace', props.message.traceparent.split('-')[1]],
        ]}
      />
    </>
  );
}

function Receivers({ message }: { message: MessageView }): VNode {
  const { to, receiver, receiverCount, addressing } = message;
  if (receiverCount + to.length === 0) return <Badge tone="warn">reached nobody</Badge>;
  const names = to.length === 0 && addressing === 'direct' ? [receiver] : to;
  return (
    <>
      {names.map((name, index) => [index > 0 && ', ', <AgentLink name={name} />])}{' '}
      <span class="muted">
        {receiverCount > 0 && ROUTES[addressing]}
        {receiverCount > names.length && ` (${counted(receiverCount, 'copy', 'copies')} in all)`}
      </span>
    </>
  );
}
