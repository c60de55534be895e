import { isObject } from '@entente/contracts/json';
import type { ComponentChildren, VNode } from 'preact';
import { useId, useRef } from 'preact/hooks';
import type { InputIssue } from '../../src/task-views.js';
import { Errors } from '../parts/content.js';
import { itemsIn, textIn } from './entries.js';
import { partOf, type Shape } from './shape.js';

interface FieldProps<Kind = Shape> {
  label: string;
  shape: Kind;
  isRequired: boolean;
  entry: unknown;
  setEntry: (entry: unknown) => void;
  /** With paths that begin at this field. */
  issues: InputIssue[];
}

type Of<Kind extends Shape['kind']> = FieldProps<Extract<Shape, { kind: Kind }>>;

export function Fields(props: FieldProps): VNode {
  const { shape } = props;
  if (shape.kind === 'object') return <ObjectFields {...props} shape={shape} />;
  if (shape.kind === 'list') return <ListFields {...props} shape={shape} />;
  return <OneField {...props} />;
}

function ObjectFields(props: Of<'object'>): VNode {
  const { shape, entry, setEntry, issues } = props;
  const names = shape.fields.map(({ name }) => name);
  return (
    <Group {...props} issues={issuesBeside(issues, names)}>
      {shape.fields.map(({ name, shape: own, isRequired }) => (
        <Fields
          key={name}
          label={own.title ?? name}
          shape={own}
          isRequired={isRequired}
          entry={partOf(entry, name)}
          setEntry={(part) => setEntry({ ...(isObject(entry) && entry), [name]: part })}
          issues={issuesWithin(issues, name)}
        />
      ))}
      {names.length === 0 && <p class="muted">It has no fields.</p>}
    </Group>
  );
}

function ListFields(props: Of<'list'>): VNode {
  const { label, shape, setEntry, issues } = props;
  const items = itemsIn(props.entry);
  const adder = useRef<HTMLButtonElement>(null);
  const add = (): void => {
    setEntry([...items, '']);
    requestAnimationFrame(() => {
      const added = adder.current?.previousElementSibling;
      added?.querySelector<HTMLElement>('input, select, textarea, button')?.focus();
    });
  };
  const remove = (index: number): void => {
    setEntry(items.toSpliced(index, 1));
    adder.current!.focus();
  };
  return (
    <Group {...props} issues={issuesBeside(issues, [...items.keys()].map(String))}>
      {items.map((item, index) => (
        <div key={index} class="item">
          <Fields
            label={`${label} ${index + 1}`}
            shape={shape.item}
            isRequired
            entry={item}
            setEntry={(changed) => setEntry(items.with(index, changed))}
            issues={issuesWithin(issues, String(index))}
          />
          <button
            class="quiet"
            aria-label={`Remove ${label} ${index + 1}`}
            onClick={({ detail: clicks }) => clicks < 2 && remove(index)}
          >
            ✕
          </button>
        </div>
      ))}
      <button ref={adder} class="small" onClick={add}>
        Add to {label}
      </button>
    </Group>
  );
}

function Group(props: FieldProps & { children: ComponentChildren }): VNode {
  const id = useId();
  return (
    <fieldset aria-describedby={id}>
      <legend>
        <Label {...props} />
      </legend>
      {props.shape.description && <p class="muted">{props.shape.description}</p>}
      {props.children}
      <Errors id={id} errors={props.issues.map(issueText)} />
    </fieldset>
  );
}

function OneField(props: FieldProps): VNode {
  const { shape, entry, setEntry, issues } = props;
  const id = useId();
  const fallback = 'fallback' in shape ? `default: ${nameOf(shape.fallback)}` : undefined;
  const control = {
    id,
    value: textIn(entry),
    'aria-invalid': issues.length > 0,
    'aria-describedby': `${id}-about ${id}-errors`,
    onInput: ({ currentTarget }: Event) => setEntry((currentTarget as HTMLInputElement).value),
  };
  return (
    <div class="entry">
      <label for={id}>
        <Label {...props} />
      </label>
      {shape.kind === 'choice' ? (
        <select {...control}>
          <option value="">{fallback ?? '–'}</option>
          {shape.options.map((option, index) => (
            <option key={index} value={JSON.stringify(option)}>
              {nameOf(option)}
            </option>
          ))}
        </select>
      ) : shape.kind === 'number' ? (
        <input {...control} autocomplete="off" placeholder={fallback ?? 'a number'} />
      ) : shape.kind === 'json' ? (
        <textarea {...control} rows={2} spellcheck={false} placeholder={fallback ?? 'JSON'} />
      ) : (
        <textarea {...control} rows={1} class="prose" placeholder={fallback} />
      )}
      <p id={`${id}-about`} class="muted">
        {shape.description}
      </p>
      <Errors id={`${id}-errors`} errors={issues.map(issueText)} />
    </div>
  );
}

function Label({ label, isRequired }: FieldProps): VNode {
  return (
    <>
      <bdi>{label}</bdi> {!isRequired && <span class="muted">optional</span>}
    </>
  );
}

function nameOf(value: unknown): string {
  return typeof value === 'string' && value ? value : JSON.stringify(value);
}

function issuesWithin(issues: InputIssue[], key: string): InputIssue[] {
  return issues
    .filter(({ path }) => path.length > 0 && String(path[0]) === key)
    .map(({ path, message }) => ({ path: path.slice(1), message }));
}

/** Those that are about none of a group's fields. */
function issuesBeside(issues: InputIssue[], keys: string[]): InputIssue[] {
  return issues.filter(({ path }) => path.length === 0 || !keys.includes(String(path[0])));
}

export function issueText({ path, message }: InputIssue): string {
  return path.length > 0 ? `at ${path.join('.')}: ${message}` : message;
}
