import { parseExpression } from '@entente/kqml';
import type { VNode } from 'preact';
import { useId } from 'preact/hooks';
import type { Said, Typed } from '../../src/task-views.js';
import { sentence, whole } from '../format.js';
import { coloured } from './kqml.js';

const TYPES: Record<Typed['type'], string> = { text: 'Text', json: 'JSON', kqml: 'KQML' };

/** JSON is shown as it was written, since parsing it would round its large numbers. */
export function Content({ said }: { said: Said }): VNode {
  const { type, text, fullLength, attachments } = said;
  return (
    <>
      {text && (
        <pre class={type === 'text' ? 'code prose' : 'code'}>
          {type === 'kqml' ? coloured(text) : text}
        </pre>
      )}
      {fullLength && (
        <p class="muted">
          This is cut short: the whole has {whole(fullLength)} characters, which{' '}
          <code>entente tasks show --json</code> gives.
        </p>
      )}
      {attachments.map((attachment, index) => (
        <p key={index} class="muted">
          Attached: <bdi>{attachment}</bdi>
        </p>
      ))}
    </>
  );
}

export function syntaxErrorIn({ type, text }: Typed): string | undefined {
  try {
    if (type === 'json') JSON.parse(text);
    if (type === 'kqml') parseExpression(text);
    return undefined;
  } catch (error) {
    return `this is not ${TYPES[type]}: ${(error as Error).message}`;
  }
}

export function ContentInput(props: {
  label: string;
  text: string;
  setText: (text: string) => void;
  errors: string[];
  rows?: number;
}): VNode {
  const id = useId();
  return (
    <div class="entry">
      <label for={id}>{props.label}</label>
      <textarea
        id={id}
        rows={props.rows ?? 2}
        spellcheck={false}
        value={props.text}
        aria-invalid={props.errors.length > 0}
        aria-describedby={`${id}-errors`}
        onInput={({ currentTarget }) => props.setText(currentTarget.value)}
      />
      <Errors id={`${id}-errors`} errors={props.errors} />
    </div>
  );
}

export function Errors({ id, errors }: { id: string; errors: string[] }): VNode {
  return (
    <p id={id} class="error" role="status">
      {errors.map(sentence).join(' ')}
    </p>
  );
}

export function TypeChoice(props: { type: string; setType: (type: string) => void }): VNode {
  return (
    <select
      aria-label="Send as"
      value={props.type}
      onChange={({ currentTarget }) => props.setType(currentTarget.value)}
    >
      {Object.entries(TYPES).map(([type, name]) => (
        <option key={type} value={type}>
          as {name}
        </option>
      ))}
    </select>
  );
}

/** Enter in a field of one line submits, and Ctrl+Enter anywhere. */
export function submitting(submit: () => void): (event: KeyboardEvent) => void {
  return (event) => {
    const isOneLine = event.target instanceof HTMLInputElement;
    if (event.key !== 'Enter' || event.isComposing) return;
    if (!isOneLine && !event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    if (!event.repeat) submit();
  };
}
