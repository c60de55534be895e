import { isWord, KqmlError, parseMessage, print } from '@entente/kqml';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Exchange } from '../../src/views.js';
import { useAction } from '../actions.js';
import { useDraft } from '../drafts.js';
import { send, sent, type Sent } from '../exchanges.js';
import { counted, duration, sentence } from '../format.js';
import { ActionButton, Results } from '../parts/action.js';
import { Badge, Notice } from '../parts/basics.js';
import { coloured } from '../parts/kqml.js';
import { MessageDetails } from '../parts/message-details.js';
import { usePlatform } from '../platform.js';
import { linkTo, type Params } from '../route.js';
import { useShared } from '../shared.js';
import { replyMark } from '../traffic/marks.js';

/** These expect nothing back, unless they have a label. */
const STATEMENT = /^(tell|inform|untell|reply|sorry|error|eos|advertise|unadvertise|discard)$/i;

/** Each address has a draft of its own, so that following a link to one erases no other. */
export function draftKey({ to, again }: Params): string {
  return linkTo('compose', { to, again });
}

function exampleFor(receiver: string): string {
  return `(request\n  :receiver ${isWord(receiver) ? receiver : print({ string: receiver })}\n  :content "Ada")`;
}

function check(text: string): { error?: KqmlError; expectsReply: boolean } {
  try {
    const message = parseMessage(text);
    const hasLabel = message.get('reply-with') !== undefined;
    return { expectsReply: hasLabel || !STATEMENT.test(message.performative) };
  } catch (error) {
    if (!(error instanceof KqmlError)) throw error;
    return { error, expectsReply: true };
  }
}

export function Compose({ params }: { params: Params }): VNode {
  const { caller } = usePlatform().status;
  const [text, setText] = useDraft(draftKey(params), exampleFor(params.to || 'greeter'));
  const [choice, setChoice] = useDraft(`${draftKey(params)} waits`);
  const { error, expectsReply } = useMemo(() => check(text), [text]);
  const waits = choice ? choice === 'yes' : expectsReply;
  const action = useAction('message', text);
  const work = (): Promise<undefined> => send(text, waits).then(() => undefined);

  const onKeyDown = ({ key, ctrlKey, metaKey, repeat }: KeyboardEvent): void => {
    if (key === 'Enter' && (ctrlKey || metaKey) && !repeat && !error) action.run(work);
  };
  return (
    <div class="page narrow">
      <h1>Compose</h1>
      <p class="muted">
        Write one KQML message. Without a <code>:sender</code>, it is sent{' '}
        {caller?.name ? `as ${caller.name}` : 'under a made-up name'}.
      </p>
      <div class="editor">
        <pre aria-hidden="true">{coloured(`${text}\n`)}</pre>
        {error && <Marker text={text} error={error} />}
        <textarea
          aria-label="Message"
          aria-invalid={error !== undefined}
          aria-describedby="syntax"
          spellcheck={false}
          autocapitalize="off"
          autocomplete="off"
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
          onKeyDown={onKeyDown}
        />
      </div>
      <p id="syntax" class={error ? 'error' : 'muted'} role="status">
        {error ? sentence(error.message) : 'The syntax is good. Ctrl+Enter sends.'}
      </p>
      <div class="actions">
        <ActionButton class="primary" disabled={error !== undefined} action={action} work={work}>
          Send
        </ActionButton>
        <label class="switch">
          <input
            type="checkbox"
            checked={waits}
            onChange={({ currentTarget }) => setChoice(currentTarget.checked ? 'yes' : 'no')}
          />
          Wait for a reply
        </label>
      </div>
      <div class="stack" aria-live="polite">
        <Results kind="message" />
        {action.isUnderWay && <p class="muted">Sending…</p>}
        {useShared(sent).map((one) => (
          <Progress sent={one} />
        ))}
      </div>
    </div>
  );
}

function Progress({ sent: { events, isOver, failure } }: { sent: Sent }): VNode {
  return (
    <>
      {events.map((event, index) => (
        <Event key={index} event={event} />
      ))}
      {failure && <Notice tone="warn">Stopped waiting: {failure.message}.</Notice>}
      {!isOver && <p class="muted">Waiting for a reply…</p>}
    </>
  );
}

/** Lies under the text, and marks the character at which it goes wrong. */
function Marker({ text, error: { line, column } }: { text: string; error: KqmlError }): VNode {
  const lines = text.split('\n');
  const characters = [...(lines[line - 1] ?? '')];
  return (
    <pre class="marker" aria-hidden="true">
      {[...lines.slice(0, line - 1), characters.slice(0, column - 1).join('')].join('\n')}
      <mark>{characters[column - 1] ?? ' '}</mark>
      {characters.slice(column).join('')}
    </pre>
  );
}

function Event({ event }: { event: Exchange }): VNode {
  const { maySeeTraffic } = usePlatform().status;
  if (event.kind === 'timeout')
    return <Notice tone="warn">Stopped waiting after {duration(event.afterMs)}.</Notice>;
  if (event.kind === 'displaced')
    return (
      <Notice>
        Stopped waiting: its replies go elsewhere now, as when a later message has its label.
      </Notice>
    );
  if (event.kind === 'reply') {
    const [tone, time] = replyMark(event.message, event.afterMs, event.isLate);
    return (
      <section class="card">
        <h2>
          Reply{' '}
          {event.wasAsked ? (
            <Badge tone={tone}>{time}</Badge>
          ) : (
            <Badge tone="warn">from an agent that was not asked</Badge>
          )}
        </h2>
        <MessageDetails message={event.message} />
      </section>
    );
  }
  const { id, from, receiverCount } = event;
  return (
    <Notice tone={receiverCount > 0 ? 'good' : 'warn'}>
      <span class="grow">
        Sent as <bdi>{from}</bdi>
        {receiverCount > 0
          ? ` to ${counted(receiverCount, 'inbox', 'inboxes')}.`
          : ', but it reached nobody.'}
      </span>
      {maySeeTraffic && <a href={linkTo('conversations', { message: id })}>Show in the diagram</a>}
    </Notice>
  );
}
