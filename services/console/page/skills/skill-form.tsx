import type { Skill } from '@entente/contracts';
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { InputIssue, Typed } from '../../src/task-views.js';
import { useAction } from '../actions.js';
import { call } from '../api.js';
import { useDraft } from '../drafts.js';
import { ActionButton, Result } from '../parts/action.js';
import { ContentInput, submitting, syntaxErrorIn, TypeChoice } from '../parts/content.js';
import { entryAt, fromJson, toJson } from './entries.js';
import { Fields, issueText } from './fields.js';
import { shapeOf, type Shape } from './shape.js';

const MISFIT = 'the form cannot hold all of this. Send it as it is, or clear it';

/** What has been typed: in the form, or else as plain content. */
interface Input {
  entry?: unknown;
  typed?: Typed;
}

interface FormProps {
  agent: string;
  skill: Skill;
  /** What the skill has found wrong with the input of this task. */
  refusal: { id: string; issues: InputIssue[] } | undefined;
  onStart: (id: string) => void;
}

export function SkillForm({ agent, skill, refusal, onStart }: FormProps): VNode {
  const key = `skill ${skill.name} ${agent}`.toUpperCase();
  const shape = useMemo(() => formFor(skill), [skill.inputSchema]);
  const [input, setInput] = useJsonDraft<Input>(key);
  const [tried, setTried] = useJsonDraft<Input & { id?: string }>(`tried ${key}`);
  const [complaint, setComplaint] = useState<'unfinished' | 'misfit'>();
  const action = useAction('skill', key);
  const form = useRef<HTMLDivElement>(null);

  const blank: Typed = { type: skill.inputSchema ? 'json' : 'text', text: '' };
  const typed = input.typed ?? (shape ? undefined : blank);
  const filled = typed ? undefined : toJson(shape!, input.entry);
  const content = typed ?? { type: 'json', text: filled!.json };
  const syntaxError = typed && syntaxErrorIn(typed);
  const own = filled?.issues ?? (syntaxError ? [{ path: [], message: syntaxError }] : []);
  // The skill's word on a field stands until that field is changed.
  const stands = ({ path }: InputIssue): boolean =>
    tried.typed || typed
      ? tried.typed?.text === typed?.text
      : JSON.stringify(entryAt(tried.entry, path)) === JSON.stringify(entryAt(input.entry, path));
  const issues = [
    ...(complaint === 'unfinished' || typed?.text.trim() ? own : []),
    ...(complaint === 'misfit' ? [{ path: [], message: MISFIT }] : []),
    ...(refusal && refusal.id === tried.id ? refusal.issues.filter(stands) : []),
  ];

  async function start(): Promise<undefined> {
    setComplaint(own.length > 0 ? 'unfinished' : undefined);
    if (own.length > 0) return void requestAnimationFrame(() => firstIssue()?.focus());
    const { id } = await call('trySkill', { agent, skill: skill.name, content });
    setTried({ entry: input.entry, typed, id });
    return void onStart(id);
  }
  const firstIssue = (): HTMLElement | null | undefined =>
    form.current?.querySelector('[aria-invalid=true]');
  useEffect(
    () => void firstIssue()?.parentElement!.scrollIntoView({ block: 'nearest' }),
    [refusal?.issues.length && refusal.id],
  );
  const replace = (next: Input): void => void [setComplaint(undefined), setInput(next)];
  const toForm = (): void => {
    const read = typed!.text.trim() ? fromJson(shape!, typed!.text) : {};
    return read ? replace(read) : setComplaint('misfit');
  };

  return (
    <div ref={form} class="card form" onKeyDown={submitting(() => action.run(start))}>
      {typed ? (
        <ContentInput
          label={typed.type === 'json' ? 'Input, as JSON' : 'Input'}
          rows={8}
          text={typed.text}
          setText={(text) => replace({ typed: { ...typed, text } })}
          errors={issues.map(issueText)}
        />
      ) : (
        <Fields
          label="Input"
          shape={shape!}
          isRequired
          entry={input.entry}
          setEntry={(entry) => setInput({ entry })}
          issues={issues}
        />
      )}
      <div class="actions">
        <ActionButton class="primary" action={action} work={start}>
          Try it
        </ActionButton>
        {!skill.inputSchema && (
          <TypeChoice
            type={content.type}
            setType={(type) => replace({ typed: { ...content, type } as Typed })}
          />
        )}
        <span class="grow" />
        {shape && (
          <button onClick={typed ? toForm : () => replace({ typed: content })}>
            {typed ? 'Use the form' : 'Edit as JSON'}
          </button>
        )}
        <button onClick={() => replace({})}>Clear</button>
      </div>
      <Result action={action} />
    </div>
  );
}

/** Undefined if a form would be no more than a field for JSON. */
function formFor({ inputSchema }: Skill): Shape | undefined {
  const shape = shapeOf(JSON.parse(inputSchema || '{}') as Record<string, unknown>);
  return shape.kind === 'json' ? undefined : shape;
}

function useJsonDraft<T extends object>(key: string): [Partial<T>, (value: T) => void] {
  const [text, setText] = useDraft(key, '{}');
  return [JSON.parse(text) as Partial<T>, (value) => setText(JSON.stringify(value))];
}
