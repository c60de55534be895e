import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { MessageView } from '../../src/views.js';
import { counted, duration } from '../format.js';
import { Badge } from '../parts/basics.js';
import { CopyButton, prettyKqml } from '../parts/kqml.js';
import { MessageDetails } from '../parts/message-details.js';
import { Panel } from '../parts/panel.js';
import { linkTo, setParams } from '../route.js';
import type { Line, Outcome } from '../traffic/timeline.js';
import { setDraft } from './compose.js';

const WITHOUT_REPLY: Partial<Record<Outcome, ComponentChildren>> = {
  waiting: <Badge tone="warn">none yet</Badge>,
  unanswered: <Badge tone="bad">none in time</Badge>,
  unknown: 'not seen; it may be among those left out',
};

export function MessagePanel(props: {
  id: string;
  line: Line | undefined;
  isLoading: boolean;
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

  const { message, request, firstReply, replyCount } = line;
  const reply = firstReply && (
    <>
      <Other message={firstReply} /> after {duration(firstReply.atMs - message.atMs)}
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
      <MessageDetails
        message={message}
        facts={[
          ['Answers', answers],
          ['Reply', reply ?? WITHOUT_REPLY[props.outcomeFor(line) ?? 'answered']],
        ]}
      />
      <div class="actions">
        <CopyButton text={message.kqml} />
        {!message.fullLength && (
          <a
            class="button"
            href={linkTo('compose')}
            onClick={() => setDraft(prettyKqml(message.kqml))}
          >
            Edit and send again
          </a>
        )}
      </div>
    </Panel>
  );
}

function Other({ message }: { message: MessageView }): VNode {
  return (
    <button class="link" onClick={() => setParams({ message: message.id })}>
      {message.performative}
    </button>
  );
}
