import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { MessageView } from '../../src/views.js';
import { setDraft } from '../drafts.js';
import { counted, dateAndTime, duration } from '../format.js';
import { AgentLink, Badge, Facts } from '../parts/basics.js';
import { CopyButton, prettyKqml } from '../parts/kqml.js';
import { MessageDetails } from '../parts/message-details.js';
import { Panel } from '../parts/panel.js';
import { linkTo, setParams } from '../route.js';
import type { Line, Outcome } from '../traffic/line.js';
import { reasonOf } from '../traffic/marks.js';
import { keyOf } from '../traffic/timeline.js';
import { draftKey } from './compose.js';

const MAX_DEATHS_SHOWN = 5;

const WITHOUT_REPLY: Partial<Record<Outcome, ComponentChildren>> = {
  waiting: <Badge tone="warn">none yet</Badge>,
  unanswered: <Badge tone="bad">none in time</Badge>,
  unknown: 'not seen; it may be among those left out',
};

export function MessagePanel(props: {
  id: string;
  line: Line | undefined;
  isLoading: boolean;
  commitmentId: number | undefined;
  outcomeFor: (line: Line) => Outcome | undefined;
}): VNode {
  // It stays while it is being read, though newer traffic may have pushed it out.
  const kept = useRef(props.line);
  if (props.line || kept.current?.key !== props.id) kept.current = props.line;
  const line = kept.current;
  const close = (): void => setParams({ message: '' });
  if (!line)
    return (
      <Panel title={`Message ${props.id}`} close={close}>
        <p class="muted">
          {props.isLoading
            ? 'Looking for it…'
            : 'It is not among the recent messages that are kept.'}
        </p>
      </Panel>
    );

  const { message, request, debt, deaths } = line;
  const { end, replyCount = 0 } = debt ?? {};
  const outcome = props.outcomeFor(line);
  const { commitmentId } = props;
  const commitment = commitmentId && (
    <a href={linkTo('commitments', { show: 'all', id: String(commitmentId) })}>#{commitmentId}</a>
  );
  const again = { again: message.id };
  const reply = end && (
    <>
      {outcome === 'late' && <Badge tone="bad">late</Badge>}{' '}
      {!end.isAnswer && 'none; cancelled on the '}
      <Other message={end.message} /> after {duration(end.message.atMs - message.atMs)}
      {replyCount > 1 && `, and ${counted(replyCount - 1, 'other')}`}
    </>
  );
  const answers = request && (
    <>
      <Other message={request} /> of {duration(message.atMs - request.atMs)} before
    </>
  );
  return (
    <Panel title={message.performative} close={close}>
      {deaths.length > 0 && <Deaths deaths={deaths} />}
      <MessageDetails
        message={message}
        facts={[
          ['Replay of', message.fate?.isReplay && `a dead letter (${reasonOf(message)})`],
          ['Answers', answers],
          ['Reply', reply ?? WITHOUT_REPLY[outcome ?? 'answered']],
          ['Commitment', commitment],
        ]}
      />
      <div class="actions">
        <CopyButton text={message.kqml} />
        {!message.fullLength && (
          <a
            class="button"
            href={linkTo('compose', again)}
            onClick={() => setDraft(draftKey(again), prettyKqml(message.kqml))}
          >
            Edit and send again
          </a>
        )}
      </div>
    </Panel>
  );
}

function Deaths({ deaths }: { deaths: MessageView[] }): VNode {
  const facts = deaths.slice(0, MAX_DEATHS_SHOWN).map((death): [string, VNode] => [
    'Undelivered',
    <>
      <Badge tone="bad">{reasonOf(death)}</Badge> {death.fate!.detail}. It became a{' '}
      <a href={linkTo('undelivered', { id: String(death.fate!.deadLetterId) })}>dead letter</a> for{' '}
      <AgentLink name={death.to[0]!} /> on {dateAndTime(death.atMs)}.
    </>,
  ]);
  return <Facts facts={facts} />;
}

function Other({ message }: { message: MessageView }): VNode {
  return (
    <button class="link" onClick={() => setParams({ message: keyOf(message) })}>
      {message.performative}
    </button>
  );
}
